package flatten

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"fingerpost/zones"
)

const (
	timeout = 2 * time.Second
	// maxAddresses keeps an answer from a dCDN's name server from making ours huge.
	maxAddresses = 64
)

// ErrNoSuchName means that the name does not exist, so that its old addresses must not be used.
var ErrNoSuchName = errors.New("the name does not exist")

// Resolve is the Lookup that asks real resolvers, in order, until one answers.
func Resolve(ctx context.Context, resolvers []netip.AddrPort, name string, t zones.Type) (*Addresses, error) {
	query := new(dns.Msg).SetQuestion(dns.Fqdn(name), uint16(t)).SetEdns0(1232, false)
	err := errors.New("no resolver is configured")
	for _, resolver := range resolvers {
		var addresses *Addresses
		if addresses, err = askResolver(ctx, resolver, query); err == nil || errors.Is(err, ErrNoSuchName) {
			return addresses, err
		}
		err = fmt.Errorf("%s: %w", resolver, err)
	}
	return nil, err
}

func askResolver(ctx context.Context, resolver netip.AddrPort, query *dns.Msg) (*Addresses, error) {
	reply, err := exchange(ctx, "udp", resolver, query)
	if err == nil && reply.Truncated {
		reply, err = exchange(ctx, "tcp", resolver, query)
	}
	question := query.Question[0]
	switch {
	case err != nil:
		return nil, err
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return nil, fmt.Errorf("it answered %s", dns.RcodeToString[reply.Rcode])
	case len(reply.Question) != 1 || !strings.EqualFold(reply.Question[0].Name, question.Name) || reply.Question[0].Qtype != question.Qtype:
		return nil, errors.New("it answered another question")
	case reply.Rcode == dns.RcodeNameError:
		return nil, ErrNoSuchName
	}
	return addressesIn(reply, question)
}

func exchange(ctx context.Context, network string, resolver netip.AddrPort, query *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: timeout}
	conn, err := client.DialContext(ctx, resolver.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// The library heeds a context's deadline, but not its cancellation.
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(ctx, query, conn)
	return reply, err
}

// addressesIn follows the reply's aliases, and takes the lowest TTL on the way.
func addressesIn(reply *dns.Msg, question dns.Question) (*Addresses, error) {
	found := &Addresses{TTL: math.MaxInt32}
	name := question.Name
	for _, rr := range reply.Answer {
		header := rr.Header()
		if !strings.EqualFold(header.Name, name) || header.Rrtype != question.Qtype && header.Rrtype != dns.TypeCNAME {
			continue
		}
		if header.Rdlength == 0 {
			return nil, errors.New("it sent an empty record")
		}
		found.TTL = min(found.TTL, header.Ttl)
		switch rr := rr.(type) {
		case *dns.CNAME:
			name = rr.Target
		case *dns.A:
			found.Data = append(found.Data, string(rr.A.To4()))
		case *dns.AAAA:
			found.Data = append(found.Data, string(rr.AAAA))
		}
	}
	if found.Data != nil {
		// In one order, so that a resolver which rotates them costs no new signature.
		slices.Sort(found.Data)
		found.Data = slices.Compact(found.Data)
		found.Data = found.Data[:min(len(found.Data), maxAddresses)]
		return found, nil
	}
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok {
			found.TTL = min(found.TTL, soa.Hdr.Ttl, soa.Minttl)
			return found, nil
		}
	}
	if !reply.RecursionAvailable {
		return nil, errors.New("it does not offer recursion")
	}
	found.TTL = min(found.TTL, uint32(maxRetry.Seconds()))
	return found, nil
}
