package daemon

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"fingerpost/internal/testkit"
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
