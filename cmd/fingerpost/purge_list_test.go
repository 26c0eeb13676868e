package main

import (
	"slices"
	"strings"
	"testing"
)

func TestListGivesTheURLOfEachLineAsPeopleWriteIt(t *testing.T) {
	const url = "http://video.example/a.ts"
	for _, line := range []string{
		url + "\t200", url + "\t\t", "\t" + url, url + " # old, see https://video.example/*", url + "\t# old",
		url + "\u200b", "\u200e" + url + "\u00a0", "\ufeffvideo.example/a.ts", url + "\u200b\t200",
		`"` + url + `"`, `"` + url + `",2026-12-24`, `"` + url + `";"gone"`, "<" + url + ">", "“" + url + "”", "'video.example/a.ts' # old",
	} {
		got, err := readURLs("-", strings.NewReader("\u200b# heading\n,,\n"+line+"\r\n"))
		if err != nil || !slices.Equal(got, []string{url}) {
			t.Errorf("%+q: got %q, %v", line, got, err)
		}
	}
}

func TestListRefusesByNumberALineThatIsNotOneURL(t *testing.T) {
	const url = "http://video.example/a.ts"
	for line, want := range map[string]string{
		url + " " + url:                         "more than one URL",
		url + "," + url:                         "more than one URL",
		"video.example/a.ts video.example/b.ts": "more than one URL",
		url + "\t" + url:                        "a URL after its first column",
		"200\t" + url:                           "a URL after its first column",
		"2026-12-24," + url:                     "is not a URL",
		"- " + url:                              "is not a URL",
		"URL,Date":                              "if it is a heading",
		"a.example,b.example":                   "give one host, not a list",
		`"video.example/a.ts`:                   "is not a valid host",
		url + "\x00\x00x":                       "control character",
	} {
		_, err := readURLs("-", strings.NewReader(url+"\n"+line))
		if err == nil || !strings.HasPrefix(err.Error(), "standard input:2:1: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%+q: got %v, want %q", line, err, want)
		}
	}
}
