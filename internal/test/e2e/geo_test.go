package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/maxmind/mmdbwriter/mmdbtype"

	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

func TestGeoDatabaseOverwrittenInPlaceUnderLoad(t *testing.T) {
	t.Parallel()
	database := func(field, value string) string {
		return string(geotest.Bytes(t, geotest.Network{Prefix: "81.2.69.0/24", Record: mmdbtype.Map{mmdbtype.String(field): mmdbtype.String(value)}}))
	}
	s := newSite(t, routerFiles, map[string]string{
		"fingerpost.yaml": "geo: geo.mmdb\n" + routerFiles["fingerpost.yaml"],
		"east.json":       strings.Replace(advertisement("east", "us"), "ipv4cidr", "countrycode", 1),
		"geo.mmdb":        database("country_code", "US"),
	}).start()
	overwrite := func(content string) {
		testkit.Must(t, os.WriteFile(filepath.Join(s.dir, "geo.mmdb"), []byte(content), 0o600))
	}

	var load sync.WaitGroup
	var enough atomic.Bool
	stop := func() { enough.Store(true); load.Wait() }
	defer stop()
	load.Go(func() {
		for !enough.Load() {
			if target, err := resolve("udp", s.dns, "81.2.69.0/24"); target != "east.dcdn.example.com." {
				t.Errorf("while the database was unusable: %q, %v", target, err)
				return
			}
		}
	})
	moved := database("country", "GB")
	for _, unusable := range []string{"", moved[:len(moved)/2], database("colour", "blue")} {
		overwrite(unusable)
		s.api("POST /v1/reload", "").want(500, "geo.mmdb")
	}
	stop()
	overwrite(moved)
	s.awaitRedirect("81.2.69.7", "fallback.ucdn.example.com")
}

func TestUnreachableAdvertisementAtTheFirstStartGivesTheFallback(t *testing.T) {
	t.Parallel()
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": routerConfig + pulledFrom("east", 1, testkit.FreeAddr(t))}).start()
	equal(t, "the CNAME", s.cname("192.0.2.0/24"), "fallback.ucdn.example.com.")
	equal(t, "the redirect", s.redirect("192.0.2.7", "/a"), "http://fallback.ucdn.example.com/a")
	s.awaitInDCDNs("connection refused")
}
