# A router and a cache node in one process. The origin is any web server on 127.0.0.1:8000.
#
#   fingerpost serve -c examples/fingerpost.yaml

geo: geofeed.csv                # or .mmdb files
trusted-proxies: 127.0.0.1      # lets curl pose as a viewer with X-Forwarded-For

admin:
  listen: 127.0.0.1:8053

router:
  metadata: hosts.json
  dns:
    listen: 127.0.0.1:5353
    zones:
      - {origin: ucdn.example.com, file: ucdn.example.com.zone}
  http:
    listen: 127.0.0.1:8080
  dcdns:
    - {name: east, advertisement: east.json}
    - {name: west, advertisement: west.json}

cache:                          # east
  listen: 127.0.0.1:8081
  metadata: hosts.json
  advertise:
    http-target: {host: "127.0.0.1:8081", path-prefix: /cache/1/, include-redirecting-host: true}
