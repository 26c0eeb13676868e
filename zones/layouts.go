package zones

import (
	"bytes"
	"net/netip"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// layouts read the types that the DNS library lacks, or that it reads more narrowly than BIND or to other bytes.
var layouts = map[uint16]func(*fieldWriter){
	dns.TypeDNSKEY: publicKey, dns.TypeCDNSKEY: publicKey, dns.TypeKEY: publicKey, dns.TypeRKEY: publicKey,
	dns.TypeDS: keyDigest, dns.TypeCDS: keyDigest, dns.TypeDLV: keyDigest, dns.TypeTA: keyDigest,
	dns.TypeSVCB: serviceBinding, dns.TypeHTTPS: serviceBinding,
	dns.TypeLOC: location, dns.TypeCSYNC: childSync, dns.TypeAPL: prefixList, dns.TypeAMTRELAY: multicastRelay,
	dns.TypeNID: locator64, dns.TypeL64: locator64, dns.TypeATMA: atmAddress, typeWKS: wellKnownServices, typeA6: partialAddress,
	typeHHIT: blob, typeBRID: blob,

	dns.TypeEUI48: func(w *fieldWriter) { w.hexGroups(6, 1, "-") },
	dns.TypeEUI64: func(w *fieldWriter) { w.hexGroups(8, 1, "-") },
	dns.TypeX25:   func(w *fieldWriter) { w.characterString("an address") },
	dns.TypeCERT: func(w *fieldWriter) {
		w.number("a certificate type", 2, certificateTypes)
		w.number("a key tag", 2, nil)
		w.number("an algorithm", 1, algorithms)
		w.base64(w.rest())
	},
	dns.TypeNAPTR: func(w *fieldWriter) {
		w.number("an order", 2, nil)
		w.number("a preference", 2, nil)
		w.characterString("the flags")
		w.characterString("a service")
		w.characterString("a regular expression")
		w.name()
	},
	dns.TypeISDN: func(w *fieldWriter) {
		w.characterString("an address")
		if w.more() {
			w.characterString("a subaddress")
		}
	},
	dns.TypeGPOS: func(w *fieldWriter) {
		w.characterString("a longitude")
		w.characterString("a latitude")
		w.characterString("an altitude")
	},
	dns.TypeNXT: func(w *fieldWriter) {
		w.foldedName()
		var types bitmap
		for w.more() {
			types.set(w.recordType())
		}
		w.data = append(w.data, types...)
	},
	typeDSYNC: func(w *fieldWriter) {
		w.put(2, w.recordType())
		w.number("a scheme", 1, syncSchemes)
		w.number("a port", 2, nil)
		w.name()
	},
	typeWALLET: func(w *fieldWriter) {
		for w.more() {
			w.characterString("text")
		}
	},
	typeNSAP: func(w *fieldWriter) {
		digits, ok := strings.CutPrefix(strings.ToLower(w.take("an address")), "0x")
		if !ok || digits == "" {
			w.fail("an NSAP address is 0x and hexadecimal digits")
		}
		w.hex(strings.ReplaceAll(digits, ".", ""))
	},
	typeSINK: func(w *fieldWriter) {
		w.number("a meaning", 1, nil)
		w.number("a coding", 1, nil)
		w.number("a subcoding", 1, nil)
		w.base64(w.rest())
	},
	typeDOA: func(w *fieldWriter) {
		w.number("an enterprise number", 4, nil)
		w.number("a type", 4, nil)
		w.number("a location", 1, nil)
		w.characterString("a media type")
		if data := w.take("data, or -") + w.rest(); data != "-" {
			w.base64(data)
		}
	},
}

// layoutFor returns nil if the record is left to the library.
func layoutFor(t Type, fields []token) func(*fieldWriter) {
	if len(fields) == 0 || fields[0].text != `\#` {
		return layouts[uint16(t)]
	}
	switch uint16(t) {
	case dns.TypeISDN, dns.TypeAMTRELAY, dns.TypeNXT, dns.TypeUINFO, dns.TypeUID, dns.TypeGID:
		return genericData // the library would change the bytes, or refuse them
	default:
		return nil
	}
}

// genericData reads the form of RFC 3597.
func genericData(w *fieldWriter) {
	w.take(`\#`)
	length := w.value("a length", 2, nil)
	w.hex(w.rest())
	if uint64(len(w.data)) != length {
		w.fail("the data has %d bytes, not %d", len(w.data), length)
	}
}

func blob(w *fieldWriter) { w.base64(w.rest()) }

func publicKey(w *fieldWriter) {
	text := strings.ToUpper(w.take("the flags"))
	digits, base := text, 10
	if hexadecimal, ok := strings.CutPrefix(text, "0X"); ok {
		digits, base = hexadecimal, 16
	}
	flags, err := strconv.ParseUint(digits, base, 16)
	if err != nil {
		flags = 0
		for name := range strings.SplitSeq(text, "|") {
			flag, known := keyFlags[name]
			if !known {
				w.fail("%q is neither a number nor the name of a key's flag", name)
			}
			flags |= flag
		}
	}
	w.put(2, flags)
	w.number("a protocol", 1, keyProtocols)
	w.number("an algorithm", 1, algorithms)
	w.base64(w.rest())
}

func keyDigest(w *fieldWriter) {
	w.number("a key tag", 2, nil)
	w.number("an algorithm", 1, algorithms)
	w.number("a digest type", 1, digestTypes)
	w.hex(w.rest())
}

func locator64(w *fieldWriter) {
	w.number("a preference", 2, nil)
	w.hexGroups(4, 2, ":")
}

// childSync takes the types in any order, and writes them in windows of 256 (RFC 4034 section 4.1.2).
func childSync(w *fieldWriter) {
	w.number("a serial number", 4, nil)
	w.number("the flags", 2, nil)
	var windows [256]bitmap
	for w.more() {
		t := w.recordType()
		windows[t>>8].set(t & 0xff)
	}
	for i, window := range windows {
		if len(window) > 0 {
			w.data = append(append(w.data, byte(i), byte(len(window))), window...)
		}
	}
}

func wellKnownServices(w *fieldWriter) {
	w.data = w.address(w.take("an address"), 4)
	w.number("a protocol's number or name", 1, ipProtocols)
	var ports bitmap
	for w.more() {
		ports.set(w.value("a port number, or a service that is known by name", 2, services))
	}
	w.data = append(w.data, ports...)
}

// prefixList reads APL (RFC 3123), as in 1:192.0.2.0/24 !2:2001:db8::/32.
func prefixList(w *fieldWriter) {
	for w.more() {
		item, negated := strings.CutPrefix(w.take(""), "!")
		family, text, _ := strings.Cut(item, ":")
		prefix, err := netip.ParsePrefix(text)
		if err != nil || family != map[bool]string{true: "1", false: "2"}[prefix.Addr().Is4()] {
			w.fail("%q is not 1: and an IPv4 prefix, or 2: and an IPv6 prefix", item)
			return
		}
		address := bytes.TrimRight(prefix.Addr().AsSlice(), "\x00")
		length := byte(len(address))
		if negated {
			length |= 0x80
		}
		w.data = append(append(w.data, 0, family[0]-'0', byte(prefix.Bits()), length), address...)
	}
}

// multicastRelay reads AMTRELAY (RFC 8777).
func multicastRelay(w *fieldWriter) {
	w.number("a precedence", 1, nil)
	optional, kind := w.value("0 or 1", 1, nil), w.value("a relay type", 1, nil)
	if optional > 1 || kind > 3 {
		w.fail("expected PRECEDENCE, 0 or 1, a type from 0 to 3, and RELAY")
	}
	w.put(1, optional<<7|kind)
	switch kind {
	case 0:
		if w.more() && w.take("") != "." {
			w.fail(`a relay of type 0 is written "."`)
		}
	case 1:
		w.data = append(w.data, w.address(w.take("a relay"), 4)...)
	case 2:
		w.data = append(w.data, w.address(w.take("a relay"), 6)...)
	default:
		w.name()
	}
}

// partialAddress reads A6 (RFC 2874): the length of a prefix, the rest of the address, and the name that has the prefix.
func partialAddress(w *fieldWriter) {
	length := w.value("a prefix length", 1, nil)
	if length > 128 {
		w.fail("a prefix has up to 128 bits")
	}
	w.put(1, length)
	if length < 128 {
		if address := w.address(w.take("an address"), 6); address != nil {
			address[length/8] &= 0xff >> (length % 8)
			w.data = append(w.data, address[length/8:]...)
		}
	}
	if length > 0 {
		w.foldedName()
	}
}

// atmAddress reads an E.164 number after a plus sign, or else hexadecimal digits. Dots only group them.
func atmAddress(w *fieldWriter) {
	text := strings.ReplaceAll(w.take("an address"), ".", "")
	digits, isNumber := strings.CutPrefix(text, "+")
	switch {
	case digits == "" || isNumber && !isDigits(digits):
		w.fail("%q is not an ATM address", text)
	case isNumber:
		w.data = append([]byte{1}, digits...)
	default:
		w.put(1, 0)
		w.hex(digits)
	}
}

func isDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }
