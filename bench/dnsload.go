//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"
)

// dnsPorts is the number of source ports, each with one query open. With more on a port, a server could send several
// replies in one call by UDP segmentation offload, which real traffic would not let it do.
const dnsPorts = 128

// dnsExtras are what queries carry beside their subnet.
type dnsExtras struct{ cookie, dnssecOK, wantSignature bool }

func dnsWork(t *table, extras dnsExtras) workload {
	next := t.inTurn()
	return workload{socketType: unix.SOCK_DGRAM, sockets: dnsPorts, converse: func() conversation {
		return &dnsConversation{dnsExtras: extras, next: next}
	}}
}

type dnsConversation struct {
	dnsExtras
	next   func() client
	id     uint16
	client client
	// serverCookie is sent back, as a resolver would, for the server to verify.
	serverCookie []byte
}

const (
	// queryBody follows the id: no flags, a question for videoHost's A, and the start of an OPT record for 1232 bytes.
	queryBody = "\x00\x00\x00\x01\x00\x00\x00\x00\x00\x01" + "\x05video\x04ucdn\x07example\x03com\x00\x00\x01\x00\x01" + "\x00\x00\x29\x04\xd0\x00\x00"
	// subnetOption begins an ECS option for an IPv4 /24. The scope and three bytes of address follow.
	subnetOption = "\x00\x08\x00\x07\x00\x01\x18"
	clientCookie = "8 bytes!"
)

func (c *dnsConversation) ask(dst []byte) []byte {
	c.id++
	c.client = c.next()
	dst = append(binary.BigEndian.AppendUint16(dst, c.id), queryBody...)
	var flags byte
	if c.dnssecOK {
		flags = 0x80
	}
	dst = append(dst, flags, 0, 0, 0)
	options := len(dst)
	dst = append(append(dst, subnetOption+"\x00"...), c.client.addr[:3]...)
	if c.cookie {
		dst = append(dst, 0, 10, 0, byte(len(clientCookie)+len(c.serverCookie)))
		dst = append(append(dst, clientCookie...), c.serverCookie...)
	}
	dst[options-1] = byte(len(dst) - options)
	return dst
}

func (c *dnsConversation) hear(reply []byte) (bool, error) {
	if fault := c.check(reply); fault != "" {
		return false, fmt.Errorf("the reply for %v, of target %d, %s: %q", c.client.addr, c.client.target, fault, reply)
	}
	return true, nil
}

func (c *dnsConversation) check(reply []byte) (fault string) {
	const authoritativeAnswer = 0x8400
	records := uint16(1)
	if c.wantSignature {
		records++
	}
	if len(reply) < 12 || binary.BigEndian.Uint16(reply) != c.id ||
		binary.BigEndian.Uint16(reply[2:]) != authoritativeAnswer || binary.BigEndian.Uint16(reply[6:]) != records {
		return "has the wrong header"
	}
	var name [16]byte
	if !bytes.Contains(reply, append(strconv.AppendInt(append(name[:0], 't'), int64(c.client.target), 10), "\x04dcdn"...)) {
		return "names another target"
	}
	if _, echo, _ := bytes.Cut(reply, []byte(subnetOption)); len(echo) < 4 || echo[0] == 0 || !bytes.Equal(echo[1:4], c.client.addr[:3]) {
		return "lacks the subnet or its scope"
	}
	if c.cookie {
		_, rest, _ := bytes.Cut(reply, []byte("\x00\x0a\x00\x18"+clientCookie))
		if len(rest) < 16 {
			return "lacks a server cookie"
		}
		c.serverCookie = append(c.serverCookie[:0], rest[:16]...)
	}
	return ""
}
