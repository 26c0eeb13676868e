package cachenode

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rogpeppe/go-internal/testscript"
	"go.yaml.in/yaml/v3"

	"fingerpost/geo"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

// TestScenarios runs each file in testdata, once over HTTP/1.1 and once over HTTP/2.
// testdata/README.md describes the commands.
func TestScenarios(t *testing.T) {
	certificate, dead := testkit.NewCertificate(t, "127.0.0.1", scenarioHost), testkit.FreeAddr(t)
	for _, protocol := range []string{"http1", "http2"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			testscript.Run(t, testscript.Params{
				Dir:       "testdata",
				Cmds:      scenarioCommands(),
				Condition: func(name string) (bool, error) { return name == protocol, nil },
				Setup: func(env *testscript.Env) error {
					env.Setenv("DEAD", dead)
					return newScenario(env, certificate, protocol == "http2")
				},
			})
		})
	}
}

var commands = map[string]func(*scenario, []string){
	"origin": (*scenario).script, "fetches": (*scenario).fetches, "saw": (*scenario).saw,
	"arrived": (*scenario).arrived, "release": (*scenario).release,

	"get": (*scenario).get, "request": (*scenario).request, "viewers": (*scenario).viewers, "raw": (*scenario).raw,
	"await": (*scenario).await, "leave": (*scenario).leave, "expect": (*scenario).expect, "keep": (*scenario).keep,

	"start": (*scenario).start, "restart": (*scenario).restart, "load": (*scenario).load, "refuses": (*scenario).refuses,
	"set": (*scenario).set, "advance": (*scenario).advance, "waiting": (*scenario).waiting, "settle": (*scenario).settle,
	"purge": (*scenario).purge, "invalidate": (*scenario).invalidate, "preposition": (*scenario).preposition,
	"metric": (*scenario).metric, "logged": (*scenario).logged, "damage": (*scenario).damage,
}

func scenarioCommands() map[string]func(*testscript.TestScript, bool, []string) {
	wrapped := map[string]func(*testscript.TestScript, bool, []string){}
	for name, command := range commands {
		wrapped[name] = func(ts *testscript.TestScript, negated bool, args []string) {
			s := ts.Value(scenarioKey{}).(*scenario)
			if s.TestScript, s.negated = ts, negated; negated && name != "logged" {
				ts.Fatalf("%s cannot be negated", name)
			}
			command(s, args)
		}
	}
	return wrapped
}

type scenarioKey struct{}

const scenarioHost = "video.example"

// scenario is scripted origins, the real node behind its real server, and viewers.
type scenario struct {
	*testscript.TestScript
	negated bool
	// clock is the node's and the origins', in Unix seconds. Only advance moves it.
	clock atomic.Int64

	origins  map[string]*scriptedOrigin
	barriers barriers

	options   Options
	node      *Node
	current   atomic.Pointer[Node]
	handling  atomic.Int32
	registry  *prometheus.Registry
	log       lockedBuffer
	accessLog eventlog.Log
	metadata  string
	// untrusted says that the viewers do not come through a trusted proxy.
	untrusted    bool
	originWrites []string
	originCap    int

	url    string
	client *http.Client
	groups map[string][]*viewer
}

func newScenario(env *testscript.Env, certificate testkit.Certificate, http2 bool) error {
	s := &scenario{origins: map[string]*scriptedOrigin{}, groups: map[string][]*viewer{}}
	s.clock.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Unix())
	s.accessLog.Switch(&eventlog.Destination{WriteCloser: &s.log})
	env.Values[scenarioKey{}] = s
	for name, variable := range map[string]string{"a": "ORIGIN", "b": "ORIGIN_B", "c": "ORIGIN_C", "tls": "ORIGIN_TLS"} {
		s.origins[name] = newScriptedOrigin(s, name == "tls", certificate)
		env.Setenv(variable, s.origins[name].Listener.Addr().String())
	}
	s.origins["tls"].roots = certificate.Pool
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := httpserve.New(s.handle, httpserve.Limits{}, slog.Default())
	transport := &http.Transport{DisableCompression: true, ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{RootCAs: certificate.Pool}}
	scheme := "http"
	if http2 {
		scheme = "https"
		server.Update(httpserve.Settings{TLS: &tls.Config{Certificates: []tls.Certificate{certificate.TLS}}})
		server.ServeTLS(listener)
	} else {
		server.Serve(listener)
	}
	s.url = scheme + "://" + listener.Addr().String()
	s.client = &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	env.Setenv("SCHEME", scheme)
	env.Setenv("NODE", listener.Addr().String())
	env.Defer(func() {
		s.barriers.releaseAll()
		transport.CloseIdleConnections()
		now, cancel := context.WithCancel(context.Background())
		cancel()
		server.Shutdown(now)
		if s.node != nil {
			_ = s.node.Close()
		}
		for _, o := range s.origins {
			o.CloseClientConnections()
			o.Close()
		}
		<-s.accessLog.Switch(nil)
	})
	return nil
}

func (s *scenario) now() time.Time { return time.Unix(s.clock.Load(), 0) }

// eventually waits for something that no barrier reaches.
func (s *scenario) eventually(what string, condition func() bool) {
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("gave up waiting until %s\n%s", what, s.log.String())
		}
	}
}

// number reads 12, 3KiB or 5MiB.
func (s *scenario) number(text string) int64 {
	unit := int64(1)
	for suffix, size := range map[string]int64{"KiB": 1 << 10, "MiB": 1 << 20} {
		if digits, found := strings.CutSuffix(text, suffix); found {
			text, unit = digits, size
		}
	}
	n, err := strconv.ParseInt(text, 10, 64)
	s.Check(err)
	return n * unit
}

// file returns a file of the scenario with its variables filled in, or "".
func (s *scenario) file(name string) string {
	text, _ := os.ReadFile(s.MkAbs(name))
	var pairs []string
	for _, variable := range []string{"ORIGIN_TLS", "ORIGIN_B", "ORIGIN_C", "ORIGIN", "NODE", "DEAD"} {
		pairs = append(pairs, "$"+variable, s.Getenv(variable))
	}
	return strings.NewReplacer(pairs...).Replace(string(text))
}

func (s *scenario) start(args []string) {
	items := s.parse(args, "memory", "disk", "name", "untrusted", "origin-writes", "origin-connections")
	s.originCap = int(s.number(items.option("origin-connections", "0")))
	s.untrusted, s.originWrites = items.has("untrusted"), strings.Fields(items.option("origin-writes", ""))
	s.options = Options{Name: items.option("name", ""), Memory: s.number(items.option("memory", "64MiB")), Logger: slog.New(slog.NewTextHandler(&s.log, nil))}
	if size := items.option("disk", ""); size != "" {
		s.options.DiskPath, s.options.DiskSize = s.MkAbs("cache"), s.number(size)
	}
	s.restart(nil)
}

func (s *scenario) started() *Node {
	if s.node == nil {
		s.start(nil)
	}
	return s.node
}

func (s *scenario) restart([]string) {
	if s.node != nil {
		s.Check(s.node.Close())
	}
	s.registry = prometheus.NewPedanticRegistry()
	s.options.Registerer = s.registry
	node, err := New(s.options)
	s.Check(err)
	node.now = s.now
	s.node = node
	s.current.Store(node)
	s.load([]string{s.metadata})
}

func (s *scenario) load(args []string) {
	s.started()
	state, err := s.prepare(args[0])
	s.Check(err)
	s.metadata = args[0]
	s.node.Swap(state)
}

func (s *scenario) refuses(args []string) {
	if _, err := s.prepare(args[0]); err == nil || !strings.Contains(err.Error(), args[1]) {
		s.Fatalf("got %v, want an error with %q", err, args[1])
	}
}

// hostIndex reads a HostIndex, or makes one around a list of metadata objects.
func (s *scenario) hostIndex(name string) string {
	text := s.file(name)
	if name == "" {
		text = s.file("hosts.json") + s.file("metadata.json")
	}
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "{") {
		return text
	}
	objects := []string{strings.Trim(text, "[]")}
	if !strings.Contains(text, "MI.SourceMetadata") {
		objects = append(objects, fmt.Sprintf(`{"generic-metadata-type": "MI.SourceMetadata",
			"generic-metadata-value": {"sources": [{"protocol": "http/1.1", "endpoints": [%q]}]}}`, s.Getenv("ORIGIN")))
	}
	return fmt.Sprintf(`{"hosts": [{"host": %q, "host-metadata": {"metadata": [%s]}}]}`, scenarioHost, strings.TrimPrefix(strings.Join(objects, ","), ","))
}

func (s *scenario) prepare(name string) (*State, error) {
	c := Config{AccessLog: &s.accessLog, OriginRoots: s.origins["tls"].roots, Trust: loopback, OriginWrites: s.originWrites, OriginConnections: s.originCap}
	if s.untrusted {
		c.Trust = nil
	}
	index, problems := cdni.ParseHostIndex([]byte(s.hostIndex(name)), cdni.Options{File: s.MkAbs("hosts.json")})
	var document yaml.Node
	s.Check(yaml.Unmarshal([]byte(s.file("advertise.yaml")), &document))
	if len(document.Content) > 0 {
		document = *document.Content[0]
	}
	advertise, found := cdni.ParseAdvertise(&document, "advertise.yaml", cdni.NodeFacts{HTTP: true, HTTPS: true, URISigning: true})
	if problems.Add(found...); problems.HasErrors() {
		return nil, problems
	}
	c.Metadata, c.Advertise = index, advertise
	if s.file("geofeed.csv") != "" {
		var err error
		c.Geo, err = geo.Open(s.MkAbs("geofeed.csv"))
		s.Check(err)
	}
	keySets, _ := filepath.Glob(s.MkAbs("*.jwks"))
	if len(keySets) > 0 {
		var issuers []Issuer
		for _, path := range keySets {
			issuers = append(issuers, Issuer{Name: strings.TrimSuffix(filepath.Base(path), ".jwks"), File: path})
		}
		c.SigningKeys, problems = LoadSigningKeys(nil, issuers)
		s.Check(problems.Err())
	}
	state, problems := Prepare(c)
	return state, problems.Err()
}

func (s *scenario) set(args []string) {
	n := s.started()
	panel := n.Control()
	switches := map[string]func(bool){"draining": panel.Meter.SetDraining, "metadata-expired": panel.MetadataExpired.Store, "disk-distrusted": panel.DiskDistrusted.Store}
	switches[args[0]](args[1] == "on")
}

func (s *scenario) advance(args []string) {
	d, err := time.ParseDuration(args[0])
	s.Check(err)
	s.clock.Add(int64(d / time.Second))
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func (b *lockedBuffer) size() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return int64(b.buffer.Len())
}

func (b *lockedBuffer) Close() error { return nil }
