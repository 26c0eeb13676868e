//go:build real

package origin

import (
	"bufio"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// Like IIS, the server reads the request, renegotiates to ask for a client's certificate, and only then answers.
func TestRealOriginThatRenegotiatesIsServed(t *testing.T) {
	keyFile, roots := certificateFile(t)
	address := testkit.FreeAddr(t)
	server := exec.CommandContext(t.Context(), "openssl", "s_server", "-accept", address, "-cert", keyFile, "-tls1_2", "-state", "-naccept", "1")
	keyboard, err := server.StdinPipe()
	testkit.Must(t, err)
	screen, err := server.StdoutPipe()
	testkit.Must(t, err)
	server.Stderr = server.Stdout
	testkit.Must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	lines := bufio.NewScanner(screen)
	await := func(text string) {
		t.Helper()
		for lines.Scan() {
			if strings.Contains(lines.Text(), text) {
				return
			}
		}
		t.Fatalf("openssl ended before it said %q", text)
	}
	await("ACCEPT")

	c, source := newClient(t), sourceAt(address)
	c.SetRoots(roots)
	source.TLS, source.Timeout = true, time.Minute
	// The server accepts one connection, so the second round renegotiates the same one again.
	for _, uri := range []string{"/first", "/second"} {
		var fetch sync.WaitGroup
		req := get(uri)
		req.Context = t.Context()
		fetch.Go(func() { expect(t, c, metadata(source), req, "200 served") })
		await("GET " + uri)
		_, _ = io.WriteString(keyboard, "R\n")
		await("read client hello")
		await("write finished")
		_, _ = io.WriteString(keyboard, "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nserved")
		fetch.Wait()
	}
}

// certificateFile writes a key and a certificate for 127.0.0.1, and returns the roots that trust it.
func certificateFile(t *testing.T) (string, *x509.CertPool) {
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	testkit.Must(t, err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})...)
	path, roots := filepath.Join(t.TempDir(), "origin.pem"), x509.NewCertPool()
	testkit.Must(t, os.WriteFile(path, text, 0o600))
	roots.AddCert(donor.Certificate())
	return path, roots
}
