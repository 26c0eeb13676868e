// Package wire reads DNS queries and writes responses, in two ways that must agree.
//
// Query.Read and Response.Write are the tuned path: they work in place, allocate nothing, and give up on
// anything unusual. Query.Unpack and Response.Pack go through miekg/dns and handle everything.
package wire

import (
	"net/netip"
	"strconv"

	"fingerpost/zones"
)

const (
	headerSize = 12
	// MinSize is the size of message that every client accepts over UDP.
	MinSize = 512
	// MaxSize is the largest message that TCP can carry.
	MaxSize = 65535
	// MaxNSID keeps the longest question with every EDNS option inside MinSize.
	MaxNSID = 100

	classIN  = 1
	classANY = 255
	typeOPT  = 41

	flagResponse      = 1 << 15
	flagOpcode        = 0xf << 11
	flagAuthoritative = 1 << 10
	flagTruncated     = 1 << 9
	flagRecursion     = 1 << 8
	flagNoChecking    = 1 << 4

	ednsDNSSEC  = 1 << 15
	ednsCompact = 1 << 14

	optionNSID      = 3
	optionSubnet    = 8
	optionCookie    = 10
	optionKeepalive = 11
	optionError     = 15
)

// Rcode is a response code, with its EDNS extension.
type Rcode uint8

// The response codes that this server sends.
const (
	NoError   Rcode = 0
	FormErr   Rcode = 1
	ServFail  Rcode = 2
	NXDomain  Rcode = 3
	NotImp    Rcode = 4
	Refused   Rcode = 5
	YXDomain  Rcode = 6
	NotAuth   Rcode = 9
	BadVers   Rcode = 16
	BadCookie Rcode = 23
)

// Rcodes lists every response code above.
var Rcodes = [...]Rcode{NoError, FormErr, ServFail, NXDomain, NotImp, Refused, YXDomain, NotAuth, BadVers, BadCookie}

var rcodeNames = [...]string{
	NoError: "NOERROR", FormErr: "FORMERR", ServFail: "SERVFAIL", NXDomain: "NXDOMAIN", NotImp: "NOTIMP",
	Refused: "REFUSED", YXDomain: "YXDOMAIN", NotAuth: "NOTAUTH", BadVers: "BADVERS", BadCookie: "BADCOOKIE",
}

func (r Rcode) String() string {
	if int(r) < len(rcodeNames) && rcodeNames[r] != "" {
		return rcodeNames[r]
	}
	return "RCODE" + strconv.Itoa(int(r))
}

// Failure is a response code with an Extended DNS Error (RFC 8914), which is sent if Text is not empty.
type Failure struct {
	Rcode Rcode
	Info  uint16
	Text  string // up to 60 bytes, so that it fits in MinSize
}

// Query is a question with its EDNS options. It points into the packet that it was read from.
type Query struct {
	// Failure is set if the message can only be turned down.
	Failure *Failure

	// Name is in wire format and lower case; it is empty if the message has no question.
	Name []byte
	Type zones.Type

	EDNS bool
	// Size is the largest response that the client accepts over UDP.
	Size int
	// DNSSEC and Compact are the DO and CO flags.
	DNSSEC, Compact bool
	// Subnet is the client subnet (RFC 7871), if the query has one.
	Subnet netip.Prefix
	// Cookie is the COOKIE option, not yet checked, or nil.
	Cookie                    []byte
	WantsNSID, WantsKeepalive bool

	id, flags    uint16
	class        uint16
	question     []byte // as sent, in its own letter case
	subnetOption []byte
	signature    *transactionSignature
}

// NameBuffer is the space into which a Query's Name is folded.
type NameBuffer [255]byte

// Response is what to say to a Query. Reset keeps its sections' memory.
type Response struct {
	Rcode                    Rcode
	Authoritative, Truncated bool
	// Failure, if set, adds its Extended DNS Error.
	Failure *Failure

	// Packed, if set, stands for all three sections.
	Packed                        *Packed
	Answer, Authority, Additional []zones.RRset

	// The rest is sent only to a client that uses EDNS.

	Size    uint16
	Compact bool
	Scope   uint8
	Cookie  []byte
	NSID    string
	// Keepalive is the TCP idle timeout in tenths of a second; 0 leaves the option out.
	Keepalive uint16
}

// Reset empties the response.
func (r *Response) Reset() {
	r.Rcode, r.Authoritative, r.Truncated, r.Failure = NoError, false, false, nil
	r.Compact, r.Scope, r.Cookie, r.NSID, r.Keepalive = false, 0, nil, "", 0
	r.dropRecords()
}

func (r *Response) dropRecords() {
	r.Packed, r.Answer, r.Authority, r.Additional = nil, r.Answer[:0], r.Authority[:0], r.Additional[:0]
}

// Fail replaces whatever the response says with an error.
func (r *Response) Fail(failure *Failure) {
	r.dropRecords()
	r.Rcode, r.Failure, r.Authoritative = failure.Rcode, failure, false
}

// Truncate drops the records, and tells the client to ask again over TCP.
func (r *Response) Truncate() {
	r.dropRecords()
	r.Truncated = true
}

// Packed is an answer and an authority section, packed once for every query about one name.
type Packed struct {
	Answer, Authority []zones.RRset

	bytes                []byte
	answers, authorities uint16
}

// NewPacked packs the sections of a response to questions about name.
func NewPacked(name zones.Name, answer, authority []zones.RRset) Packed {
	p := Packed{Answer: answer, Authority: authority}
	c := compression{owners: []byte(name)}
	p.bytes, p.answers = c.appendSection(nil, answer, MaxSize)
	p.bytes, p.authorities = c.appendSection(p.bytes, authority, MaxSize)
	return p
}
