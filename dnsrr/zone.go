package dnsrr

import (
	"encoding/binary"
	"errors"

	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/internal/base/diag"
	"fingerpost/zones"
)

// zone is one zone being served.
type zone struct {
	config ZoneConfig
	// file is the zone as it was read, which the next Load reuses if it can. It is nil if err is not.
	file *zones.Zone
	err  error
	// Zone is file with its keys and, in a State, its routed hosts.
	*zones.Zone
	negativeSOA zones.RRset
	signer      *dnssec.Signer // nil if the zone is not signed
	// hasChildren says that some of the names below it belong to another zone of this server.
	hasChildren bool
}

func (z *zone) read(origin zones.Name, previous *Authority) {
	var old *zone
	if previous != nil {
		old = previous.zones[origin]
	}
	if old != nil && old.config.File == z.config.File && !old.file.Changed() {
		z.file = old.file
	} else {
		z.file, z.err = zones.Load(z.config.Origin, z.config.File)
		if z.err != nil {
			return
		}
	}
	z.Zone, z.negativeSOA = z.file, z.file.NegativeSOA()
}

// report adds the errors and warnings of the zone's files.
func (z *zone) report(problems *diag.List) {
	found, inFiles := errors.AsType[zones.Problems](z.err)
	if z.err == nil {
		found = z.file.Warnings()
	} else if !inFiles {
		problems.AddError(z.config.Pos, z.config.Element, z.err)
	}
	for _, p := range found {
		problems.Add(diag.Diagnostic{Position: diag.Position{File: p.File, Line: p.Line, Column: p.Column}, Warning: p.Warning, Message: p.Reason})
	}
}

// occluder returns the delegation at or above name, or the DNAME above it, that keeps z from answering for it.
func (z *zone) occluder(name zones.Name) *zones.RRset {
	var result zones.Result
	// A query for this type follows no alias.
	z.Lookup(&result, name, zones.TypeCNAME)
	if result.Outcome == zones.Delegated {
		return &result.Authority[0]
	}
	return zones.Find(result.Answer, zones.TypeDNAME)
}

// closestZone returns the zone with the longest origin that holds name, or nil.
func closestZone(all map[zones.Name]*zone, name zones.Name) *zone {
	for {
		if z := all[name]; z != nil || name == zones.Root {
			return z
		}
		name = name.Parent()
	}
}

// zoneOf returns a host's name and the zone that holds it, or nil.
func zoneOf(all map[zones.Name]*zone, host string) (zones.Name, *zone) {
	name, err := zones.ParseName(host)
	if err != nil {
		return "", nil
	}
	return name, closestZone(all, name)
}

// impliedZone stands in for the zone of a host on a server that has none. It holds only the SOA record that
// a NODATA needs.
func impliedZone(name zones.Name, ttl uint32) *zone {
	const serial, refresh, retry, expire = 1, 3600, 600, 604800
	data := []byte(name + zones.Root)
	for _, field := range []uint32{serial, refresh, retry, expire, ttl} {
		data = binary.BigEndian.AppendUint32(data, field)
	}
	return &zone{negativeSOA: zones.RRset{Name: name, Type: zones.TypeSOA, TTL: ttl, Data: []string{string(data)}}}
}
