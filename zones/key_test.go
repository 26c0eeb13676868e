package zones_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
	"fingerpost/zones"
)

func TestKeyFiles(t *testing.T) {
	key, err := zones.GenerateKey(name(t, "test"))
	testkit.Must(t, err)
	other, err := zones.GenerateKey(name(t, "test"))
	testkit.Must(t, err)
	_, publicBytes, privateBytes := key.Marshal()
	_, _, otherPrivate := other.Marshal()
	public, private := string(publicBytes), string(privateBytes)
	windows := func(text string) string { return "\xef\xbb\xbf" + strings.ReplaceAll(text, "\n", "\r\n") }
	for _, c := range []struct{ idea, public, private, problem string }{
		{"as written", public, private, ""},
		{"saved on Windows", windows("; a comment\n" + public), windows(private), ""},
		{"no last newline", strings.TrimSpace(public), strings.TrimSpace(private), ""},
		{"pasted with stray spaces", public, strings.ReplaceAll(private, "\n", " \n \n  "), ""},
		{"halves of two keys", public, string(otherPrivate), "does not match"},
		{"swapped", private, public, "k.key does not hold a DNSKEY record"},
		{"no secret", public, strings.Split(private, "PrivateKey")[0], "k.private does not hold a private key"},
		{"revoked", strings.Replace(public, "257 3", "385 3", 1), private, "flags 385"},
	} {
		dir := testkit.Dir(t, map[string]string{"k.key": c.public, "k.private": c.private})
		read, err := zones.ReadKey(filepath.Join(dir, "k.key"), filepath.Join(dir, "k.private"))
		if c.problem == "" && (err != nil || !slices.Equal(read.DS().Text(), key.DS().Text())) {
			t.Errorf("%s: not the same key: %v", c.idea, err)
		} else if c.problem != "" && (err == nil || !strings.Contains(err.Error(), c.problem)) {
			t.Errorf("%s: got %v, want %q", c.idea, err, c.problem)
		}
	}
}
