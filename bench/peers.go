//go:build linux

package main

import (
	"fmt"
	"os"
	"strings"
)

func (l *lab) gdnsd(t *table) *server {
	var nets, names, targets strings.Builder
	for target := range t.byTarget {
		fmt.Fprintf(&names, "t%d ", target)
		fmt.Fprintf(&targets, "t%d => %s.\n", target, targetName(target))
	}
	// gdnsd joins two neighbours into their parent, and then drops one if the parent is also listed. So it gets no nesting.
	for _, s := range t.stretches() {
		for _, prefix := range s.prefixes() {
			fmt.Fprintf(&nets, "%s => t%d\n", prefix, s.target)
		}
	}
	addr := l.freeAddr()
	return &server{name: "gdnsd", addr: addr, work: dnsWork(t, dnsExtras{}), command: []string{"gdnsd", "-c", "$DIR", "start"}, files: map[string]string{
		"geoip/nets":        nets.String(),
		"zones/" + zoneName: zoneFile + "video 120 DYNC geoip!video\n",
		"config": fmt.Sprintf(`options => { listen => [%s], udp_threads => 1, tcp_threads => 1, run_dir => $DIR/run, state_dir => $DIR/state }
plugins => { geoip => {
  maps => { table => { datacenters => [%s], nets => nets } }
  resources => { video => { map => table, dcmap => { %s } } }
} }
`, addr, &names, &targets),
	}}
}

func (l *lab) knot(t *table) *server {
	var nets strings.Builder
	nets.WriteString(videoHost + ":\n")
	for target, prefixes := range t.byTarget {
		for _, prefix := range prefixes {
			fmt.Fprintf(&nets, "  - net: %s\n    CNAME: %s.\n", prefix, targetName(target))
		}
	}
	addr := l.freeAddr()
	return &server{name: "Knot", addr: addr, work: dnsWork(t, dnsExtras{}), command: []string{"knotd", "-c", "knot.conf"}, files: map[string]string{
		"nets.conf": nets.String(),
		"zone":      zoneFile,
		"knot.conf": fmt.Sprintf(`server:
  listen: %s@%d
  rundir: $DIR
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
  edns-client-subnet: on
database:
  storage: $DIR
mod-geoip:
  - id: table
    config-file: $DIR/nets.conf
    ttl: 120
    mode: subnet
zone:
  - domain: %s
    file: $DIR/zone
    module: mod-geoip/table
`, addr.Addr(), addr.Port(), zoneName),
	}}
}

// nginx runs one worker with the given parts of its http and server blocks.
func (l *lab) nginx(work workload, http, location string) *server {
	addr, user := l.freeAddr(), ""
	if os.Geteuid() == 0 {
		user = "user root;" // Otherwise the worker could not reach its directory.
	}
	return &server{name: "nginx", addr: addr, work: work, command: []string{"nginx", "-p", "$DIR", "-e", "stderr", "-c", "nginx.conf"}, files: map[string]string{
		"nginx.conf": fmt.Sprintf(`%s daemon off; worker_processes 1; worker_rlimit_nofile 8192; pid nginx.pid;
events { worker_connections 1024; }
http {
  access_log off; keepalive_requests 1000000000; keepalive_timeout 1h;
  client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  %s
  server { listen %s; server_name %s; location / { %s } }
}
`, user, http, addr, videoHost, location),
	}}
}

func (l *lab) nginxRedirector(t *table) *server {
	var ranges strings.Builder
	for _, s := range t.stretches() {
		fmt.Fprintf(&ranges, "%s-%s %s;\n", addressOf(s.first, 0), addressOf(s.last, 255), targetName(s.target))
	}
	return l.nginx(tableWork(t), fmt.Sprintf("geo $target { ranges; proxy 127.0.0.1; default %s;\n%s}", fallbackHost, &ranges),
		"return 302 $scheme://$target$request_uri;")
}

func (l *lab) nginxCache(size int, work workload) *server {
	sendfile := "on"
	if size <= kibibyte {
		sendfile = "off"
	}
	return l.nginx(work, fmt.Sprintf(`sendfile %s; tcp_nopush off; open_file_cache max=2000 inactive=1h;
  proxy_cache_path cache levels=1 keys_zone=objects:16m max_size=%dm inactive=1h use_temp_path=off manager_files=1000;
  upstream origin { server %s; keepalive %d; keepalive_requests 1000000000; }`, sendfile, diskMebibytes, l.origin.Addr(), connections),
		`proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_cache objects; proxy_buffers 8 32k;`)
}

func (l *lab) varnish(work workload) *server {
	addr := l.freeAddr()
	return &server{name: "Varnish", addr: addr, work: work, command: []string{
		"varnishd", "-j", "none", "-F", "-n", "$DIR/work", "-T", "none", "-a", addr.String(), "-b", l.origin.Addr().String(),
		"-s", "malloc,256m", "-p", "thread_pools=1", "-p", "thread_pool_min=200", "-p", "timeout_idle=3600",
	}}
}
