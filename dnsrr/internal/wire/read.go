package wire

import (
	"encoding/binary"
	"net/netip"

	"fingerpost/zones"
)

// Read reads a well-formed, ordinary query in place: one question in class IN, and at most an OPT record
// after it. For any other packet it returns false, and leaves the query to Unpack.
func (q *Query) Read(packet []byte, name *NameBuffer) bool {
	const oneQuestion, oneAdditional = 1 << 48, 1
	if len(packet) < headerSize {
		return false
	}
	flags, counts := binary.BigEndian.Uint16(packet[2:]), binary.BigEndian.Uint64(packet[4:])
	if flags&(flagResponse|flagOpcode) != 0 || counts&^oneAdditional != oneQuestion {
		return false
	}
	body := packet[headerSize:]
	length := foldName(name, body)
	if length == 0 || len(body) < length+4 || binary.BigEndian.Uint16(body[length+2:]) != classIN {
		return false
	}
	*q = Query{}
	q.id, q.flags, q.class, q.Size = binary.BigEndian.Uint16(packet), flags, classIN, MinSize
	q.question, q.Name, q.Type = body[:length+4], name[:length], zones.Type(binary.BigEndian.Uint16(body[length:]))
	if counts&oneAdditional == 0 {
		return len(body) == length+4
	}
	return q.readOPT(body[length+4:])
}

// foldName copies the uncompressed name at the start of text in lower case, and returns its length, or 0.
func foldName(name *NameBuffer, text []byte) int {
	text = text[:min(len(text), len(name))]
	end := 0
	for end < len(text) && text[end] != 0 {
		if text[end] > 63 {
			return 0
		}
		end += 1 + int(text[end])
	}
	if end >= len(text) {
		return 0
	}
	for i, c := range text[:end+1] {
		if c-'A' <= 'Z'-'A' {
			c += 'a' - 'A'
		}
		name[i] = c
	}
	return end + 1
}

func (q *Query) readOPT(record []byte) bool {
	const fixedSize = 11 // root, type, size, extended rcode, version, flags, length
	if len(record) < fixedSize || record[0] != 0 || binary.BigEndian.Uint16(record[1:]) != typeOPT || record[6] != 0 ||
		int(binary.BigEndian.Uint16(record[9:])) != len(record)-fixedSize {
		return false
	}
	flags := binary.BigEndian.Uint16(record[7:])
	q.EDNS, q.DNSSEC, q.Compact = true, flags&ednsDNSSEC != 0, flags&ednsCompact != 0
	q.Size = max(MinSize, int(binary.BigEndian.Uint16(record[3:])))
	for options := record[fixedSize:]; len(options) > 0; {
		code, value, rest, ok := cutOption(options)
		if !ok {
			return false
		}
		switch options = rest; code {
		case optionSubnet:
			if q.subnetOption != nil || !q.readSubnet(value) {
				return false
			}
		case optionCookie:
			if q.Cookie != nil {
				return false
			}
			q.Cookie = value
		case optionNSID:
			q.WantsNSID = true
		case optionKeepalive:
			q.WantsKeepalive = true
		}
	}
	return true
}

func cutOption(options []byte) (code uint16, value, rest []byte, ok bool) {
	if len(options) < 4 {
		return 0, nil, nil, false
	}
	end := 4 + int(binary.BigEndian.Uint16(options[2:]))
	if end > len(options) {
		return 0, nil, nil, false
	}
	return binary.BigEndian.Uint16(options), options[4:end], options[end:], true
}

func (q *Query) readSubnet(option []byte) bool {
	if len(option) < 4 || option[3] != 0 {
		return false
	}
	family, bits, address := binary.BigEndian.Uint16(option), int(option[2]), option[4:]
	if len(address) != (bits+7)/8 || bits%8 != 0 && address[len(address)-1]<<(bits%8) != 0 {
		return false
	}
	switch {
	case family == 1 && bits <= 32:
		// Gathering in a register spares the stall of reading a word that was just written in bytes.
		var word uint32
		for i, b := range address {
			word |= uint32(b) << (24 - 8*i)
		}
		var padded [4]byte
		binary.BigEndian.PutUint32(padded[:], word)
		q.Subnet = netip.PrefixFrom(netip.AddrFrom4(padded), bits)
	case family == 2 && bits <= 128:
		var padded [16]byte
		copy(padded[:], address)
		q.Subnet = netip.PrefixFrom(netip.AddrFrom16(padded), bits)
	default:
		return false
	}
	q.subnetOption = option
	return true
}
