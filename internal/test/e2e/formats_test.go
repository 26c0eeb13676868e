package e2e

import (
	"encoding/json"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/test/testkit"
)

// firstFormat holds what two members, old and peer, stored and sent in format 1: old's state directory,
// and their messages. Every later release must read them, so they are never edited or made again.
// $TLS stands where the address of the dCDN "pulled" stood.
const firstFormat = "testdata/format-1"

// storedHostIndex is the configured file that the stored metadata overrides, byte for byte.
const storedHostIndex = `{"hosts": []}`

// formatSite is configured as the members that wrote firstFormat were.
func formatSite(t *testing.T, member, natsServer, pulled string) *site {
	return newSite(t, routerFiles, map[string]string{
		"hosts.json": storedHostIndex,
		"fingerpost.yaml": clusterSection(member, []string{natsServer}) + strings.Replace(routerConfig, "ucdn.zone}", "ucdn.zone, dnssec: true}", 1) +
			"    - {name: east}\n    - {name: west}\n    - {name: drained}\n" +
			"    - {name: pulled, priority: 2, poll: 250ms, advertisement: 'http://" + pulled + "/v1/advertisement', telemetry: 'http://" + pulled + "/v1/telemetry'}\n" +
			"cache: {listen: $CACHE, metadata: hosts.json}\n",
	})
}

// restore copies a part of the stored state directory, as if it had been written a moment ago.
func (s *site) restore(part string) {
	savedAt := regexp.MustCompile(`"at":".*?"`)
	testkit.Must(s.t, fs.WalkDir(os.DirFS(firstFormat), filepath.Join("state", part), func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(filepath.Join(firstFormat, name))
		s.write(name, savedAt.ReplaceAllString(string(content), `"at":"`+time.Now().Format(time.RFC3339)+`"`))
		return err
	}))
}

const (
	storedTrigger = "GET /v1/triggers/j4veus7vuulczglrk3xog4zmah"
	storedDS      = "7800 13 2 24916378A102515DF53C833048EB8B5B6DD1F700E1F2AC26DFA966834D5E18FB"
)

// wantStoredPushes waits for what the members were sent.
func (s *site) wantStoredPushes() {
	s.t.Helper()
	s.awaitAnswer("GET /v1/metadata?role=router", videoHost)
	s.awaitAnswer("GET /v1/metadata?role=cache", videoHost)
	s.awaitAnswer("GET /metrics", `fingerpost_dcdn_drained{dcdn="drained"} 1`, `fingerpost_dcdn_drained{dcdn="west"} 0`)
	s.awaitRedirect("10.0.0.1", "east.dcdn.example.com")
	s.awaitRedirect("192.0.2.7", "west.dcdn.example.com")
}

func TestTheFirstFormatOfTheStateDirectoryIsRead(t *testing.T) {
	t.Parallel()
	s := formatSite(t, "old", "nats://"+testkit.FreeAddr(t), "$TLS")
	s.restore(".")
	s.expectCommand("ds", 0, storedDS)
	s.start().wantStoredPushes()
	s.api("GET /v1/dcdns", "").want(http.StatusOK, `"origin": "pull"`, `"maximum-hard": 1000`)
	equal(t, "the share of the full dCDN", s.dcdns()[3].Share, 0)
	s.api(storedTrigger, "").want(http.StatusOK, videoHost+"/film")
	fleet := s.fleet()
	equal(t, "the state version", fleet.StateVersion, 4)
	equal(t, "the other member", fleet.Members[1].Name+" "+string(fleet.Members[1].State), "peer stopped")
}

func TestAStateDirectoryFromALaterReleaseIsReportedAndKept(t *testing.T) {
	t.Parallel()
	s := formatSite(t, "old", loneNATS(t), newStub(t, "pulled").addr)
	s.restore(".")
	later := map[string]string{}
	for _, pattern := range []string{"*.json", "*/*.json"} {
		names, _ := fs.Glob(os.DirFS(s.dir), "state/"+pattern)
		for _, name := range names {
			later[name] = strings.Replace(s.read(name), `{"format":1,`, `{"format":2,`, 1)
			s.write(name, later[name])
		}
	}
	s.start()
	s.change(pushWest, advertisement("west", westViewers))
	s.change(drainWest, "")
	s.Stop(syscall.SIGTERM)
	equal(t, "the number of files", len(later), 9)
	for name, content := range later {
		if !strings.Contains(s.Output(), name+" has format 2, and this version reads format 1") {
			t.Errorf("nothing was said of %s", name)
		}
		if s.read(name) != content && s.read(name+".unread") != content {
			t.Errorf("%s was lost", name)
		}
	}
}

func storedAdvertisement(t *testing.T) string {
	var file struct {
		Value struct{ Document struct{ Body []byte } }
	}
	testkit.Must(t, json.Unmarshal([]byte(testkit.ReadFile(t, firstFormat+"/state/documents/advertisement-pulled.json")), &file))
	return string(file.Value.Document.Body)
}

// natsContent is what went through NATS: the objects by name, and the messages in order.
type natsContent struct {
	Objects map[string][]byte `json:"objects"`
	Stored  []natsMessage     `json:"stored"`
	Plain   []natsMessage     `json:"plain"`
}

type natsMessage struct {
	Subject string          `json:"subject"`
	Data    json.RawMessage `json:"data"`
}

func TestTheFirstFormatOfNATSMessagesIsRead(t *testing.T) {
	t.Parallel()
	var content natsContent
	text, err := os.ReadFile(filepath.Join(firstFormat, "nats.json"))
	testkit.Must(t, err)
	testkit.Must(t, json.Unmarshal(text, &content))
	server := loneNATS(t)
	// The stored report names the limit by the source that its dCDN advertised then.
	pulled := newStub(t, "pulled")
	pulled.say("/v1/advertisement", storedAdvertisement(t))
	pulled.say("/v1/telemetry", `{"s": {"egress": 10}}`)
	s := formatSite(t, "new", server, pulled.addr)
	s.restore("triggers")
	s.start()

	js := jetStreamAt(t, server)
	objects, err := js.CreateObjectStore(t.Context(), jetstream.ObjectStoreConfig{Bucket: "fingerpost-default-documents"})
	testkit.Must(t, err)
	for name, data := range content.Objects {
		_, err := objects.PutBytes(t.Context(), name, data)
		testkit.Must(t, err)
	}
	for _, m := range content.Stored {
		testkit.Eventually(t, m.Subject+" is stored", func() bool {
			_, err := js.Publish(t.Context(), m.Subject, m.Data)
			return err == nil
		})
	}
	s.wantStoredPushes()
	s.awaitAnswer(storedTrigger, `"status": "failed"`, "the metadata has no such host", "old, peer)")

	testkit.Eventually(t, "old's beat and reports count", func() bool {
		for _, m := range content.Plain {
			testkit.Must(t, js.Conn().Publish(m.Subject, m.Data))
		}
		up := slices.ContainsFunc(s.fleet().Members, func(m cluster.Member) bool { return m.Name == "old" && m.State == cluster.Up })
		return up && s.dcdns()[3].Share == 0 && s.usage("storage-objects") == 1
	})
	equal(t, "the number of problems", len(s.fleet().Problems), 0)
}
