package eventlog

import (
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"fingerpost/internal/base/nocopy"
)

// Line is one JSON object being built. It allocates nothing. Keys are trusted; values are escaped.
type Line struct {
	log          *Log
	buf, scratch []byte
}

var lines = sync.Pool{New: func() any { return new(Line) }}

// Begin starts a line with its time and kind, such as "redirect". End must follow.
func (l *Log) Begin(kind string) *Line {
	line := lines.Get().(*Line)
	line.log = l
	line.buf = append(line.buf[:0], `{"time":"`...)
	line.buf = append(time.Now().UTC().AppendFormat(line.buf, "2006-01-02T15:04:05.000Z"), '"')
	return line.String("kind", kind)
}

// End queues the line for writing.
func (l *Line) End() {
	l.buf = append(l.buf, "}\n"...)
	l.log.enqueue(l.buf)
	lines.Put(l)
}

func (l *Line) key(key string) []byte {
	return append(append(append(l.buf, `,"`...), key...), `":`...)
}

// String adds text, unless it is empty.
func (l *Line) String(key, value string) *Line {
	if value != "" {
		l.buf = appendQuoted(l.key(key), value)
	}
	return l
}

// Bytes adds text, unless it is empty.
func (l *Line) Bytes(key string, value []byte) *Line {
	return l.String(key, nocopy.String(value))
}

// URI adds what Redact leaves of a request's URI.
func (l *Line) URI(key, uri string) *Line {
	l.scratch = appendRedacted(l.scratch[:0], uri)
	return l.Bytes(key, l.scratch)
}

// Redact returns uri without its query and the values of its path parameters, as in /a;token=/b.
// Either may hold a viewer's credentials.
func Redact(uri string) string { return string(appendRedacted(nil, uri)) }

func appendRedacted(dst []byte, uri string) []byte {
	path, _, _ := strings.Cut(uri, "?")
	for {
		before, after, found := strings.Cut(path, ";")
		if dst = append(dst, before...); !found {
			return dst
		}
		end := strings.IndexAny(after, ";/")
		if end < 0 {
			end = len(after)
		}
		parameter := after[:end]
		if i := strings.IndexByte(parameter, '='); i >= 0 {
			parameter = parameter[:i+1]
		}
		dst, path = append(append(dst, ';'), parameter...), after[end:]
	}
}

// Int adds a number.
func (l *Line) Int(key string, value int64) *Line {
	l.buf = strconv.AppendInt(l.key(key), value, 10)
	return l
}

// Seconds adds a duration, to the microsecond.
func (l *Line) Seconds(key string, value time.Duration) *Line {
	l.buf = strconv.AppendFloat(l.key(key), value.Seconds(), 'f', 6, 64)
	return l
}

// Addr adds a client's address, shortened if the log is set to.
func (l *Line) Addr(key string, addr netip.Addr) *Line {
	if addr.IsValid() {
		addr = addr.Unmap().WithZone("")
		addr = l.shortened(netip.PrefixFrom(addr, addr.BitLen())).Addr()
		l.buf = append(addr.AppendTo(append(l.key(key), '"')), '"')
	}
	return l
}

// Prefix adds a client's subnet, shortened if the log is set to.
func (l *Line) Prefix(key string, prefix netip.Prefix) *Line {
	if prefix.IsValid() {
		l.buf = append(l.shortened(prefix).AppendTo(append(l.key(key), '"')), '"')
	}
	return l
}

func (l *Line) shortened(prefix netip.Prefix) netip.Prefix {
	if !l.log.shorten.Load() {
		return prefix
	}
	keep := 48
	if prefix.Addr().Is4() {
		keep = 24
	} else if prefix.Addr().Is4In6() {
		keep = 96 + 24
	}
	return netip.PrefixFrom(prefix.Addr(), min(keep, prefix.Bits())).Masked()
}

func appendQuoted(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, r := range s {
		switch {
		case r == '"', r == '\\':
			dst = append(dst, '\\', byte(r))
		case r < ' ', r >= 0x7f && r < 0xa0:
			dst = append(dst, '\\', 'u', '0', '0', hex[r>>4], hex[r&15])
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}
