package mel_test

import (
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
	"fingerpost/mel"
)

func TestTheManualsExamples(t *testing.T) {
	blocks := manual.Texts(t)
	if len(blocks) != 1 {
		t.Fatalf("the page has %d exchanges, want 1", len(blocks))
	}
	exchange := regexp.MustCompile(`(?s)(\S+) (\S+)\n(.*?)\n\n(\d+)\n(.*)\n`).FindStringSubmatch(blocks[0])
	status, _ := strconv.Atoi(exchange[4])
	env, err := mel.Sample{
		Method: exchange[1], URL: exchange[2], Headers: strings.Split(exchange[3], "\n"),
		Status: status, ResponseHeaders: strings.Split(exchange[5], "\n"),
		Client:   netip.MustParseAddrPort("192.0.2.7:4711"),
		Location: mel.Location{Country: "us", Subdivision: "us-ny", ASN: 64496},
	}.Env()
	if err != nil {
		t.Fatal(err)
	}
	_, reference, _ := strings.Cut(manual.Pages(t)["docs/mel.md"], exchange[0])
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
