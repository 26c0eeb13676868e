package zones

import (
	"math"
	"strings"

	"github.com/miekg/dns"

	"fingerpost/internal/base/diag"
)

// record reads "[TTL] [CLASS] TYPE DATA", with TTL and CLASS in either order, for the current owner.
func (r *fileReader) record(start token, fields []token) {
	if r.ownerBroken {
		return
	}
	if r.owner == "" {
		r.errorf(start, "this record has no name: a line that starts with white space repeats the name above it")
		return
	}
	set := RRset{Name: r.owner, source: source{file: r.file, line: uint32(start.line)}}
	fields, hasTTL, ok := r.ttlAndClass(&set, fields)
	if !ok {
		return
	}
	if len(fields) == 0 {
		r.errorf(start, "this record has no type")
		return
	}
	set.Type, ok = r.recordType(fields[0])
	if !ok {
		return
	}
	data, ok := r.recordData(set.Type, fields[0], fields[1:])
	if !ok {
		return
	}
	r.warnOfData(set.Type, fields[1:], data)
	if !hasTTL {
		set.TTL = r.inheritedTTL(start, set.Type, data)
	} else if !r.ttlByDirective {
		r.defaultTTL, r.hasDefaultTTL = set.TTL, true
	}
	r.add(start, set, data)
}

func (r *fileReader) ttlAndClass(set *RRset, fields []token) (rest []token, hasTTL, ok bool) {
	for ; len(fields) > 0; fields = fields[1:] {
		switch word := strings.ToUpper(fields[0].text); {
		case !hasTTL && '0' <= word[0] && word[0] <= '9':
			set.TTL, hasTTL = r.ttl(fields[0])
			if !hasTTL {
				return nil, false, false
			}
		case word == "IN" || word == "CLASS1":
		case word == "CH" || word == "HS" || strings.HasPrefix(word, "CLASS"):
			r.errorf(fields[0], "only class IN is served, not %s", word)
			return nil, false, false
		default:
			return fields, hasTTL, true
		}
	}
	return nil, hasTTL, true
}

func (r *fileReader) inheritedTTL(at token, t Type, data string) uint32 {
	switch {
	case r.hasDefaultTTL:
	case t == TypeSOA:
		r.defaultTTL, r.ttlByDirective = min(soaMinimum(data), math.MaxInt32), true
		r.warnf(at, "there is no $TTL, so records without a TTL get the SOA's last field, %d", r.defaultTTL)
	default:
		r.errorf(at, "this record has no TTL: put a line such as $TTL 1h above it")
	}
	r.hasDefaultTTL = true
	return r.defaultTTL
}

// ttl reads seconds, or numbers with units as in 1w2d3h4m5s.
func (r *fileReader) ttl(t token) (uint32, bool) {
	units := [...]uint64{1, 60, 3600, 86400, 604800}
	var total, number uint64
	digits := false
	for _, c := range strings.ToLower(t.text) {
		if unit := strings.IndexRune("smhdw", c); unit >= 0 && digits {
			total, number, digits = total+number*units[unit], 0, false
		} else if '0' <= c && c <= '9' {
			number, digits = number*10+uint64(c-'0'), true
		} else {
			r.errorf(t, "%q is not a TTL: write seconds, or use units as in 1h30m", t.text)
			return 0, false
		}
		if total+number > math.MaxUint32 {
			r.errorf(t, "the TTL %s is above the largest that DNS allows, %d", t.text, math.MaxInt32)
			return 0, false
		}
	}
	if total+number > math.MaxInt32 {
		r.warnf(t, "the TTL %s is above the largest that DNS allows, %d, and counts as 0 (RFC 2181)", t.text, math.MaxInt32)
		return 0, true
	}
	return uint32(total + number), true
}

func (r *fileReader) recordType(t token) (Type, bool) {
	word := strings.ToUpper(t.text)
	parsed, known := parseType(word)
	code := uint16(parsed)
	switch {
	case word == "ALIAS" || word == "ANAME":
		r.errorf(t, "%s is not a DNS record type: list the name as a host in the router's metadata instead", word)
	case !known:
		r.errorf(t, "unknown record type %q%s", t.text, diag.Suggest(word, typeNames()))
	case code == 0 || code == dns.TypeOPT || 128 <= code && code <= 255:
		r.errorf(t, "%s belongs in queries, not in a zone", word)
	case code == dns.TypeRRSIG || code == dns.TypeNSEC || code == dns.TypeNSEC3 || code == dns.TypeNSEC3PARAM:
		r.errorf(t, "%s is the output of a zone signer: load the unsigned zone, and have it signed as it is served", word)
	default:
		return parsed, true
	}
	return 0, false
}
