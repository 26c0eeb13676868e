state-dir: {{.Name}}-state
geo: geofeed.csv
trusted-proxies: 127.0.0.1
log: {level: warn}
admin: {listen: {{.Admin}}}
cache:
  listen: {{.Listen}}
  memory: 64MiB
  metadata: http://{{.Router}}/v1/metadata
  callback: http://{{.Router}}/v1/dcdns/{{.Name}}/advertisement
  advertise:
    dns-target: {host: {{.Name}}.dcdn.example.com}
    http-target: {host: "{{.Listen}}", path-prefix: /cache/1/, include-redirecting-host: true}
    footprints: {footprint-type: {{.FootprintType}}, footprint-value: [{{.Footprint}}]}
    limits: {limit-type: egress, maximum-soft: {{.Soft}}, maximum-hard: {{.Hard}}}
