package config

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/hostname"
)

// HostPatterns lists hosts. Each entry is a name, a name with a port, or "*.suffix".
type HostPatterns []string

// Covers reports whether the list has a host, which is given without its port and with it.
func (p HostPatterns) Covers(name, authority string) bool {
	return slices.ContainsFunc(p, func(entry string) bool {
		suffix, wild := strings.CutPrefix(entry, "*")
		return entry == name || entry == authority || wild && strings.HasPrefix(suffix, ".") && strings.HasSuffix(name, suffix)
	})
}

// ReadHostPattern returns an entry of HostPatterns as the metadata spells hosts.
func ReadHostPattern(entry string) (string, error) {
	if entry == "*" {
		return "", errors.New("leave hosts out to allow them all")
	}
	suffix, wild := strings.CutPrefix(strings.TrimSpace(entry), "*.")
	host, err := hostname.Parse(suffix)
	switch {
	case err != nil && strings.Contains(suffix, "*"):
		return "", errors.New(`a wildcard is a whole first label, as in "*.example.com"`)
	case err != nil:
		return "", err
	case !wild:
		return host.Authority, nil
	case host.Port != 0 || host.Addr.IsValid():
		return "", errors.New(`a wildcard is followed by a name alone, as in "*.example.com"`)
	}
	return "*." + host.Name, nil
}

// readHosts respells the dCDN's hosts. An entry that is no host stays as it is, and so covers nothing.
func (d *DCDN) readHosts(problems *diag.List) {
	for i, entry := range d.Hosts {
		if refuseList(&d.Place, "hosts", entry, problems) {
			continue
		}
		if pattern, err := ReadHostPattern(entry); err == nil {
			d.Hosts[i] = pattern
		}
	}
}

// readOriginWrites respells the hosts of origin-writes as the metadata does.
func (c *Cache) readOriginWrites(problems *diag.List) {
	for i, entry := range c.OriginWrites {
		if entry == "" || refuseList(&c.Place, "origin-writes", entry, problems) {
			continue
		}
		host, err := hostname.Parse(strings.TrimSpace(entry))
		if err != nil {
			c.Errorf(problems, "origin-writes", "%q is not a host: %v", entry, err)
			continue
		}
		c.OriginWrites[i] = host.Authority
	}
}

// refuseList reports several hosts that were written as one value, and shows them as a YAML list.
func refuseList(section *Place, key, entry string, problems *diag.List) bool {
	hosts := strings.Fields(strings.NewReplacer(",", " ", ";", " ").Replace(entry))
	if len(hosts) < 2 && !strings.ContainsAny(entry, ",;") {
		return false
	}
	for i, host := range hosts {
		hosts[i] = strconv.Quote(host)
	}
	section.Errorf(problems, key, "%q is one value, not a list; write %s: [%s]", entry, key, strings.Join(hosts, ", "))
	return true
}
