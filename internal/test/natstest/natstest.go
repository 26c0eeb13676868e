// Package natstest runs NATS servers for tests. No product code may import it: it links the whole server.
package natstest

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"fingerpost/internal/test/testkit"
)

// Server is one NATS server with JetStream. Its address and its store outlast a restart.
type Server struct {
	Name, Addr string
	// Store is JetStream's directory.
	Store string

	t       testing.TB
	config  string
	program string
	kill    func()
}

// Servers is a NATS cluster, or a lone server.
type Servers []*Server

// Options say what to run.
type Options struct {
	// Size is the number of servers; 0 means one.
	Size int
	// Program is the path of a nats-server. Without it the Go module runs inside the test.
	Program string
	// Config is added to each server's configuration, and JetStream to its jetstream block.
	Config, JetStream string
}

// Start runs servers until the test ends. They may not have a leader yet.
func Start(t testing.TB, o Options) Servers {
	t.Helper()
	servers, routes := make(Servers, max(o.Size, 1)), []string{}
	for range servers {
		routes = append(routes, testkit.FreeAddr(t))
	}
	for i := range servers {
		dir := t.TempDir()
		s := &Server{
			Name: fmt.Sprint("n", i), Addr: testkit.FreeAddr(t), Store: filepath.Join(dir, "store"),
			t: t, config: filepath.Join(dir, "nats.conf"), program: o.Program,
		}
		config := fmt.Sprintf("server_name: %s\nlisten: %q\njetstream { store_dir: %q\n%s }\n%s\n", s.Name, s.Addr, s.Store, o.JetStream, o.Config)
		if len(servers) > 1 {
			config += fmt.Sprintf("cluster { name: test, listen: %q, routes: [\"nats://%s\"] }\n", routes[i], strings.Join(routes, `", "nats://`))
		}
		testkit.WriteFile(t, s.config, config)
		servers[i] = s
		s.Start()
	}
	t.Cleanup(servers.Kill)
	return servers
}

// Start starts a server that was killed, and waits until it takes connections.
func (s *Server) Start() {
	s.t.Helper()
	if s.kill != nil {
		return
	}
	if s.program != "" {
		process := testkit.Start(s.t, filepath.Dir(s.config), s.program, "-c", s.config)
		s.kill = func() {
			if !process.Exited() {
				process.Stop(syscall.SIGKILL)
			}
		}
	} else {
		options, err := server.ProcessConfigFile(s.config)
		testkit.Must(s.t, err)
		options.NoSigs, options.NoLog = true, true
		embedded, err := server.NewServer(options)
		testkit.Must(s.t, err)
		embedded.Start()
		s.kill = func() {
			embedded.Shutdown()
			embedded.WaitForShutdown()
		}
	}
	testkit.Eventually(s.t, "NATS listens", func() bool {
		conn, err := net.Dial("tcp", s.Addr)
		return err == nil && conn.Close() == nil
	})
}

// Kill stops the server: a program by SIGKILL, the module by its Shutdown.
func (s *Server) Kill() {
	if s.kill != nil {
		s.kill()
		s.kill = nil
	}
}

// URL is where clients connect.
func (s *Server) URL() string { return "nats://" + s.Addr }

// URLs lists every server's.
func (servers Servers) URLs() (urls []string) {
	for _, s := range servers {
		urls = append(urls, s.URL())
	}
	return urls
}

// Kill stops them all.
func (servers Servers) Kill() {
	for _, s := range servers {
		s.Kill()
	}
}

// Start starts those that were killed.
func (servers Servers) Start() {
	for _, s := range servers {
		s.Start()
	}
}
