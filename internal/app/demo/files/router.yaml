state-dir: router-state
geo: geofeed.csv
trusted-proxies: 127.0.0.1   # so that curl can pose as any viewer
log: {level: warn}
admin: {listen: {{.Admin}}}
router:
  metadata: hosts.json
  dns:
    listen: {{.DNS}}
    zones: {origin: ucdn.example.com, file: ucdn.example.com.zone}
  http: {listen: {{.Redirector}}}
  dcdns:
{{- range .Nodes}}
    - name: {{.Name}}
      advertisement: http://{{.Admin}}/v1/advertisement
      telemetry: http://{{.Admin}}/v1/telemetry
      health: http://{{.Admin}}/healthz
      poll: 500ms
{{- end}}
