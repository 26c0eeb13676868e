package udp

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

const (
	headerSize = 12
	// questionTail is a type and a class, and recordHead also a TTL and a length.
	questionTail, recordHead = 4, 10
)

// truncate cuts a response that the network will not carry down to its question and its EDNS record, in place, and
// sets the flag that sends the client to TCP. It returns nil if there is no question, or nothing to cut.
func truncate(response []byte) []byte {
	count := func(section int) int { return int(binary.BigEndian.Uint16(response[4+2*section:])) }
	if len(response) < headerSize || count(0) != 1 {
		return nil
	}
	offset := skipName(response, headerSize) + questionTail
	kept, additional := offset, byte(0)
	for range count(1) + count(2) + count(3) {
		start, head := offset, skipName(response, offset)
		if head+recordHead > len(response) {
			return nil
		}
		offset = head + recordHead + int(binary.BigEndian.Uint16(response[head+recordHead-2:]))
		if binary.BigEndian.Uint16(response[head:]) == dns.TypeOPT && offset <= len(response) {
			kept += copy(response[kept:], response[start:offset])
			additional = 1
			break
		}
	}
	if kept >= len(response) {
		return nil
	}
	response[2] |= 1 << 1 // TC
	clear(response[6:headerSize])
	response[headerSize-1] = additional
	return response[:kept]
}

func skipName(message []byte, offset int) int {
	for offset < len(message) {
		switch length := int(message[offset]); {
		case length == 0:
			return offset + 1
		case length >= 0xc0: // a pointer
			return offset + 2
		default:
			offset += 1 + length
		}
	}
	return offset
}
