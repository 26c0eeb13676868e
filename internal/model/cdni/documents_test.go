package cdni

import (
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"fingerpost/footprint"
	"fingerpost/internal/test/testkit"
)

var update = flag.Bool("update", false, "rewrite the results in testdata")

// arrow parts a document in testdata from its result. A section with no arrow is there to be linked to.
const arrow = "=>\n"

func archives(t testing.TB) map[string]*txtar.Archive {
	paths, _ := filepath.Glob("testdata/*.txtar")
	all := map[string]*txtar.Archive{}
	for _, path := range paths {
		archive, err := txtar.ParseFile(path)
		testkit.Must(t, err)
		all[path] = archive
	}
	if len(all) == 0 {
		t.Fatal("testdata is empty")
	}
	return all
}

// linkingTo serves links to files and to URLs from an archive.
func linkingTo(archive *txtar.Archive) Options {
	read := func(name string) ([]byte, error) {
		for _, f := range archive.Files {
			if f.Name == name {
				return f.Data, nil
			}
		}
		return nil, fs.ErrNotExist
	}
	return Options{File: "doc", ReadFile: read, Fetch: func(url, _ string) ([]byte, error) { return read(url) }}
}

func TestDocuments(t *testing.T) {
	for path, archive := range archives(t) {
		for i, f := range archive.Files {
			document, want, isCase := strings.Cut(string(f.Data), arrow)
			if !isCase {
				continue
			}
			t.Run(filepath.Base(path)+"/"+f.Name, func(t *testing.T) {
				got := result(document, linkingTo(archive))
				if *update {
					archive.Files[i].Data = []byte(document + arrow + got)
				} else if got != want {
					t.Errorf("got:\n%swant:\n%s", got, want)
				}
				if strings.Contains(got, "s3cret") {
					t.Errorf("a secret is shown:\n%s", got)
				}
			})
		}
		if *update {
			testkit.Must(t, os.WriteFile(path, txtar.Format(archive), 0o644))
		}
	}
}

// holders puts each kind of fragment into the next larger object, up to a HostIndex or an advertisement.
var holders = map[string]struct{ kind, format string }{
	"capability":             {"advertisement", `{"capabilities": [%s]}`},
	"MI.HostMatch":           {"MI.HostIndex", `{"hosts": [%s]}`},
	"MI.HostMetadata":        {"MI.HostMatch", `{"host": "h.example", "host-metadata": %s}`},
	"MI.PathMatch":           {"MI.HostMetadata", `{"metadata": [], "paths": [%s]}`},
	"MI.PatternMatch":        {"MI.PathMatch", `{"path-pattern": %s, "path-metadata": {"metadata": []}}`},
	"list of " + genericKind: {"MI.HostMetadata", `{"metadata": %s}`},
	genericKind:              {"list of " + genericKind, `[%s]`},
	"MI.Source":              {genericKind, genericJSON("MI.SourceMetadataExtended", `{"sources": [%s]}`)},
	"MI.LocationRule":        {genericKind, genericJSON("MI.LocationACL", `{"locations": [%s]}`)},
	"MI.Footprint":           {"MI.LocationRule", `{"footprints": [%s]}`},
	"MI.TimeWindowRule":      {genericKind, genericJSON("MI.TimeWindowACL", `{"times": [%s]}`)},
	"MI.TimeWindow":          {"MI.TimeWindowRule", `{"windows": [%s]}`},
	"MI.ProtocolRule":        {genericKind, genericJSON("MI.ProtocolACL", `{"protocol-acl": [%s]}`)},
	"MI.StageRules":          {genericKind, genericJSON(typeStages, `{"origin-response": [%s]}`)},
	"MI.ExpressionMatch":     {"MI.StageRules", `{"match": %s, "stage-metadata": []}`},
	"MI.StageMetadata":       {genericKind, genericJSON(typeStages, `{"client-request": [{"stage-metadata": %s}]}`)},
	"MI.ResponseTransform":   {"MI.StageMetadata", `{"response-transform": %s}`},
	"MI.SyntheticResponse":   {"MI.ResponseTransform", `{"synthetic": %s}`},
	"MI.HeaderTransform":     {"MI.ResponseTransform", `{"headers": %s}`},
	"MI.HTTPHeader":          {"MI.HeaderTransform", `{"add": [%s]}`},
}

