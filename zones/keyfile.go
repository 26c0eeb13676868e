package zones

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"fingerpost/internal/base/textfile"
)

const maxKeyFileSize = 64 << 10

// ReadKey reads a key in BIND's format: the pair of files that end in .key and .private.
func ReadKey(publicPath, privatePath string) (*Key, error) {
	text, err := textfile.Read(publicPath, maxKeyFileSize)
	if err != nil {
		return nil, err
	}
	rr, _ := dns.NewRR(keyRecord(text))
	public, ok := rr.(*dns.DNSKEY)
	if !ok {
		return nil, fmt.Errorf("%s does not hold a DNSKEY record", publicPath)
	}
	if text, err = textfile.Read(privatePath, maxKeyFileSize); err != nil {
		return nil, err
	}
	// The library's message could quote the secret, so it is not passed on.
	private, err := public.ReadPrivateKey(strings.NewReader(trimLines(text)), privatePath)
	if err != nil || !secretField.Match(text) {
		return nil, fmt.Errorf("%s does not hold a private key in BIND's format", privatePath)
	}
	key, err := newKey(public, private)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", publicPath, err)
	}
	return key, nil
}

var (
	secretField = regexp.MustCompile(`(?mi)^\s*(PrivateKey|PrivateExponent): *\S`)
	directive   = regexp.MustCompile(`(?m)^\$.*$`)
)

// keyRecord drops directives, which the library would obey.
func keyRecord(text []byte) string { return string(directive.ReplaceAll(text, nil)) }

// trimLines drops the stray white space of a pasted key, which the library would trip over.
func trimLines(text []byte) string {
	var trimmed strings.Builder
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line); line != "" {
			trimmed.WriteString(line + "\n")
		}
	}
	return trimmed.String()
}

// Marshal gives the key in BIND's format: the files' name without its ending, and the content of each.
func (k *Key) Marshal() (name string, public, private []byte) {
	name = fmt.Sprintf("K%s+%03d+%05d", strings.ReplaceAll(k.zone.String(), "/", "%2F"), k.public.Algorithm, k.tag)
	return name, []byte(k.public.String() + "\n"), []byte(k.public.PrivateKeyString(k.private))
}
