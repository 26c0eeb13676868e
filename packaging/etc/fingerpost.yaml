# A router and a cache node, on loopback only. Delete the role that this machine does not play.
# Every key is in /usr/share/doc/fingerpost/configuration.md.
#
# After an edit:                          systemctl reload fingerpost
# After a change of listeners or sizes:   systemctl kill --kill-who=main --signal=USR2 fingerpost

# The service may write only below /var/lib, /var/cache, /var/log and /run, each in fingerpost/.
state-dir: /var/lib/fingerpost

# log: {access: /var/log/fingerpost/access.log, queries: /var/log/fingerpost/queries.log}
# geo: /var/lib/GeoIP/GeoLite2-City.mmdb

admin:
  listen: 127.0.0.1:8053
  # token: ${ADMIN_TOKEN}           # from /etc/fingerpost/environment

router:
  metadata: hosts.json
  dns:
    listen: 127.0.0.1:5353          # in service, port 53 of a public address
    zones:
      - {origin: ucdn.example.com, file: ucdn.example.com.zone}
  http:
    listen: 127.0.0.1:8080
  dcdns:
    - name: local
      advertisement: local.json     # or the URL of a node's /v1/advertisement

cache:
  listen: 127.0.0.1:8081
  metadata: hosts.json
  memory: 256MiB
  # disk: {path: /var/cache/fingerpost, size: 10GiB}
  advertise:
    dns-target: {host: cache.dcdn.example.com}
    http-target: {host: "127.0.0.1:8081", path-prefix: /cache/1/, include-redirecting-host: true}