func enclose(kind string, document []byte) (string, []byte) {
	for holder, ok := holders[kind]; ok; holder, ok = holders[kind] {
		kind, document = holder.kind, fmt.Appendf(nil, holder.format, document)
	}
	return kind, document
}

// genericJSON writes one GenericMetadata object.
func genericJSON(name, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": %q, "generic-metadata-value": %s}`, name, value)
}

// result gives a document's diagnostics and, unless one is an error, what was read from it.
func result(document string, o Options) string {
	var out strings.Builder
	kind, problems := CheckDocument([]byte(document), o)
	for _, d := range problems {
		fmt.Fprintln(&out, d.Error())
	}
	if problems.HasErrors() {
		return out.String()
	}
	kind, whole := enclose(kind, []byte(document))
	if kind == "advertisement" {
		a, _ := ParseAdvertisement(whole, o)
		clean, _ := json.Marshal(a)
		fmt.Fprintf(&out, "%s\n", clean)
	} else if index, _ := ParseHostIndex(whole, o); index != nil {
		for _, h := range index.Hosts {
			showLevel(&out, h.Authority, h.Metadata, h.Paths)
		}
	} else {
		fmt.Fprintln(&out, "valid on its own")
	}
	return out.String()
}

func showLevel(out *strings.Builder, name string, m *Metadata, paths []PathMatch) {
	fmt.Fprintln(out, name, show(reflect.ValueOf(m)))
	for _, path := range paths {
		showLevel(out, name+" "+path.Pattern.String(), path.Metadata, path.Paths)
	}
}

// show prints the fields that are set, without positions.
func show(v reflect.Value) string {
	var parts []string
	switch x := v.Interface().(type) {
	case *Expr:
		return "`" + x.Source() + "`"
	case StatusSet:
		for status := range 600 {
			if x.Has(status) && !x.Has(status-1) {
				parts = append(parts, fmt.Sprint(status))
			} else if x.Has(status) && !x.Has(status+1) {
				parts[len(parts)-1] += fmt.Sprint("-", status)
			}
		}
	case *footprint.Set:
		for _, name := range footprintTypes {
			parts = slices.AppendSeq(parts, x.Values(footprint.Type(name)))
		}
	case LifetimeMode:
		return [...]string{"as-is", "max-age", "no-cache", "no-store"}[x]
	case *Stages:
		for s, groups := range x {
			if groups != nil {
				parts = append(parts, fmt.Sprint(Stage(s), ":", show(reflect.ValueOf(groups))))
			}
		}
	case *FallbackTarget:
		return x.Scheme + "://" + x.Authority
	case fmt.Stringer:
		return x.String()
	default:
		return showByKind(v)
	}
	return "[" + strings.Join(parts, " ") + "]"
}

func showByKind(v reflect.Value) string {
	var parts []string
	switch v.Kind() {
	case reflect.Pointer:
		return show(v.Elem())
	case reflect.Slice:
		for _, element := range v.Seq2() {
			parts = append(parts, show(element))
		}
		return "[" + strings.Join(parts, " ") + "]"
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && field.Name != "Place" && !value.IsZero() {
				parts = append(parts, field.Name+":"+show(value))
			}
		}
		return "{" + strings.Join(parts, " ") + "}"
	}
	return fmt.Sprint(v)
}

func TestTheDocumentsCoverEveryType(t *testing.T) {
	var all strings.Builder
	for archive := range maps.Values(archives(t)) {
		all.Write(txtar.Format(archive))
	}
	for _, name := range slices.Concat(metadataTypes(), capabilityTypes) {
		if !strings.Contains(all.String(), `"`+name+`"`) {
			t.Errorf("no document has %s", name)
		}
	}
}

func TestDocumentsOfOtherImplementationsPass(t *testing.T) {
	for name, want := range map[string]string{"qwilt-hostindex.json": "MI.HostIndex", "traffic-control-advertisement.json": "advertisement"} {
		data, err := os.ReadFile(testkit.Shared(t, "cdni/"+name))
		testkit.Must(t, err)
		if kind, problems := CheckDocument(data, Options{File: name}); kind != want || problems.HasErrors() {
			t.Errorf("%s is taken for %q: %v", name, kind, problems)
		}
	}
}
