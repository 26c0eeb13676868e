package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/testkit"
)

// runPurge ends the test unless the command exits with the code, and prints text. It returns the standard output.
func (s *site) runPurge(token, args string, code int, text string) string {
	s.t.Helper()
	var stderr strings.Builder
	command := exec.Command(testkit.Binary(s.t), strings.Fields("purge "+s.expand(args))...)
	command.Dir, command.Stderr, command.Env = s.dir, &stderr, append(os.Environ(), "FINGERPOST_TOKEN="+token, "GORACE=atexit_sleep_ms=0")
	stdout, _ := command.Output()
	if output := string(stdout) + stderr.String(); command.ProcessState.ExitCode() != code || !strings.Contains(output, s.expand(text)) {
		s.t.Fatalf("purge %s: %v, want exit status %d and %q:\n%s", args, command.ProcessState, code, text, output)
	}
	return string(stdout)
}

func TestPurgeCommandReportsHowTheTriggerEnded(t *testing.T) {
	t.Parallel()
	s, origin := startEditions(t)
	s.write("urls.txt", "\ufeff# as Notepad saves it\r\n"+videoHost+"/a\r\n\r\n https://"+videoHost+"/b \r\n")
	s.runPurge("", "--admin $ADMIN --preposition --from urls.txt", 0, "preposition complete: http://$ADMIN/v1/triggers/")
	origin.publish('b', nil)
	s.wantEdition("a", view{"/a"}, view{"/b"})

	s.write("latin1.txt", videoHost+"/caf\xe9\n")
	s.runPurge("", "--admin $ADMIN --from latin1.txt", 1, `latin1.txt:1:1: "http://`+videoHost+`/caf\xe9" is not UTF-8`)
	s.runPurge("", "--admin $ADMIN vidoe.example/a", 1, "no such host; anything still held for it is covered (eperm)\n\thttp://vidoe.example/a\n")
	var status triggers.Status
	testkit.Must(t, json.Unmarshal([]byte(s.runPurge("", "--admin $ADMIN --json --preposition "+videoHost+"/missing", 1, "404")), &status))
	equal(t, "the status", status.State, triggers.Failed)

	origin.publish('b', make(chan struct{}))
	s.runPurge("", "--admin $ADMIN --no-wait --preposition "+videoHost+"/late", 0, "preposition pending")
	s.runPurge("", "--admin $ADMIN --timeout 2s --preposition "+videoHost+"/late", 1, "has not finished after 2s")
	s.runPurge("", "--admin $HTTP "+videoHost+"/a", 1, "connection refused")
}

func TestPurgeCommandProvesItselfOverTLS(t *testing.T) {
	t.Parallel()
	server, client := testkit.NewCertificate(t, "node.example", "127.0.0.1"), testkit.NewCertificate(t, "ucdn.example")
	admin := "$ADMIN, token: operator, tls: {cert: node.pem, key: node.key, client-ca: client.pem}"
	s := newSite(t, map[string]string{
		"fingerpost.yaml": strings.Replace(purgeConfig, "$ADMIN", admin, 1) + "  client-name: ucdn.example\n",
		"hosts.json":      hostIndex("127.0.0.1:9", videoHost),
		"node.pem":        server.CertPEM, "node.key": server.KeyPEM, "client.pem": client.CertPEM, "client.key": client.KeyPEM,
	}).start()
	const remote, done = "--ccid show --admin https://$ADMIN ", "purge complete: https://$ADMIN/"
	s.runPurge("", "--ccid show -c fingerpost.yaml", 0, done)
	s.runPurge("operator", remote+"--ca node.pem", 0, done)
	s.runPurge("", remote+"--ca node.pem --cert client.pem --key client.key", 0, done)
	s.runPurge("operator", remote, 1, "certificate")
	s.runPurge("wrong", remote+"--ca node.pem", 1, "in FINGERPOST_TOKEN")
}
