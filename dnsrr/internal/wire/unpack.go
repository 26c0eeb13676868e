package wire

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"fingerpost/zones"
)

var (
	malformed     = &Failure{Rcode: FormErr}
	badSubnet     = &Failure{FormErr, dns.ExtendedErrorCodeOther, "malformed client subnet option"}
	badVersion    = &Failure{Rcode: BadVers}
	unknownKey    = &Failure{Rcode: NotAuth}
	unknownOpcode = &Failure{Rcode: NotImp}
	readOnly      = &Failure{Refused, dns.ExtendedErrorCodeNotSupported, "zones come from files: no UPDATE or NOTIFY"}
	otherClass    = &Failure{Refused, dns.ExtendedErrorCodeNotSupported, "only class IN is served"}
)

// transactionSignature is a query's TSIG record. This server has no keys, and must say so in kind.
type transactionSignature struct{ *dns.TSIG }

// Unpack reads any packet. It returns false for one that must not be answered: a response, or a scrap.
func (q *Query) Unpack(packet []byte, name *NameBuffer) bool {
	var header dns.Msg
	if len(packet) < headerSize || header.Unpack(packet[:headerSize]) != nil || header.Response {
		return false
	}
	*q = Query{id: header.Id, flags: binary.BigEndian.Uint16(packet[2:]), Size: MinSize}
	failure := q.unpackSections(packet, name)
	switch {
	case failure == badVersion:
	case header.Opcode == dns.OpcodeUpdate || header.Opcode == dns.OpcodeNotify:
		failure = readOnly
	case header.Opcode != dns.OpcodeQuery:
		failure = unknownOpcode
	case failure != nil:
	case q.question != nil && q.class != classIN && q.class != classANY:
		failure = otherClass
	}
	if q.signature != nil {
		failure = unknownKey
	}
	q.Failure = failure
	return true
}

// unpackSections walks the message itself. Msg.Unpack would forgive missing and stray bytes, and fail on
// options that this server has to ignore.
func (q *Query) unpackSections(packet []byte, name *NameBuffer) *Failure {
	count := func(section int) int { return int(binary.BigEndian.Uint16(packet[4+2*section:])) }
	offset := headerSize
	for range count(0) {
		text, end, err := dns.UnpackDomainName(packet, offset)
		if offset = end + 4; err != nil || offset > len(packet) {
			return malformed
		}
		if count(0) == 1 && !q.setQuestion(text, packet[end:offset], name) {
			return malformed
		}
	}
	var failure *Failure
	for left := count(1) + count(2) + count(3); left > 0; left-- {
		header, data, end := unpackRecord(packet, offset)
		switch {
		case end == 0:
			return malformed
		case header.Rrtype == dns.TypeOPT && (q.EDNS || header.Name != "." || left > count(3)):
			q.EDNS = true
			return malformed
		case header.Rrtype == dns.TypeOPT:
			failure = q.unpackOPT(&dns.OPT{Hdr: header}, data)
		case header.Rrtype == dns.TypeTSIG:
			rr, _, _ := dns.UnpackRR(packet, offset)
			tsig, ok := rr.(*dns.TSIG)
			if !ok || tsig.Algorithm == "" || left > min(1, count(3)) {
				return malformed
			}
			q.signature = &transactionSignature{tsig}
		}
		offset = end
	}
	if offset != len(packet) || count(0) > 1 {
		return malformed
	}
	return failure
}

func (q *Query) setQuestion(text string, typeAndClass []byte, name *NameBuffer) bool {
	asSent := make([]byte, len(name))
	length, err := dns.PackDomainName(text, asSent, 0, nil, false)
	if err != nil {
		return false
	}
	if _, err = dns.PackDomainName(dns.CanonicalName(text), name[:], 0, nil, false); err != nil {
		return false
	}
	q.question, q.Name = slices.Concat(asSent[:length], typeAndClass), name[:length]
	q.Type, q.class = zones.Type(binary.BigEndian.Uint16(typeAndClass)), binary.BigEndian.Uint16(typeAndClass[2:])
	return true
}

// unpackRecord leaves the record's data as it is. The end is 0 if the record is cut short.
func unpackRecord(packet []byte, offset int) (header dns.RR_Header, data []byte, end int) {
	name, offset, err := dns.UnpackDomainName(packet, offset)
	if err != nil || len(packet)-offset < 10 {
		return header, nil, 0
	}
	fields := packet[offset:]
	header = dns.RR_Header{
		Name: name, Rrtype: binary.BigEndian.Uint16(fields), Class: binary.BigEndian.Uint16(fields[2:]),
		Ttl: binary.BigEndian.Uint32(fields[4:]), Rdlength: binary.BigEndian.Uint16(fields[8:]),
	}
	if end = offset + 10 + int(header.Rdlength); end > len(packet) {
		return header, nil, 0
	}
	return header, packet[offset+10 : end], end
}

func (q *Query) unpackOPT(opt *dns.OPT, options []byte) *Failure {
	q.EDNS, q.DNSSEC, q.Compact, q.Size = true, opt.Do(), opt.Co(), max(MinSize, int(opt.UDPSize()))
	if opt.Version() != 0 {
		return badVersion
	}
	for len(options) > 0 {
		code, value, rest, ok := cutOption(options)
		if !ok {
			return malformed
		}
		switch code {
		case dns.EDNS0SUBNET:
			subnet, ok := unpackSubnet(options[:4+len(value)])
			if !ok || q.subnetOption != nil {
				q.Subnet, q.subnetOption = netip.Prefix{}, nil
				return badSubnet
			}
			q.Subnet, q.subnetOption = subnet, value
		case dns.EDNS0COOKIE:
			if q.Cookie == nil { // only the first counts (RFC 7873 section 5.2)
				q.Cookie = value
			}
		case dns.EDNS0NSID:
			q.WantsNSID = true
		case dns.EDNS0TCPKEEPALIVE:
			q.WantsKeepalive = true
		}
		options = rest
	}
	return nil
}

// unpackSubnet reads an ECS option. The library checks neither the address's length nor stray bits, but
// it writes neither mistake, so an option is well formed if it packs back to the same bytes.
func unpackSubnet(option []byte) (netip.Prefix, bool) {
	rr, _, err := dns.UnpackRRWithHeader(dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Rdlength: uint16(len(option))}, option, 0)
	opt, ok := rr.(*dns.OPT)
	if err != nil || !ok {
		return netip.Prefix{}, false
	}
	subnet, ok := opt.Option[0].(*dns.EDNS0_SUBNET)
	again := make([]byte, dns.Len(opt))
	end, err := dns.PackRR(opt, again, 0, nil, false)
	if !ok || err != nil || subnet.SourceScope != 0 || !bytes.Equal(again[end-int(opt.Hdr.Rdlength):end], option) {
		return netip.Prefix{}, false
	}
	addr, _ := netip.AddrFromSlice(subnet.Address)
	if subnet.Family != 2 { // family 0, with no bits, is how some clients opt out
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, int(subnet.SourceNetmask)), true
}
