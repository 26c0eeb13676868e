package wire

import (
	"encoding/binary"
	"encoding/hex"

	"github.com/miekg/dns"

	"fingerpost/zones"
)

// Pack writes any response within limit, into buf if it has room. Records that only help are dropped
// first; if that is not enough the response is truncated.
func (r *Response) Pack(buf []byte, q *Query, limit int) ([]byte, error) {
	packet, err := r.pack(buf, q)
	if err == nil && len(packet) > limit && r.keepOnlyGlue() {
		packet, err = r.pack(buf, q)
	}
	if err == nil && len(packet) > limit {
		r.Truncate()
		q.signature = nil
		packet, err = r.pack(buf, q)
	}
	return packet, err
}

// keepOnlyGlue cuts the additional section down to the addresses without which a referral cannot be
// followed (RFC 9471), and reports whether anything went.
func (r *Response) keepOnlyGlue() bool {
	delegation := zones.Find(r.Authority, zones.TypeNS)
	all := r.Additional
	r.Additional = all[:0]
	for _, set := range all {
		if delegation != nil && set.Name.Within(delegation.Name) {
			r.Additional = append(r.Additional, set)
		}
	}
	return len(r.Additional) < len(all)
}

func (r *Response) pack(buf []byte, q *Query) ([]byte, error) {
	m := dns.Msg{Compress: true, MsgHdr: dns.MsgHdr{
		Id: q.id, Response: true, Opcode: int(q.flags & flagOpcode >> 11), Rcode: int(r.Rcode),
		Authoritative: r.Authoritative, Truncated: r.Truncated,
		RecursionDesired: q.flags&flagRecursion != 0, CheckingDisabled: q.flags&flagNoChecking != 0,
	}}
	if q.question != nil {
		m.Question = []dns.Question{{Name: zones.Name(q.Name).String(), Qtype: uint16(q.Type), Qclass: q.class}}
	}
	if r.Packed != nil {
		m.Answer, m.Ns = records(r.Packed.Answer), records(r.Packed.Authority)
	} else {
		m.Answer, m.Ns, m.Extra = records(r.Answer), records(r.Authority), records(r.Additional)
	}
	if q.EDNS {
		m.Extra = append(m.Extra, r.opt(q))
	}
	if s := q.signature; s != nil {
		m.Extra = append(m.Extra, &dns.TSIG{
			Hdr: s.Hdr, Algorithm: s.Algorithm, TimeSigned: s.TimeSigned, Fudge: s.Fudge, OrigId: q.id, Error: dns.RcodeBadKey,
		})
	}
	packet, err := m.PackBuffer(buf[:cap(buf)])
	if err != nil {
		return nil, err
	}
	// The library compresses only names in the same case, so the question gets its own case back last.
	copy(packet[headerSize:], q.question)
	return packet, nil
}

func records(sets []zones.RRset) (rrs []dns.RR) {
	for _, set := range sets {
		header := dns.RR_Header{Name: set.Name.String(), Rrtype: uint16(set.Type), Class: classIN, Ttl: set.TTL}
		for _, data := range set.Data {
			header.Rdlength = uint16(len(data))
			rrs = append(rrs, record(header, []byte(data)))
		}
	}
	return rrs
}

// record decodes only the types whose names can be compressed. All others go out byte for byte.
func record(header dns.RR_Header, data []byte) dns.RR {
	switch header.Rrtype {
	case dns.TypeNS, dns.TypeCNAME, dns.TypePTR, dns.TypeMX, dns.TypeSOA:
		if rr, _, err := dns.UnpackRRWithHeader(header, data, 0); err == nil {
			return rr
		}
	}
	return &dns.RFC3597{Hdr: header, Rdata: hex.EncodeToString(data)}
}

func (r *Response) opt(q *Query) *dns.OPT {
	opt := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}}
	opt.SetUDPSize(r.Size)
	opt.SetDo(q.DNSSEC)
	opt.SetCo(r.Compact)
	if q.subnetOption != nil {
		opt.Option = append(opt.Option, &dns.EDNS0_SUBNET{
			Family: binary.BigEndian.Uint16(q.subnetOption), Address: q.Subnet.Addr().AsSlice(),
			SourceNetmask: uint8(q.Subnet.Bits()), SourceScope: r.Scope,
		})
	}
	if r.Cookie != nil {
		opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Cookie: hex.EncodeToString(r.Cookie)})
	}
	if r.NSID != "" {
		opt.Option = append(opt.Option, &dns.EDNS0_NSID{Nsid: hex.EncodeToString([]byte(r.NSID))})
	}
	if r.Keepalive != 0 {
		opt.Option = append(opt.Option, &dns.EDNS0_TCP_KEEPALIVE{Timeout: r.Keepalive})
	}
	if f := r.Failure; f != nil && f.Text != "" {
		opt.Option = append(opt.Option, &dns.EDNS0_EDE{InfoCode: f.Info, ExtraText: f.Text})
	}
	return opt
}
