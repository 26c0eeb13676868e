package daemon

import (
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

func TestPortsThatTheSystemPicksAreLogged(t *testing.T) {
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "hosts.json"), `{"hosts": []}`)
	testkit.WriteFile(t, filepath.Join(dir, "c.yaml"), "admin: {listen: 127.0.0.1:0}\nrouter: {metadata: hosts.json, dns: {listen: 127.0.0.1:0}}")
	log, err := os.Create(filepath.Join(dir, "log"))
	testkit.Must(t, err)
	defer log.Close()
	d, err := Start(t.Context(), filepath.Join(dir, "c.yaml"), Options{Stderr: log})
	testkit.Must(t, err)
	defer d.Close()

	logged, err := os.ReadFile(log.Name())
	testkit.Must(t, err)
	addresses := regexp.MustCompile(`admin=(\S+) dns=(\S+)`).FindStringSubmatch(string(logged))
	if addresses == nil {
		t.Fatalf("the log names no addresses: %s", logged)
	}
	response, err := http.Get("http://" + addresses[1] + "/healthz")
	testkit.Must(t, err)
	response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("/healthz answers %s", response.Status)
	}
	conn, err := net.Dial("udp", addresses[2])
	testkit.Must(t, err)
	defer conn.Close()
	testkit.Must(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	const queryForTheRoot = "id\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00" + "\x00\x00\x01\x00\x01"
	_, err = conn.Write([]byte(queryForTheRoot))
	testkit.Must(t, err)
	reply := make([]byte, 512)
	if _, err := conn.Read(reply); err != nil || string(reply[:2]) != "id" {
		t.Errorf("no reply over UDP at the logged port: %v", err)
	}
}

func TestAnAdminConnectionThatWasAcceptedIsAnsweredWhileStopping(t *testing.T) {
	addr := testkit.FreeAddr(t)
	dir := testkit.Dir(t, map[string]string{
		"hosts.json": `{"hosts": []}`,
		"c.yaml":     "admin: {listen: " + addr + "}\nrouter: {metadata: hosts.json, http: {listen: 127.0.0.1:0}}",
	})
	d, err := Start(t.Context(), filepath.Join(dir, "c.yaml"), Options{Stderr: t.Output()})
	testkit.Must(t, err)
	defer d.Close()
	early, err := net.Dial("tcp", addr)
	testkit.Must(t, err)
	defer early.Close()
	// Connections are accepted in order, so once this one is answered the early one is in.
	response, err := http.Get("http://" + addr + "/healthz")
	testkit.Must(t, err)
	response.Body.Close()

	go d.admin.Shutdown(t.Context())
	testkit.Eventually(t, "the listener is closed", func() bool {
		late, err := net.Dial("tcp", addr)
		return err != nil || late.Close() != nil
	})
	_, err = io.WriteString(early, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
	testkit.Must(t, err)
	if answer, _ := io.ReadAll(early); !strings.HasPrefix(string(answer), "HTTP/1.1 200") {
		t.Errorf("the answer is %q", answer)
	}
}
