package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"

	"fingerpost/internal/test/testkit"
)

// harmless is what a change that breaks nothing must be reported as.
const harmless = ""

// wantBreak compares current with released as it comes back from a list.
func wantBreak(t *testing.T, change string, released, current surface, want string) {
	t.Helper()
	listed, err := parseSurface(released.String())
	testkit.Must(t, err)
	got := strings.Join(breaks(listed, current), "\n")
	if want == harmless && got != "" || !strings.Contains(got, want) {
		t.Errorf("%s: got %q, want %q", change, got, want)
	}
}

// edit is a change to a text, and the break that it makes.
type edit struct{ old, new, want string }

func tryEdits(t *testing.T, text string, survey func(text string) surface, edits []edit) {
	t.Helper()
	for _, e := range edits {
		if !strings.Contains(text, e.old) {
			t.Fatalf("the sample lacks %q", e.old)
		}
		wantBreak(t, e.old+" → "+e.new, survey(text), survey(strings.ReplaceAll(text, e.old, e.new)), e.want)
	}
}

type importable map[string]*types.Package

func (i importable) Import(path string) (*types.Package, error) { return i[path], nil }

// compile checks packages that each begin with "-- PATH" and may import earlier ones. It returns the last.
func compile(t *testing.T, text string) (last *types.Package) {
	done, positions := importable{}, token.NewFileSet()
	for _, part := range strings.Split(text, "-- ")[1:] {
		path, code, _ := strings.Cut(part, "\n")
		file, err := parser.ParseFile(positions, path, code, 0)
		testkit.Must(t, err)
		last, err = (&types.Config{Importer: done}).Check(path, positions, []*ast.File{file}, nil)
		testkit.Must(t, err)
		done[path] = last
	}
	return last
}

const library = `-- fingerpost/internal/parts
package parts
type Snapshot struct{ Hosts int }
type Selection struct{ URL string; Nested Nested }
type Nested struct{ Depth int }
type Faults []Fault
func (Faults) Err() error { return nil }
type Fault struct{ Line int }
type Panel struct{ Meter int }
-- fingerpost/node
package node
import parts "fingerpost/internal/parts"
const Limit = 10
var ErrGone error
type Kind uint8
type Purge = parts.Selection
type common struct{ Shared int }
type Options struct{ Name string "json:\"name\""; common; hidden int }
func (Options) Validate() error { return nil }
type Node struct{}
func (*Node) Close() {}
func (*Node) Control() (panel parts.Panel) { return }
type Env interface{ Header(string) string }
type Sealed interface{ Size() int; sealed() }
func Prepare(data []byte, snapshot *parts.Snapshot, more ...int) parts.Faults { return nil }
func First[T any](list []T) {}
`

