// Package demo runs an origin, three cache nodes and a router on loopback, in one process.
package demo

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"text/template"
	"time"

	"fingerpost/internal/app/daemon"
	"fingerpost/internal/model/route"
)

//go:embed files
var files embed.FS

const host = "video.ucdn.example.com"

// layout is what the templates in files are filled in from.
type layout struct {
	Dir                            string
	Admin, DNS, Redirector, Origin netip.AddrPort
	Nodes                          []node
}

type node struct {
	Name                     string
	FootprintType, Footprint string
	Megabits                 int
	// viewer is an address that the node serves.
	viewer                string
	Listen, Admin, Router netip.AddrPort
}

// Hard and Soft are the node's egress limits, in bits per second.
func (n node) Hard() int { return n.Megabits * 1e6 }
func (n node) Soft() int { return n.Hard() / 5 * 4 }

// Run starts everything, prints what to try, and stops when ctx ends.
func Run(ctx context.Context, stdout, stderr io.Writer) error {
	dir, err := os.MkdirTemp("", "fingerpost-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	l, err := newLayout(dir)
	if err != nil {
		return err
	}
	templates := template.Must(template.ParseFS(files, "files/*"))
	configs, err := l.write(templates)
	if err != nil {
		return err
	}
	stopOrigin, err := startOrigin(ctx, l)
	if err != nil {
		return err
	}
	defer stopOrigin()

	// The parts complain of each other's absence while they start and stop.
	log := &gate{out: stderr}
	var router *daemon.Daemon
	for _, config := range configs {
		d, err := daemon.Start(ctx, config, daemon.Options{Stderr: log})
		if err != nil {
			return err
		}
		defer d.Close()
		router = cmp.Or(router, d)
	}
	if err := l.awaitNodes(ctx, router); err != nil {
		return err
	}
	log.open.Store(true)
	defer log.open.Store(false)
	if err := templates.ExecuteTemplate(stdout, "guide.txt", l); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func newLayout(dir string) (layout, error) {
	var ports reservation
	defer ports.release()
	l := layout{Dir: dir, Admin: ports.take(8053), DNS: ports.take(5353), Redirector: ports.take(8080), Origin: ports.take(8090)}
	l.Nodes = []node{
		{Name: "east", FootprintType: "subdivisioncode", Footprint: "us-ny", Megabits: 25, viewer: "192.0.2.7"},
		{Name: "west", FootprintType: "countrycode", Footprint: "us", Megabits: 125, viewer: "198.51.100.7"},
		{Name: "isp", FootprintType: "ipv4cidr", Footprint: "198.51.100.128/25", Megabits: 50, viewer: "198.51.100.200"},
	}
	for i := range l.Nodes {
		n := &l.Nodes[i]
		n.Listen, n.Admin, n.Router = ports.take(8081+uint16(i)), ports.take(8054+uint16(i)), l.Admin
	}
	return l, ports.err
}

// reservation holds ports until all have been chosen, so that none is chosen twice.
type reservation struct {
	held []io.Closer
	err  error
}

// take returns the usual port on loopback or, if that is in use, the nearest free one a hundred further on.
func (r *reservation) take(usual uint16) netip.AddrPort {
	for port := usual; port < usual+10000; port += 100 {
		at := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
		tcp, err := net.Listen("tcp", at.String())
		if err != nil {
			continue
		}
		r.held = append(r.held, tcp)
		if udp, err := net.ListenPacket("udp", at.String()); err == nil {
			r.held = append(r.held, udp)
			return at
		}
	}
	r.err = errors.New("found no free port on 127.0.0.1")
	return netip.AddrPort{}
}

func (r *reservation) release() {
	for _, socket := range r.held {
		socket.Close()
	}
}

// write fills the directory, and returns the configurations to run, the router's first.
func (l layout) write(templates *template.Template) (configs []string, err error) {
	write := func(file, from string, data any) string {
		var text bytes.Buffer
		path := filepath.Join(l.Dir, file)
		err = errors.Join(err, templates.ExecuteTemplate(&text, from, data), os.WriteFile(path, text.Bytes(), 0o644))
		return path
	}
	for _, file := range []string{"geofeed.csv", "hosts.json", "ucdn.example.com.zone"} {
		write(file, file, l)
	}
	configs = append(configs, write("router.yaml", "router.yaml", l))
	for _, n := range l.Nodes {
		configs = append(configs, write(n.Name+".yaml", "node.yaml", n))
	}
	return configs, err
}

// awaitNodes returns once the router sends each node its viewers.
func (l layout) awaitNodes(ctx context.Context, router *daemon.Daemon) error {
	unused := func(n node) bool {
		decision, err := router.Explain(route.Question{Client: netip.MustParseAddr(n.viewer), URL: host, DNS: true})
		return err != nil || decision.DCDN != n.Name
	}
	for deadline := time.Now().Add(time.Minute); slices.ContainsFunc(l.Nodes, unused); time.Sleep(20 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(deadline) {
			return fmt.Errorf("the cache nodes did not come up: %v", router.Failures())
		}
	}
	return nil
}

// gate drops what is written while it is shut.
type gate struct {
	out  io.Writer
	open atomic.Bool
}

func (g *gate) Write(p []byte) (int, error) {
	if !g.open.Load() {
		return len(p), nil
	}
	return g.out.Write(p)
}
