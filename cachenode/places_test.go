package cachenode

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"go.yaml.in/yaml/v3"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/manual"
	"fingerpost/internal/test/testkit"
)

// An effect is one thing that a metadata object does, and a scenario that shows it.
type effect struct {
	kind string
	// aspect tells the effects of one kind apart, in the manual's table too.
	aspect string
	value  string
	// probe is the scenario. In it ASK requests the object, and OK is the status of that when all goes well.
	probe string
	// status is the origin's, if not 200. admitted is what lets a viewer fill the cache despite the object.
	status, admitted string
	// atLoad says that the object does its work when the document is loaded, by having it refused.
	atLoad bool
}

const (
	probedPath = "/paid/a"
	// probeToken signs every path under /paid/, with probeKeys.
	probeToken = "eyJhbGciOiJIUzI1NiJ9.eyJjZG5pdWMiOiJyZWdleDpodHRwcz86Ly92aWRlb1xcLmV4YW1wbGUvcGFpZC8uKiJ9.1WkFGz1iFJdQ4_J41aMNPLvAcDaI78XHGwMfDE6WW9w"
	probeKeys  = `{"keys": [{"kty": "oct", "k": "dGhpcnR5LXR3byBieXRlcyBmb3IgdGVzdHMgb25seSE"}]}`

	sourceA, sourceB = `{"protocol": "http/1.1", "endpoints": ["$ORIGIN"]}`, `{"protocol": "http/1.1", "endpoints": ["$ORIGIN_B"]}`
	corsForPlayer    = `{"allow-origin": {"allow-list": [{"pattern": "https://player.example"}, {"pattern": "null"}], "wildcard-return": false}}`
	markingRule      = `{"stage-metadata": [{"response-transform": {"headers": {"add": [{"name": "X-Mark", "value": "set"}]}}}]}`
	markingGroup     = `{"match-groups": [{"if-rule": ` + markingRule + `}]}`

	fromB   = "ASK\nexpect OK 'X-From: b'"
	denied  = "ASK\nexpect 403"
	marked  = "ASK\nexpect OK 'X-Mark: set'"
	keptOn  = "ASK\nsettle\nadvance 100s\nASK\nexpect OK 'Cache-Status: fingerpost; hit'"
	signed  = "'Cookie: URISigningPackage=" + probeToken + "'"
	sameKey = "ASK\nsettle\norigin * 200 'Cache-Control: max-age=60' 'X-From: changed' body=new\nget " + probedPath + "?other\nkeep FROM X-From\nsettle\n" +
		"get " + probedPath + "\nexpect 200 'X-From: '$FROM"
)

