package dnssec

import (
	"slices"

	"fingerpost/zones"
)

// TypeNXNAME marks, in an NSEC record, a name that does not exist (RFC 9824).
const TypeNXNAME zones.Type = 128

const (
	maxName  = 255
	maxLabel = 63
)

// Denial returns the NSEC record which says that name has only these types, and denies no other name:
// compact denial of existence. It needs one signature, and gives nothing of the zone away.
func Denial(origin, name zones.Name, types []zones.Type, ttl uint32) zones.RRset {
	var next zones.Name
	if delegated := name != origin && slices.Contains(types, zones.TypeNS); delegated || len(name)+2 > maxName {
		next = nextOutside(origin, name)
	} else {
		next = "\x01\x00" + name
	}
	data := appendBitmap([]byte(next), slices.Concat(types, []zones.Type{zones.TypeRRSIG, zones.TypeNSEC}))
	return zones.RRset{Name: name, Type: zones.TypeNSEC, TTL: ttl, Data: []string{string(data)}}
}

// nextOutside returns the first name, in DNSSEC order, after name and all that is below it (RFC 4471).
func nextOutside(origin, name zones.Name) zones.Name {
	for ; name != origin; name = name.Parent() {
		label := []byte(name[1 : 1+name[0]])
		if len(label) < maxLabel && len(name) < maxName {
			return prepend(append(label, 0), name.Parent())
		}
		for len(label) > 0 && label[len(label)-1] == 0xff {
			label = label[:len(label)-1]
		}
		if last := len(label) - 1; last >= 0 {
			label[last]++
			if label[last] == 'A' { // capitals sort as their lower case
				label[last] = 'Z' + 1
			}
			return prepend(label, name.Parent())
		}
	}
	return origin
}

func prepend(label []byte, parent zones.Name) zones.Name {
	return zones.Name([]byte{byte(len(label))}) + zones.Name(label) + parent
}

// appendBitmap writes types in the windowed form of RFC 4034 section 4.1.2.
func appendBitmap(data []byte, types []zones.Type) []byte {
	slices.Sort(types)
	length := -1 // where the current window's length is
	for _, t := range types {
		window, index := byte(t>>8), byte(t)/8
		if length < 0 || data[length-1] != window {
			data = append(data, window, 0)
			length = len(data) - 1
		}
		for data[length] <= index {
			data = append(data, 0)
			data[length]++
		}
		data[length+1+int(index)] |= 0x80 >> (t % 8)
	}
	return data
}