func TestBreaksOfGoNamesAreCaught(t *testing.T) {
	tryEdits(t, library, func(text string) surface {
		s := surface{}
		s.addNames(compile(t, text))
		return s
	}, []edit{
		{"func Prepare", "func prepare", "go node.Prepare is gone"},
		{"data []byte", "data string", "go node.Prepare has changed"},
		{"more ...int", "more []int", "go node.Prepare has changed"},
		{"Close() {}", "Close() error { return nil }", "go node.Node.Close has changed"},
		{"Close()", "Stop()", "go node.Node.Close is gone"},
		{"(Options) Validate", "(*Options) Validate", `lost "callable on a value"`},
		{"Limit = 10", "Limit = 11", "go node.Limit has changed"},
		{"ErrGone error", "ErrGone string", "go node.ErrGone has changed"},
		{"Kind uint8", "Kind string", "go node.Kind has changed"},
		{"Name string", "Title string", "go node.Options.Name is gone"},
		{"Name string", "Name int", "go node.Options.Name has changed"},
		{`\"name\"`, `\"title\"`, "go node.Options.Name has changed"},
		{"Shared int", "shared int", "go node.Options.Shared is gone"},
		{"hidden int", "hidden []int", `lost "comparable"`},
		{"Header(string) string", "Header(string) string; Country() string", "go node.Env now requires the method Country"},
		{"Header(string) string", "Header(string) string; seal()", `lost "can be implemented"`},
		{"Header(string) string", "", "go node.Env.Header is gone"},
		{"T any", "T comparable", "go node.First has changed"},
		{"Snapshot", "Table", "go node.Prepare has changed"},
		{"URL string", "URL []byte", "go node.Purge.URL has changed"},
		{"Depth int", "", "go internal.Nested.Depth is gone"},
		{"Err()", "Failure()", "go internal.Faults.Err is gone"},
		{"Line int", "Row int", "go internal.Fault.Line is gone"},
		{"Panel", "Controls", "go node.Node.Control has changed"},

		{"internal/parts", "node/internal/model/pieces", harmless},
		{"package parts", "package pieces", harmless},
		{"Meter int", "Gauge string", harmless},
		{"Hosts int", "Zones int", harmless},
		{"data []byte", "text []uint8", harmless},
		{"hidden int", "Added int", harmless},
		{"(*Node) Close", "(Node) Close", harmless},
		{"sealed()", "sealed(); Added()", harmless},
		{"type Kind", "type Added interface{ Method() }\ntype Kind", harmless},
	})
}

var configuration = strings.ReplaceAll(`-- fingerpost/internal/config
package config
type Size int64
type Peer struct{ Token string 'key:"token"' }
type DCDN struct {
	Peer
	Name   string 'key:"name,required"'
	Weight int    'key:"weight" default:"1" min:"1" max:"100"'
}
type Config struct {
	Level  string   'key:"level" choices:"info warn"'
	Memory Size     'key:"memory,restart" min:"1MiB"'
	Geo    []string 'key:"geo"'
	DCDNs  []*DCDN  'key:"dcdns"'
}
`, "'", "`")

func TestBreaksOfKeysAreCaught(t *testing.T) {
	tryEdits(t, configuration, func(text string) surface {
		s := surface{}
		s.addKeys(compile(t, text).Scope().Lookup("Config").Type())
		return s
	}, []edit{
		{`"weight"`, `"share"`, "key dcdns.weight is gone"},
		{"\tPeer\n", "", "key dcdns.token is gone"},
		{"Weight int", "Weight bool", `lost "takes a number"`},
		{"Memory Size", "Memory int", `lost "takes a size"`},
		{"[]string", "string", `lost "takes a list"`},
		{`default:"1"`, `default:"2"`, `lost "defaults to 1"`},
		{"info warn", "info", `lost "may be warn"`},
		{`"geo"`, `"geo" choices:"a b"`, "key geo now requires one of its choices"},
		{`"token"`, `"token,required"`, "key dcdns now requires the key token"},
		{"\tLevel", "\tID string `key:\"id,required\"`\n\tLevel", "the configuration now requires the key id"},
		{`"geo"`, `"geo,restart"`, "key geo now requires a restart"},
		{`max:"100"`, `max:"99"`, "key dcdns.weight now requires at most 99"},
		{"1MiB", "1GiB", "key memory now requires at least 1GiB"},

		{"1MiB", "512KiB", harmless},
		{`max:"100"`, `max:"1000"`, harmless},
		{",required", "", harmless},
		{",restart", "", harmless},
		{"info warn", "debug info warn", harmless},
		{"Level  string", "Levels []string", harmless},
		{"\tLevel", "\tPeers *DCDN `key:\"peers\"`\n\tLevel", harmless},
	})
}

