package zones

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// serviceKeys names the parameters of SVCB and HTTPS records (RFC 9460), by number.
var serviceKeys = []string{"mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath", "ohttp"}

func serviceKeyName(key dns.SVCBKey) string {
	if int(key) < len(serviceKeys) {
		return serviceKeys[key]
	}
	return fmt.Sprint("key", uint16(key))
}

func (w *fieldWriter) serviceKey(name string) dns.SVCBKey {
	if key := slices.Index(serviceKeys, name); key >= 0 {
		return dns.SVCBKey(key)
	}
	digits, numbered := strings.CutPrefix(name, "key")
	key, err := strconv.ParseUint(digits, 10, 16)
	if !numbered || err != nil || key == math.MaxUint16 {
		w.fail("unknown parameter %q: write one of %s, or key and a number", name, strings.Join(serviceKeys, ", "))
	}
	return dns.SVCBKey(key)
}

// serviceBinding also takes a known parameter by its number, as older tools write it. Its value is then the bytes themselves.
func serviceBinding(w *fieldWriter) {
	w.number("a priority", 2, nil)
	w.name()
	head, values := w.data, map[dns.SVCBKey][]byte{}
	for w.more() {
		name, text, _ := strings.Cut(w.take(""), "=")
		key := w.serviceKey(name)
		if _, repeated := values[key]; repeated {
			w.fail("%s is given twice", name)
		}
		w.data = nil
		if value := unescape(unquote(text)); strings.HasPrefix(name, "key") {
			w.data = []byte(value)
		} else {
			w.serviceValue(key, value)
		}
		values[key] = w.data
	}
	w.data = head
	for _, key := range slices.Sorted(maps.Keys(values)) {
		w.put(2, uint64(key))
		w.put(2, uint64(len(values[key])))
		w.data = append(w.data, values[key]...)
	}
}

func (w *fieldWriter) serviceValue(key dns.SVCBKey, value string) {
	switch key {
	case dns.SVCB_MANDATORY:
		var keys []dns.SVCBKey
		for _, name := range splitList(value) {
			keys = append(keys, w.serviceKey(name))
		}
		slices.Sort(keys)
		for _, listed := range keys {
			w.put(2, uint64(listed))
		}
	case dns.SVCB_ALPN:
		for _, protocol := range splitList(value) {
			if protocol == "" {
				w.fail("alpn has an empty item")
			}
			w.putString(protocol)
		}
	case dns.SVCB_PORT:
		port, err := strconv.ParseUint(value, 10, 16)
		if err != nil {
			w.fail("%q is not a port", value)
		}
		w.put(2, port)
	case dns.SVCB_IPV4HINT, dns.SVCB_IPV6HINT:
		for text := range strings.SplitSeq(value, ",") {
			w.data = append(w.data, w.address(text, map[dns.SVCBKey]int{dns.SVCB_IPV4HINT: 4, dns.SVCB_IPV6HINT: 6}[key])...)
		}
	case dns.SVCB_ECHCONFIG:
		w.base64(value)
	case dns.SVCB_DOHPATH:
		w.data = []byte(value)
	default:
		if value != "" {
			w.fail("%s takes no value", serviceKeyName(key))
		}
	}
}

// splitList cuts at commas. A backslash makes the next character part of the item.
func splitList(value string) (items []string) {
	if value == "" {
		return nil
	}
	var item []byte
	for i := 0; i < len(value); i++ {
		switch {
		case value[i] == ',':
			items, item = append(items, string(item)), nil
		case value[i] == '\\' && i+1 < len(value):
			i++
			item = append(item, value[i])
		default:
			item = append(item, value[i])
		}
	}
	return append(items, string(item))
}

var dohPathForm = regexp.MustCompile(`^/.*\{[+#./;?&]?([^{}]*,)?dns([,:*][^{}]*)?\}`)

// doubtServiceBinding says why clients will reject or ignore a record, or returns "".
func doubtServiceBinding(data []byte) string {
	_, offset, err := dns.UnpackDomainName(data, 2)
	if err != nil {
		return ""
	}
	values := map[dns.SVCBKey][]byte{}
	for rest := data[offset:]; len(rest) >= 4; {
		end := min(4+int(binary.BigEndian.Uint16(rest[2:])), len(rest))
		values[dns.SVCBKey(binary.BigEndian.Uint16(rest))], rest = rest[4:end], rest[end:]
	}
	has := func(key dns.SVCBKey) bool {
		_, ok := values[key]
		return ok
	}
	if binary.BigEndian.Uint16(data) == 0 && len(values) > 0 {
		return "clients ignore the parameters of a record with priority 0: remove them, or write priority 1"
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if !wellFormed(key, values[key]) {
			return fmt.Sprintf("clients reject this record, since the value of %s is empty or malformed", serviceKeyName(key))
		}
	}
	if has(dns.SVCB_NO_DEFAULT_ALPN) && !has(dns.SVCB_ALPN) {
		return "clients reject no-default-alpn without alpn: add the protocols, as in alpn=h2"
	}
	if has(dns.SVCB_DOHPATH) && !dohPathForm.Match(values[dns.SVCB_DOHPATH]) {
		return "clients reject a dohpath that does not start with / and use the variable dns, as /dns-query{?dns} does"
	}
	previous := dns.SVCB_MANDATORY
	for pair := range slices.Chunk(values[dns.SVCB_MANDATORY], 2) {
		key := dns.SVCBKey(binary.BigEndian.Uint16(pair))
		if key <= previous || !has(key) {
			return fmt.Sprintf("clients reject this record, since mandatory lists %s: it may list only the record's other parameters, each once", serviceKeyName(key))
		}
		previous = key
	}
	return ""
}

func wellFormed(key dns.SVCBKey, value []byte) bool {
	listOf := func(size int) bool { return len(value) > 0 && len(value)%size == 0 }
	switch key {
	case dns.SVCB_MANDATORY:
		return listOf(2)
	case dns.SVCB_IPV4HINT:
		return listOf(4)
	case dns.SVCB_IPV6HINT:
		return listOf(16)
	case dns.SVCB_PORT:
		return len(value) == 2
	case dns.SVCB_NO_DEFAULT_ALPN, dns.SVCB_OHTTP:
		return len(value) == 0
	case dns.SVCB_ALPN:
		protocols, whole := characterStrings(string(value))
		return whole && len(protocols) > 0 && !slices.Contains(protocols, "")
	default:
		return true
	}
}
