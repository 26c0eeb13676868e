package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// scalar is a type that reads itself from one YAML value. dir is the directory of the file.
type scalar interface {
	parse(text, dir string) error
}

// Path is a file's path, already resolved against the configuration's directory.
type Path string

func (p *Path) parse(text, dir string) error {
	if !filepath.IsAbs(text) && text != "-" {
		text = filepath.Join(dir, text)
	}
	*p = Path(text)
	return nil
}

// URL is an http or https URL.
type URL string

func (u *URL) parse(text, _ string) error {
	parsed, err := url.Parse(text)
	switch {
	case err != nil:
		return errors.New("not a valid URL")
	case parsed.User != nil:
		return errors.New("a URL may not hold a password; use token")
	case parsed.Scheme != "http" && parsed.Scheme != "https", parsed.Hostname() == "":
		return fmt.Errorf("%q is not an http:// or https:// URL", text)
	}
	*u = URL(parsed.String())
	return nil
}

// Source is where a document comes from: a file or a URL. The zero value is neither.
type Source struct {
	File Path
	URL  URL
}

func (s *Source) parse(text, dir string) error {
	if strings.Contains(text, "://") {
		return s.URL.parse(text, dir)
	}
	return s.File.parse(text, dir)
}

// Secret is a token. It prints as a placeholder, so that it cannot slip into a log.
type Secret string

func (Secret) String() string { return "[secret]" }

func (s *Secret) parse(text, _ string) error {
	text = strings.TrimSpace(text)
	if text == "" || strings.ContainsFunc(text, unicode.IsControl) {
		return errors.New("a secret is one line of text")
	}
	*s = Secret(text)
	return nil
}

// Prefix is a network; a bare address stands for itself.
type Prefix struct{ netip.Prefix }

func (p *Prefix) parse(text, _ string) error {
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		return fmt.Errorf("%q is not an address or a network such as 192.0.2.0/24", text)
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= 96 {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	p.Prefix = prefix.Masked()
	return nil
}

// Address is somewhere to listen. With no IP, as in ":53", it means every address of both families.
// Port 0 leaves the choice to the system.
type Address struct{ netip.AddrPort }

func (a *Address) parse(text, _ string) error {
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		return fmt.Errorf(`%q is not an address and port such as 127.0.0.1:8080, "[::1]:8080" or ":8080"`, text)
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return fmt.Errorf("%q is not a port from 0 to 65535", portText)
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(host)
	if err != nil && host != "" {
		return fmt.Errorf("%q is not an IP address", host)
	}
	a.AddrPort = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	return nil
}

func (a Address) String() string {
	if !a.Addr().IsValid() {
		return ":" + strconv.Itoa(int(a.Port()))
	}
	return a.AddrPort.String()
}

// overlaps reports whether the two cannot both be listened on.
func (a Address) overlaps(b Address) bool {
	x, y := a.Addr(), b.Addr()
	return a.Port() == b.Port() && a.Port() != 0 && (x == y || !x.IsValid() || !y.IsValid() ||
		x.Is4() == y.Is4() && (x.IsUnspecified() || y.IsUnspecified()))
}

// Size is a number of bytes.
type Size int64

var sizeUnits = map[string]float64{
	"": 1, "b": 1,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
}

func (s *Size) parse(text, _ string) error {
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	unit, known := sizeUnits[strings.ToLower(text[len(digits):])]
	if err != nil || !known || number < 0 || number*unit >= math.MaxInt64 {
		return fmt.Errorf("%q is not a size such as 512MiB or 10GiB", text)
	}
	*s = Size(number * unit)
	return nil
}

// parseDuration reads Go's notation, or a bare number of seconds.
func parseDuration(text string) (time.Duration, error) {
	spelled := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if !strings.ContainsFunc(spelled, unicode.IsLetter) {
		spelled += "s"
	}
	d, err := time.ParseDuration(spelled)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a duration such as 500ms, 5s or 1h", text)
	}
	return d, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}
