package zones

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// The record types that the DNS library has no name for.
const (
	typeWKS    = 11
	typeNSAP   = 22
	typeA6     = 38
	typeSINK   = 40
	typeDSYNC  = 66
	typeHHIT   = 67
	typeBRID   = 68
	typeDOA    = 259
	typeWALLET = 262
)

var moreTypes = map[Type]string{
	typeWKS: "WKS", typeNSAP: "NSAP", typeA6: "A6", typeSINK: "SINK", typeDSYNC: "DSYNC",
	typeHHIT: "HHIT", typeBRID: "BRID", typeDOA: "DOA", typeWALLET: "WALLET",
}

// parseType reads a mnemonic, or TYPE and a number, in upper case.
func parseType(word string) (Type, bool) {
	if code, ok := dns.StringToType[word]; ok {
		return Type(code), true
	}
	if number, generic := strings.CutPrefix(word, "TYPE"); generic {
		n, err := strconv.ParseUint(number, 10, 16)
		return Type(n), err == nil
	}
	for t, name := range moreTypes {
		if name == word {
			return t, true
		}
	}
	return 0, false
}

func typeNames() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(dns.StringToType)), maps.Values(moreTypes))
	slices.Sort(names)
	return names
}

// mnemonics are the names, in upper case, that may stand for the numbers of one field.
type mnemonics map[string]uint64

var (
	// algorithms has IANA's names and BIND's.
	algorithms = mnemonics{
		"RSAMD5": 1, "DH": 2, "DSA": 3, "RSASHA1": 5, "DSA-NSEC3-SHA1": 6, "NSEC3DSA": 6, "RSASHA1-NSEC3-SHA1": 7, "NSEC3RSASHA1": 7,
		"RSASHA256": 8, "RSASHA512": 10, "ECC-GOST": 12, "ECCGOST": 12, "ECDSAP256SHA256": 13, "ECDSA256": 13,
		"ECDSAP384SHA384": 14, "ECDSA384": 14, "ED25519": 15, "ED448": 16, "INDIRECT": 252, "PRIVATEDNS": 253, "PRIVATEOID": 254,
	}
	digestTypes      = mnemonics{"SHA-1": 1, "SHA1": 1, "SHA-256": 2, "SHA256": 2, "GOST": 3, "SHA-384": 4, "SHA384": 4}
	keyProtocols     = mnemonics{"NONE": 0, "TLS": 1, "EMAIL": 2, "DNSSEC": 3, "IPSEC": 4, "ALL": 255}
	certificateTypes = mnemonics{"PKIX": 1, "SPKI": 2, "PGP": 3, "IPKIX": 4, "ISPKI": 5, "IPGP": 6, "ACPKIX": 7, "IACPKIX": 8, "URI": 253, "OID": 254}
	syncSchemes      = mnemonics{"NOTIFY": 1}
	ipProtocols      = mnemonics{"IP": 0, "ICMP": 1, "TCP": 6, "UDP": 17, "SCTP": 132}

	// services is a fixed list, so that a zone means the same on every machine.
	services = mnemonics{
		"TCPMUX": 1, "ECHO": 7, "DISCARD": 9, "SYSTAT": 11, "DAYTIME": 13, "NETSTAT": 15, "QOTD": 17, "CHARGEN": 19, "FTP-DATA": 20, "FTP": 21,
		"SSH": 22, "TELNET": 23, "SMTP": 25, "MAIL": 25, "TIME": 37, "WHOIS": 43, "TACACS": 49, "DOMAIN": 53, "BOOTPS": 67, "BOOTPC": 68,
		"TFTP": 69, "GOPHER": 70, "FINGER": 79, "HTTP": 80, "WWW": 80, "KERBEROS": 88, "POP3": 110, "SUNRPC": 111, "AUTH": 113, "IDENT": 113,
		"NNTP": 119, "NTP": 123, "NETBIOS-NS": 137, "NETBIOS-DGM": 138, "NETBIOS-SSN": 139, "IMAP": 143, "IMAP2": 143, "SNMP": 161,
		"SNMP-TRAP": 162, "BGP": 179, "LDAP": 389, "HTTPS": 443, "SUBMISSIONS": 465, "EXEC": 512, "LOGIN": 513, "WHO": 513, "SHELL": 514,
		"SYSLOG": 514, "PRINTER": 515, "TALK": 517, "NTALK": 518, "ROUTE": 520, "UUCP": 540, "SUBMISSION": 587, "LDAPS": 636,
		"RSYNC": 873, "FTPS": 990, "IMAPS": 993, "POP3S": 995, "NFS": 2049, "SIP": 5060,
	}

	// keyFlags are those of RFC 2535 section 7.1, and the two that DNSKEY added.
	keyFlags = func() mnemonics {
		flags := mnemonics{
			"NOCONF": 0x4000, "NOAUTH": 0x8000, "NOKEY": 0xc000, "EXTEND": 0x1000,
			"USER": 0, "ZONE": 0x100, "HOST": 0x200, "NTYP3": 0x300, "REVOKE": 0x80, "KSK": 1,
		}
		for _, bit := range []int{2, 4, 5, 8, 9, 10, 11} {
			flags[fmt.Sprint("FLAG", bit)] = 0x8000 >> bit
		}
		for n := range uint64(16) {
			flags[fmt.Sprint("SIG", n)] = n
		}
		return flags
	}()
)
