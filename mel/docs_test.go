package mel_test

import (
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"fingerpost/mel"
)

func TestTheManualsExamples(t *testing.T) {
	page, err := os.ReadFile("../docs/mel.md")
	if err != nil {
		t.Fatal(err)
	}
	exchange := regexp.MustCompile("(?s)```http\n(\\S+) (\\S+)\n(.*?)\n\n(\\d+)\n(.*?)\n```").FindStringSubmatch(string(page))
	status, _ := strconv.Atoi(exchange[4])
	env, err := mel.Sample{
		Method: exchange[1], URL: exchange[2], Headers: strings.Split(exchange[3], "\n"),
		Status: status, ResponseHeaders: strings.Split(exchange[5], "\n"),
		Client: netip.MustParseAddrPort("192.0.2.7:4711"),
	}.Env()
	if err != nil {
		t.Fatal(err)
	}
	_, reference, _ := strings.Cut(string(page), exchange[0])
	rows := regexp.MustCompile("(?m)\\| `([^`]+)` \\| `([^`]+)` \\|$").FindAllStringSubmatch(reference, -1)
	if len(rows) < 30 {
		t.Fatalf("only %d examples were found", len(rows))
	}
	for _, row := range rows {
		want, _ := compile(t, row[2]).Constant()
		if got, err := compile(t, row[1]).Eval(env); got != want || err != nil {
			t.Errorf("%s = %v, %v; the manual says %s", row[1], got, err, row[2])
		}
	}
}