var effects = []effect{
	{kind: "MI.SourceMetadata", value: `{"sources": [` + sourceB + `]}`, probe: fromB},
	{kind: "MI.SourceMetadataExtended", value: `{"sources": [` + sourceB + `]}`, probe: fromB},
	{kind: "MI.LoadBalanceMetadata", value: `{"balance-algorithm": "random", "balance-weights": [0, 1]}`, probe: fromB},
	{kind: "MI.Auth", value: `{"auth-type": "MI.HeaderAuth", "auth-value": {"header-name": "X-Key", "header-value": "k"}}`, probe: "ASK\nsaw 'X-Key: k'"},
	{kind: "MI.FallbackTarget", value: `{"host": "fallback.example"}`, probe: "set draining on\nASK\nexpect 302 'Location~ //fallback.example/'"},

	{
		kind: "MI.LocationACL", probe: denied, admitted: "'X-Forwarded-For: 192.0.2.1'",
		value: `{"locations": [{"action": "allow", "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24"]}]}]}`,
	},
	{kind: "MI.TimeWindowACL", value: `{"times": [{"action": "allow", "windows": [{"start": 1, "end": 1893456005}]}]}`, probe: "advance 10s\n" + denied},
	{kind: "MI.ProtocolACL", value: `{"protocol-acl": [{"action": "allow", "protocols": ["https/1.1"]}]}`, probe: denied, admitted: "'X-Forwarded-Proto: https'"},
	{kind: "MI.DeliveryAuthorization", value: `{"delivery-auth-methods": [{"auth-type": "MI.UriSigning", "auth-value": {}}]}`, probe: denied, admitted: signed},
	{kind: "MI.UriSigning", value: `{}`, probe: denied, admitted: signed},

	{kind: "MI.Cache", value: `{"include-query-strings": []}`, probe: sameKey},
	{kind: "MI.ComputedCacheKey", value: `{"expression": "req.uri.path"}`, probe: sameKey},
	{kind: "MI.CachePolicy", aspect: "`internal`", value: `{"internal": 1000, "force-internal": true}`, probe: keptOn},
	{kind: "MI.CachePolicy", aspect: "`external`", value: `{"external": 7, "force-external": true}`, probe: "ASK\nexpect OK 'Cache-Control: max-age=7'"},
	{
		kind: "MI.NegativeCachePolicy", aspect: "`internal`", status: "404", probe: keptOn,
		value: `{"error-codes": ["404"], "cache-policy": {"internal": 1000, "force-internal": true}}`,
	},
	{
		kind: "MI.NegativeCachePolicy", aspect: "`external`", status: "404", probe: "ASK\nexpect 404 'Cache-Control: max-age=7'",
		value: `{"error-codes": ["404"], "cache-policy": {"external": 7, "force-external": true}}`,
	},
	{
		kind: "MI.StaleContentCachePolicy", value: `{"stale-if-error": ["503"]}`,
		probe: "ASK\nsettle\nadvance 100s\norigin * 503\norigin * 503 at=b\nASK\nexpect OK 'Cache-Status~ stale-if-error'",
	},
	{kind: "MI.CacheBypassPolicy", value: `{"bypass-cache": true}`, probe: "ASK\nsettle\nASK\nexpect OK 'Cache-Status~ fwd='"},

	{
		kind: "MI.CrossOriginPolicy", value: corsForPlayer,
		probe: "request OPTIONS " + probedPath + " 'Origin: null' 'Access-Control-Request-Method: GET'\nexpect 204 'Access-Control-Allow-Origin: null'\n" +
			"ASK 'Origin: null'\nexpect OK 'Access-Control-Allow-Origin: null'",
	},
	{kind: "MI.AllowCompress", value: `{"allow-compress": true}`, probe: "ASK 'Accept-Encoding: gzip'\nexpect OK 'Vary~ Accept-Encoding'"},

	{kind: "MI.ServiceIDs", value: `{"service-id": "evening-tv"}`, probe: "ASK\nlogged 198.51.100.1 evening-tv"},
	{kind: "MI.TrafficType", value: `{"traffic-type": "object-download"}`, probe: "ASK\nlogged 198.51.100.1 object-download"},
	{kind: "MI.Grouping", value: `{"ccid": "season-3"}`, probe: "ASK\nlogged 198.51.100.1 season-3"},

	{kind: "MI.RequestRouting", value: `{"request-routing-modes": ["MANIFEST_REWRITE"]}`, atLoad: true},
	{kind: "MI.OcnSelection", value: `{"ocn-type": "HOME", "ocn-selection": "attempt-or-failed"}`, atLoad: true},
	{kind: "MI.PrivateFeatureList", value: `{"features": [{"feature-oid": "a.example", "feature-type": "t", "feature-value": {}}]}`, atLoad: true},

	{kind: "MI.SetVariable", value: `{"variable-name": "mark", "variable-value": "set"}`, probe: marked},
	{kind: "MI.ProcessingStages", value: `{"origin-response": [` + markingRule + `]}`, probe: marked},
	{kind: "MI.ClientRequestStage", value: markingGroup, probe: marked},
	{kind: "MI.OriginRequestStage", value: markingGroup, probe: marked},
	{kind: "MI.OriginResponseStage", value: markingGroup, probe: marked},
	{kind: "MI.ClientResponseStage", value: markingGroup, probe: marked},
}

