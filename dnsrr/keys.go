package dnsrr

import (
	"fmt"
	"slices"

	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/internal/base/diag"
	"fingerpost/zones"
)

func (z *zone) addKeys(stateDir string, dryRun bool, problems *diag.List) {
	if !z.config.DNSSEC {
		return
	}
	keys, err := readKeys(z.config, z.Origin(), stateDir)
	if err == nil && keys == nil {
		keys, err = makeKey(z.config, z.Origin(), stateDir, dryRun)
	}
	if err != nil {
		problems.Errorf(z.config.Pos, z.config.Element, "the zone %s cannot be signed: %v", z.Origin(), err)
		return
	}
	z.signer = dnssec.NewSigner(keys)
	z.Zone = z.signer.Publish(z.file)
}

// readKeys returns the keys that the configuration names, else those made earlier, else none.
func readKeys(config ZoneConfig, origin zones.Name, stateDir string) (keys []*zones.Key, err error) {
	paths := config.Keys
	if len(paths) == 0 {
		if paths, err = dnssec.StoredKeys(dnssec.KeyDirectory(stateDir, origin)); err != nil {
			return nil, err
		}
	}
	for _, path := range paths {
		key, err := zones.ReadKey(dnssec.KeyFiles(path))
		if err != nil {
			return nil, err
		}
		if owner := key.DNSKEY().Name; owner != origin {
			return nil, fmt.Errorf("%s is a key for %s", path, owner)
		}
		if slices.ContainsFunc(keys, func(other *zones.Key) bool { return slices.Equal(other.DNSKEY().Data, key.DNSKEY().Data) }) {
			return nil, fmt.Errorf("the key %s is listed twice", path)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func makeKey(config ZoneConfig, origin zones.Name, stateDir string, dryRun bool) ([]*zones.Key, error) {
	key, err := zones.GenerateKey(origin)
	if err != nil || dryRun {
		return []*zones.Key{key}, err
	}
	if err := dnssec.StoreKey(dnssec.KeyDirectory(stateDir, origin), key); err != nil {
		return nil, fmt.Errorf("keeping its new key: %w", err)
	}
	// Another process may have stored its key first.
	return readKeys(config, origin, stateDir)
}

// DS returns, as lines of a zone file, the DS records that the parent of a signed zone should publish. It
// makes no key: one made by another user than the server's would be unreadable to it.
func DS(config ZoneConfig, stateDir string) ([]string, error) {
	origin, err := zones.ParseName(config.Origin)
	if err != nil {
		return nil, err
	}
	keys, err := readKeys(config, origin, stateDir)
	if err != nil {
		return nil, err
	}
	if keys == nil {
		return nil, fmt.Errorf("the zone %s has no key yet: the server makes it when it first loads the zone", origin)
	}
	var lines []string
	for _, key := range dnssec.NewSigner(keys).EntryPoints() {
		lines = append(lines, key.DS().Text()...)
	}
	return lines, nil
}
