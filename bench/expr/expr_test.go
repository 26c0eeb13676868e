// Package expr_test compares MEL with expr-lang/expr. It is a module of its own
// so that the product does not depend on that library.
package expr_test

import (
	"testing"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/vm"

	"fingerpost/mel"
)

const (
	userAgent = "Mozilla/5.0 (Macintosh; Intel Mac OS X 14_5) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/17.5 Safari/605.1.15"
	path      = "/live/channel-7/1080p/segment-1042.ts"
)

// request is expr's environment, typed so that it can check and bind
// names at compile time. Both engines look headers up in a map.
type request struct {
	Headers map[string]string
	Method  string
	Path    string
	Status  int
}

var rules = []struct{ name, mel, expr string }{
	{
		"glob",
		`req.h.user-agent *= '*Safari*' and resp.status == 200`,
		`Headers["user-agent"] contains "Safari" and Status == 200`,
	},
	{
		"equality",
		`req.method == 'GET' and req.h.host == 'video.example.com' and resp.status < 400`,
		`Method == "GET" and Headers["host"] == "video.example.com" and Status < 400`,
	},
	{
		"regexp",
		`req.uri.path ~= 'segment-[0-9]+\.ts$'`,
		`Path matches "segment-[0-9]+\\.ts$"`,
	},
}

func Benchmark(b *testing.B) {
	for _, rule := range rules {
		b.Run(rule.name+"/mel", func(b *testing.B) { benchmarkMEL(b, rule.mel) })
		b.Run(rule.name+"/expr", func(b *testing.B) { benchmarkExpr(b, rule.expr) })
	}
}

func benchmarkMEL(b *testing.B, source string) {
	program, err := mel.Compile(source)
	if err != nil {
		b.Fatal(err)
	}
	env, err := mel.Sample{URL: "https://video.example.com" + path, Headers: []string{"User-Agent: " + userAgent}}.Env()
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		if ok, err := program.Match(env); !ok {
			b.Fatal("no match: ", err)
		}
	}
}

func benchmarkExpr(b *testing.B, source string) {
	env := &request{map[string]string{"user-agent": userAgent, "host": "video.example.com"}, "GET", path, 200}
	program, err := expr.Compile(source, expr.Env(env), expr.AsBool())
	if err != nil {
		b.Fatal(err)
	}
	var machine vm.VM // reused, to spare expr an allocation
	b.ReportAllocs()
	for b.Loop() {
		if result, err := machine.Run(program, env); result != true {
			b.Fatal("no match: ", err)
		}
	}
}