// nowhere is the place of an object that is left out, so as to show that its probe can fail.
const nowhere = ""

var places = []string{"host", "path", "client-request", "origin-request", "origin-response", "client-response"}

// A situation is the state of the cache before the probe, and the kind of request that meets it.
type situation struct {
	name                  string
	stored, stale, ranged bool
}

var situations = []situation{
	{name: "a miss"},
	{name: "a hit", stored: true},
	{name: "a revalidation", stored: true, stale: true},
	{name: "a range of a miss", ranged: true},
	{name: "a range of a hit", stored: true, ranged: true},
}

func genericObject(kind, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": %q, "generic-metadata-value": %s}`, kind, value)
}

// document returns a HostIndex with the object at one place.
func (e effect) document(place string) string {
	object := genericObject(e.kind, e.value)
	var host, path []string
	if place != "host" || !strings.HasPrefix(e.kind, "MI.SourceMetadata") {
		host = append(host, genericObject("MI.SourceMetadata", `{"sources": [`+sourceA+`,`+sourceB+`]}`))
	}
	rules := map[string][]string{}
	switch place {
	case nowhere:
	case "host":
		host = append(host, object)
	case "path":
		path = append(path, object)
	default:
		rules[place] = []string{`{"stage-metadata": [{"generic-metadata": [` + object + `]}]}`}
	}
	if e.kind == "MI.SetVariable" {
		rules["client-response"] = append(rules["client-response"], strings.Replace(markingRule, `"set"`, `"var.mark", "value-is-expression": true`, 1))
	}
	var stages []string
	for stage, list := range rules {
		stages = append(stages, fmt.Sprintf(`%q: [%s]`, stage, strings.Join(list, ",")))
	}
	if stages != nil {
		host = append(host, genericObject("MI.ProcessingStages", "{"+strings.Join(stages, ",")+"}"))
	}
	return fmt.Sprintf(`{"hosts": [{"host": %q, "host-metadata": {"metadata": [%s], "paths": [`+
		`{"path-pattern": {"pattern": "/paid/*"}, "path-metadata": {"metadata": [%s]}}]}}]}`,
		scenarioHost, strings.Join(host, ","), strings.Join(path, ","))
}

func (e effect) script(place string, s situation) string {
	status, ask := cmp.Or(e.status, "200"), "get "+probedPath+" 'X-Forwarded-For: 198.51.100.1'"
	var lines []string
	for _, at := range []string{"a", "b"} {
		line := fmt.Sprintf(`origin * %s at=%s 'X-From: %[2]s' 'Cache-Control: max-age=60' 'ETag: "1"' 'Content-Type: text/plain' size=1KiB`, status, at)
		if status == "200" {
			line += " ranges conditions"
		}
		lines = append(lines, line)
	}
	if s.stored {
		lines = append(lines, "get "+probedPath+" "+e.admitted, "expect "+status, "settle")
	}
	if s.stale {
		lines = append(lines, "advance 2000s")
	}
	if s.ranged {
		ask += " 'Range: bytes=10-19'"
		status = cmp.Or(e.status, "206")
	}
	lines = append(lines, strings.NewReplacer("ASK", ask, "OK", status).Replace(e.probe),
		"-- hosts.json --", e.document(place), "-- studio.jwks --", probeKeys)
	return strings.Join(lines, "\n") + "\n"
}

// trial is a testscript.T that notes a failure and does not pass it on.
type trial struct {
	failed bool
	log    strings.Builder
}

func (t *trial) Log(args ...any)   { fmt.Fprintln(&t.log, args...) }
func (t *trial) Fatal(args ...any) { t.Log(args...); t.FailNow() }
func (t *trial) Skip(args ...any)  { t.Fatal(args...) }
func (t *trial) FailNow()          { t.failed = true; runtime.Goexit() }
func (*trial) Parallel()           {}
func (*trial) Verbose() bool       { return false }

