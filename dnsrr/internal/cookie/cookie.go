// Package cookie makes and checks DNS server cookies (RFC 7873) in the form of RFC 9018, which BIND, Knot
// and NSD share, so that one anycast address can mix them.
package cookie

import (
	"encoding/binary"
	"net/netip"

	"github.com/dchest/siphash"
)

// Secret is the key of the cookies' hash.
type Secret [16]byte

// Option is a whole COOKIE option: the client's cookie, then version, three reserved bytes, time and hash.
type Option [24]byte

const (
	clientSize = 8
	hashOffset = 16
	version    = 1

	// In seconds, as RFC 9018 section 4.3 recommends.
	lifetime   = 3600
	renewAfter = 1800
	clockSkew  = 300
)

// Status is what a query's COOKIE option proves.
type Status uint8

// The statuses of a COOKIE option.
const (
	Absent     Status = iota
	ClientOnly        // the client has no cookie of ours yet
	Invalid           // its server cookie is too old, or another's
	Valid             // the client has received our answers at this address
	Malformed
)

// Exchange checks the option that a client sent, and unless it is Malformed fills reply with the one to send
// back. The first secret makes cookies; all are accepted, so that a fleet can change its secret gradually.
func Exchange(reply *Option, option []byte, client netip.Addr, now uint32, secrets []Secret) Status {
	status := Invalid
	switch size := len(option); {
	case size == clientSize:
		status = ClientOnly
	case size < 16 || size > 40:
		return Malformed
	case size == len(reply) && option[clientSize] == version:
		*reply = Option(option)
		age := int32(now - binary.BigEndian.Uint32(reply[12:]))
		for i := 0; i < len(secrets) && status != Valid && -clockSkew <= age && age <= lifetime; i++ {
			if reply.hash(client, &secrets[i]) == binary.LittleEndian.Uint64(reply[hashOffset:]) {
				if status = Valid; i == 0 && age <= renewAfter {
					return Valid
				}
			}
		}
	}
	copy(reply[:clientSize], option)
	binary.BigEndian.PutUint64(reply[clientSize:], version<<56|uint64(now))
	binary.LittleEndian.PutUint64(reply[hashOffset:], reply.hash(client, &secrets[0]))
	return status
}

func (o *Option) hash(client netip.Addr, secret *Secret) uint64 {
	var input [hashOffset + 16]byte
	*(*[hashOffset]byte)(input[:]) = [hashOffset]byte(o[:])
	size := len(input)
	if client.Is4() {
		*(*[4]byte)(input[hashOffset:]), size = client.As4(), hashOffset+4
	} else {
		*(*[16]byte)(input[hashOffset:]) = client.As16()
	}
	return siphash.Hash(binary.LittleEndian.Uint64(secret[:]), binary.LittleEndian.Uint64(secret[8:]), input[:size])
}
