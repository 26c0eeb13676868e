//go:build linux && real

package main

import (
	"strings"
	"testing"
	"time"

	"fingerpost/internal/testkit"
)

func TestRealPeersAllGiveRightAnswers(t *testing.T) {
	for _, program := range []string{"taskset", "gdnsd", "knotd", "nginx", "varnishd"} {
		testkit.Need(t, program)
	}
	var out strings.Builder
	rows := []string{"dns", "dns-features", "dns-signed", "redirect", "hit-2m", "hit-mel", "miss", "grow-dcdns"}
	testkit.Must(t, run(t.Context(), options{rounds: 1, round: 50 * time.Millisecond, binary: testkit.Binary(t)}, rows, &out))
	for _, want := range []string{"| gdnsd |", "| Knot |", "| nginx |", "| Varnish |", "| itself unsigned |", "| 80 |"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the report lacks %s:\n%s", want, &out)
		}
	}
}