func (t *trial) Run(_ string, f func(testscript.T)) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f(t)
	}()
	<-done
}

func tryScenario(t *testing.T, certificate testkit.Certificate, script string) *trial {
	file := filepath.Join(t.TempDir(), "probe.txtar")
	testkit.Must(t, os.WriteFile(file, []byte(script), 0o600))
	result := new(trial)
	result.Run("", func(t testscript.T) {
		testscript.RunT(t, testscript.Params{
			Files: []string{file}, Cmds: scenarioCommands(),
			Setup: func(env *testscript.Env) error { return newScenario(env, certificate, false) },
		})
	})
	return result
}

// checked returns what the check command says of a document.
func checked(document string) diag.List {
	document = strings.NewReplacer("$ORIGIN_B", "b.example", "$ORIGIN", "a.example").Replace(document)
	_, problems := cdni.CheckDocument([]byte(document), cdni.Options{})
	return problems
}

// judge returns the word for the object at this place in the manual's table, and holds the node to that word.
func (e effect) judge(t *testing.T, certificate testkit.Certificate, place string) string {
	problems := checked(e.document(place))
	says := func(texts ...string) bool {
		return slices.ContainsFunc(problems, func(d diag.Diagnostic) bool {
			return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(d.Message, text) })
		})
	}
	switch {
	case e.atLoad:
		if !problems.HasErrors() || !says("this node does not advertise") {
			t.Errorf("at %s, a demand that the node cannot meet draws %v", place, problems)
		}
		return "at load"
	case problems.HasErrors():
		if !says(e.kind) {
			t.Errorf("at %s, the error does not name the object: %v", place, problems)
		}
		return "error"
	case len(problems) > 0:
		if !says("client-request", "origin-response") {
			t.Errorf("at %s, the warning does not name the stage to use: %v", place, problems)
		}
		return "warning"
	}
	for _, s := range situations {
		if result := tryScenario(t, certificate, e.script(place, s)); result.failed {
			t.Errorf("at %s, on %s, it does not act, and check does not say so:\n%s", place, s.name, &result.log)
		}
	}
	return "acts"
}

func TestEveryObjectActsInEveryPlaceOrCheckSaysWhy(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts several hundred nodes")
	}
	certificate, page := testkit.NewCertificate(t, "127.0.0.1", scenarioHost), manual.Pages(t)["docs/stages.md"]
	for _, e := range effects {
		name := strings.TrimSuffix("`"+e.kind+"`, "+e.aspect, ", ")
		t.Run(strings.ReplaceAll(name, "`", ""), func(t *testing.T) {
			t.Parallel()
			for _, s := range situations {
				if !e.atLoad && !tryScenario(t, certificate, e.script(nowhere, s)).failed {
					t.Errorf("on %s, the probe passes without the object", s.name)
				}
			}
			cells := []string{name}
			for _, place := range places {
				cells = append(cells, e.judge(t, certificate, place))
			}
			if row := "| " + strings.Join(cells, " | ") + " |"; !strings.Contains(page, row) {
				t.Errorf("docs/stages.md lacks the row\n%s", row)
			}
		})
	}
}

func TestEveryTypeOfObjectHasAnEffectToProbe(t *testing.T) {
	advertised, problems := cdni.ParseAdvertise(new(yaml.Node), "", cdni.NodeFacts{HTTP: true, URISigning: true})
	testkit.Must(t, problems.Err())
	var kinds []string
	for _, support := range advertised.Supports {
		if support.Kind == cdni.MetadataType {
			kinds = append(kinds, support.Values...)
		}
	}
	for _, kind := range kinds {
		if !slices.ContainsFunc(effects, func(e effect) bool { return e.kind == kind }) {
			t.Errorf("%s has no effect in the table", kind)
		}
	}
	for _, e := range effects {
		if !slices.Contains(kinds, e.kind) {
			t.Errorf("the node does not advertise %s, so this test would not miss a type like it", e.kind)
		}
	}
}
