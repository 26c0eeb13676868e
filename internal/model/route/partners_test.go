package route

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/base/diag"
)

func TestTheWarningsOfOneDCDNHideNoneOfAnother(t *testing.T) {
	sloppy := advertises("sloppy")
	for n := range 2 * diag.MaxListed {
		sloppy.capabilities = append(sloppy.capabilities, ownTarget(n))
	}
	tidy := advertises("tidy", targetFor(0, []string{video, "vidoe.example"}))
	_, list := Build(setup{hosts: []string{hostMatch(video, generic("LocationACL", `"locations": []`))}, dcdns: []dcdn{sloppy, tidy}}.input(t))
	text := diag.Distinct(list).Error()
	for _, want := range []string{`did you mean "video.example"`, `dCDN "tidy" sends no FCI.Metadata`, "more follow"} {
		if !strings.Contains(text, want) {
			t.Errorf("no warning says %s", want)
		}
	}
	if len(list) > diag.MaxListed+3 {
		t.Errorf("%d warnings", len(list))
	}
}

func TestAnAdvertisementThatWouldFitAloneIsNotBlamed(t *testing.T) {
	const size = 3000
	s := setup{dcdns: []dcdn{advertises("tangled", target("t")), advertises("plain")}}
	for n := range size {
		s.hosts = append(s.hosts, hostMatch(hostNumber(n)))
		s.dcdns[0].capabilities = append(s.dcdns[0].capabilities, ownLimit(n, fmt.Sprintf("20.0.0.0/8|11.%d.%d.0/24", n>>8, byte(n))))
		s.dcdns[1].capabilities = append(s.dcdns[1].capabilities, sharedTarget(n, prefixNumber(n)))
	}
	in := s.input(t)
	plain := in.DCDNs[1].Advertisement
	in.DCDNs[1].Advertisement = nil
	in.Previous, _ = Build(in)
	in.DCDNs[1].Advertisement = plain
	_, list := Build(in)
	wantMessages(t, list, "would fit alone", `tangled.json: this is the largest advertisement beside that of dCDN "plain"`)
	if list[0].File != "plain.json" || strings.Contains(list[0].Message, "tangled") {
		t.Errorf("the refused dCDN is told: %v", list[0])
	}
}