// commandLineWith surveys a program after change has altered its one command.
func commandLineWith(t *testing.T, change func(*cobra.Command)) surface {
	s := surface{}
	s.addCommands(func(arguments ...string) string {
		root, purge := &cobra.Command{Use: "fingerpost"}, &cobra.Command{Use: "purge", Run: func(*cobra.Command, []string) {}}
		purge.Flags().StringP("config", "c", "a.yaml", "the configuration `FILE`")
		change(purge)
		root.AddCommand(purge)
		root.CompletionOptions.DisableDefaultCmd = true
		var output strings.Builder
		root.SetOut(&output)
		root.SetErr(&output)
		root.SetArgs(arguments)
		testkit.Must(t, root.Execute())
		return output.String()
	})
	return s
}

func TestBreaksOfCommandsAndFlagsAreCaught(t *testing.T) {
	released := commandLineWith(t, func(*cobra.Command) {})
	for want, change := range map[string]func(*cobra.Command){
		"command fingerpost purge is gone":       func(c *cobra.Command) { c.Use = "evict" },
		"flag fingerpost purge --config is gone": func(c *cobra.Command) { c.ResetFlags() },
		`lost "is also -c"`:                      func(c *cobra.Command) { c.Flag("config").Shorthand = "" },
		`lost "defaults to \"a.yaml\""`:          func(c *cobra.Command) { c.Flag("config").DefValue = "b.yaml" },
		"purge now requires --config":            func(c *cobra.Command) { _ = c.MarkFlagRequired("config") },
		`lost "takes a value"`: func(c *cobra.Command) {
			c.ResetFlags()
			c.Flags().BoolP("config", "c", false, "read the configuration")
		},
		harmless: func(c *cobra.Command) {
			c.Flag("config").Usage = "read this `PATH`"
			c.Flags().Bool("a-new-flag", false, "do more")
		},
	} {
		wantBreak(t, "the command line", released, commandLineWith(t, change), want)
	}
}

func TestBreaksOfRoutesAreCaught(t *testing.T) {
	const routes = "GET /{$},GET /v1/status,PUT /v1/dcdns/{name}/drain,DELETE /v1/dcdns/{name}/drain"
	tryEdits(t, routes, func(text string) surface {
		mux := http.NewServeMux()
		for pattern := range strings.SplitSeq(text, ",") {
			mux.Handle(pattern, http.NotFoundHandler())
		}
		server := httptest.NewServer(mux)
		defer server.Close()
		s := surface{}
		s.addRoutes(t, server.URL, strings.Split(routes+","+text, ","))
		return s
	}, []edit{
		{"/v1/status", "/v2/status", "route GET /v1/status is gone"},
		{"PUT", "POST", "route PUT /v1/dcdns/{}/drain is gone"},
		{"GET /{$},", "", "route GET /{$} is gone"},
		{"{name}", "{dcdn}", harmless},
		{"GET /v1/status", "GET /v1/status,PUT /v1/status", harmless},
	})
}

func TestBreaksOfMetricsAreCaught(t *testing.T) {
	tryEdits(t, "counter fingerpost_requests_total result tier", func(text string) surface {
		words, registry := strings.Fields(text), prometheus.NewRegistry()
		options, labels := prometheus.Opts{Name: words[1], Help: "Requests.", ConstLabels: prometheus.Labels{}}, words[2:]
		for _, name := range labels {
			options.ConstLabels[name] = `a",b="c`
		}
		if words[0] == "counter" {
			registry.MustRegister(prometheus.NewCounter(prometheus.CounterOpts(options)))
		} else {
			registry.MustRegister(prometheus.NewGauge(prometheus.GaugeOpts(options)))
		}
		scrape := httptest.NewRecorder()
		promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		s := surface{}
		s.addMetrics(scrape.Body.String())
		return s
	}, []edit{
		{"requests", "answers", "metric fingerpost_requests_total is gone"},
		{"counter", "gauge", `lost "counter"`},
		{" tier", "", `lost "labels {result, tier}"`},
		{"tier", "level", `lost "labels {result, tier}"`},
		{"tier", "tier ucdn", `lost "labels {result, tier}"`},
		{"result tier", "tier result", harmless},
	})
}
