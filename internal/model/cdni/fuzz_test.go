package cdni

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

// FuzzDocument holds that no text panics, that every diagnostic names its file, and that
// what is accepted is published as a document that is accepted and published alike.
func FuzzDocument(f *testing.F) {
	all := archives(f)
	options := linkingTo(all["testdata/faults.txtar"])
	for _, archive := range all {
		for _, file := range archive.Files {
			document, _, _ := strings.Cut(string(file.Data), arrow)
			f.Add([]byte(document))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		kind, problems := CheckDocument(data, options)
		for _, d := range problems {
			if d.Error() == "" || d.File == "" && !strings.Contains(d.Message, "more") {
				t.Fatalf("no place in %v", d)
			}
		}
		_, data = enclose(kind, data)
		router := options
		router.Role = Router
		if index, _ := ParseHostIndex(data, router); index != nil {
			again, problems := ParseHostIndex(index.Publish(nil), router)
			if err := problems.Err(); err != nil && !strings.Contains(err.Error(), "nested deeper") {
				t.Fatal(err)
			} else if err == nil && !bytes.Equal(again.Publish(nil), index.Publish(nil)) {
				t.Fatalf("%s became %s", index.Publish(nil), again.Publish(nil))
			}
		}
		if a, _ := ParseAdvertisement(data, options); a != nil {
			clean, err := json.Marshal(a)
			testkit.Must(t, err)
			_, problems := ParseAdvertisement(clean, options)
			testkit.Must(t, problems.Err())
		}
	})
}

func TestEncodingsGiveTheSameResult(t *testing.T) {
	clean := string(indexJSON(hostMatchJSON("a.example", nil), hostMatchJSON("bücher.example", []string{anySource})))
	want := result(clean, Options{})
	for _, saved := range testkit.AsSaved(clean) {
		if got := result(saved, Options{}); got != want {
			t.Errorf("%q gives %s, want %s", saved, got, want)
		}
	}
}

func TestNothingIsKeptOfTheCallersBytes(t *testing.T) {
	for _, archive := range archives(t) {
		for _, file := range archive.Files {
			document, _, _ := strings.Cut(string(file.Data), arrow)
			kind, _ := CheckDocument([]byte(document), Options{})
			_, data := enclose(kind, []byte(document))
			index, first := ParseHostIndex(data, Options{})
			a, second := ParseAdvertisement(data, Options{})
			describe := func() string {
				var out strings.Builder
				if index != nil {
					for _, h := range index.Hosts {
						showLevel(&out, h.Name, h.Metadata, h.Paths)
					}
				}
				clean, _ := json.Marshal(a)
				return fmt.Sprint(out.String(), string(clean), first, second)
			}
			before := describe()
			if clear(data); describe() != before {
				t.Errorf("%s shares memory with its document", file.Name)
			}
		}
	}
}

func TestLimits(t *testing.T) {
	var properties []string
	for i := range maxProperties + 1 {
		properties = append(properties, fmt.Sprintf(`"p%d": 0`, i))
	}
	for want, document := range map[string][]byte{
		"256 MiB":        make([]byte, MaxDocumentSize+1),
		"64 levels":      bytes.Repeat([]byte("["), 1<<20),
		"256 properties": []byte("{" + strings.Join(properties, ",") + "}"),
		"2048 bytes":     fmt.Appendf(nil, `{"pattern": "/%2048d"}`, 0),
		"16384":          fmt.Appendf(nil, `{"expression": "'%20000d'"}`, 0),
		"200 levels":     fmt.Appendf(nil, `{"expression": "%strue%s"}`, strings.Repeat("(", 201), strings.Repeat(")", 201)),
	} {
		if _, problems := CheckDocument(document, Options{}); !problems.HasErrors() || !strings.Contains(problems.Error(), want) {
			t.Errorf("want %q, got %.300s", want, problems.Error())
		}
	}
}
