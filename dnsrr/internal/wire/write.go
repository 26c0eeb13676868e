package wire

import (
	"bytes"
	"encoding/binary"

	"fingerpost/zones"
)

// Write writes the response into buf, from its start. It compresses names only against the question. If
// the result would be over limit it returns nil, and leaves the response to Pack.
func (r *Response) Write(buf []byte, q *Query, limit int) []byte {
	flags := flagResponse | q.flags&(flagRecursion|flagNoChecking) | uint16(r.Rcode&0xf)
	if r.Authoritative {
		flags |= flagAuthoritative
	}
	if r.Truncated {
		flags |= flagTruncated
	}
	buf = binary.BigEndian.AppendUint32(buf[:0], uint32(q.id)<<16|uint32(flags))
	buf = binary.BigEndian.AppendUint64(buf, 0) // the counts come last
	buf = append(buf, q.question...)

	var answers, authorities, additionals uint16
	if r.Packed != nil {
		buf, answers, authorities = append(buf, r.Packed.bytes...), r.Packed.answers, r.Packed.authorities
	} else {
		c := compression{owners: q.Name}
		if bytes.HasPrefix(q.question, q.Name) {
			c.data = q.Name
		}
		buf, answers = c.appendSection(buf, r.Answer, limit)
		buf, authorities = c.appendSection(buf, r.Authority, limit)
		buf, additionals = c.appendSection(buf, r.Additional, limit)
	}
	if q.EDNS {
		buf = r.appendOPT(buf, q)
		additionals++
	}
	if len(buf) > limit {
		return nil
	}
	binary.BigEndian.PutUint64(buf[4:], 1<<48|uint64(answers)<<32|uint64(authorities)<<16|uint64(additionals))
	return buf
}

// compression gives the question's name, for the names of records and for the names in their data. The
// second is nil unless the question is in lower case: a pointer would give a target the client's capitals.
type compression struct{ owners, data []byte }

// appendSection stops early once buf is over limit.
func (c compression) appendSection(buf []byte, sets []zones.RRset, limit int) (_ []byte, records uint16) {
	for i := range sets {
		set := &sets[i]
		for _, data := range set.Data {
			if len(buf) > limit {
				return buf, records
			}
			buf = appendName(buf, c.owners, string(set.Name))
			buf = binary.BigEndian.AppendUint64(buf, uint64(set.Type)<<48|classIN<<32|uint64(set.TTL))
			start := len(buf) + 2
			buf = appendData(append(buf, 0, 0), c.data, set.Type, data)
			binary.BigEndian.PutUint16(buf[start-2:], uint16(len(buf)-start))
			records++
		}
	}
	return buf, records
}

// appendData compresses the names in the types of RFC 1035, the only ones where that is allowed.
func appendData(buf, question []byte, t zones.Type, data string) []byte {
	switch t {
	case zones.TypeNS, zones.TypeCNAME, zones.TypePTR:
		return appendName(buf, question, data)
	case zones.TypeMX:
		return appendName(append(buf, data[:2]...), question, data[2:])
	case zones.TypeSOA:
		mailbox, numbers := 0, len(data)-20
		for data[mailbox] != 0 {
			mailbox += 1 + int(data[mailbox])
		}
		buf = appendName(buf, question, data[:mailbox+1])
		buf = appendName(buf, question, data[mailbox+1:numbers])
		return append(buf, data[numbers:]...)
	default:
		return append(buf, data...)
	}
}

// appendName writes name, with a pointer for the longest ending that it shares with the question.
func appendName(buf, question []byte, name string) []byte {
	for own, shared := 0, 0; name[own] != 0; {
		switch ownLeft, sharedLeft := len(name)-own, len(question)-shared; {
		case sharedLeft > ownLeft:
			shared += 1 + int(question[shared])
		case sharedLeft == ownLeft && string(question[shared:]) == name[own:]:
			return binary.BigEndian.AppendUint16(append(buf, name[:own]...), 0xc000|uint16(headerSize+shared))
		default:
			own += 1 + int(name[own])
		}
	}
	return append(buf, name...)
}

func (r *Response) appendOPT(buf []byte, q *Query) []byte {
	var flags uint16
	if q.DNSSEC {
		flags |= ednsDNSSEC
	}
	if r.Compact {
		flags |= ednsCompact
	}
	buf = append(buf, 0, 0, typeOPT, byte(r.Size>>8), byte(r.Size), byte(r.Rcode>>4), 0, byte(flags>>8), 0, 0, 0)
	start := len(buf)
	if q.subnetOption != nil {
		buf = append(appendOptionHeader(buf, optionSubnet, len(q.subnetOption)), q.subnetOption...)
		buf[start+7] = r.Scope
	}
	if r.Cookie != nil {
		buf = append(appendOptionHeader(buf, optionCookie, len(r.Cookie)), r.Cookie...)
	}
	if r.NSID != "" {
		buf = append(appendOptionHeader(buf, optionNSID, len(r.NSID)), r.NSID...)
	}
	if r.Keepalive != 0 {
		buf = binary.BigEndian.AppendUint16(appendOptionHeader(buf, optionKeepalive, 2), r.Keepalive)
	}
	if f := r.Failure; f != nil && f.Text != "" {
		buf = binary.BigEndian.AppendUint16(appendOptionHeader(buf, optionError, 2+len(f.Text)), f.Info)
		buf = append(buf, f.Text...)
	}
	binary.BigEndian.PutUint16(buf[start-2:], uint16(len(buf)-start))
	return buf
}

func appendOptionHeader(buf []byte, code uint16, length int) []byte {
	return binary.BigEndian.AppendUint32(buf, uint32(code)<<16|uint32(length))
}
