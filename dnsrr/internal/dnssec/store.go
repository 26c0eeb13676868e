package dnssec

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"fingerpost/internal/base/atomicfile"
	"fingerpost/zones"
)

// KeyFiles returns the two files of a key in BIND's format. The path may name either, or leave the ending out.
func KeyFiles(path string) (public, private string) {
	base := strings.TrimSuffix(strings.TrimSuffix(path, ".key"), ".private")
	return base + ".key", base + ".private"
}

// KeyDirectory is where the key made for a zone is kept, in BIND's format.
func KeyDirectory(stateDir string, origin zones.Name) string {
	return filepath.Join(stateDir, "dnssec", "zone-"+strings.ReplaceAll(strings.TrimSuffix(origin.String(), "."), "/", "%2F"))
}

// StoredKeys lists the keys in a zone's directory: none if it is not there. A directory without a key is an
// error, since a new key in place of a lost one would make the zone fail validation.
func StoredKeys(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), ".key") {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	if paths == nil {
		return nil, fmt.Errorf("%s has lost its key: restore it, or remove the directory to get a new key, which needs a new DS record", dir)
	}
	return paths, nil
}

// StoreKey makes dir, with key in it, in one step. If another process is first, its key stays.
func StoreKey(dir string, key *zones.Key) error {
	parent := filepath.Dir(dir)
	if err := os.MkdirAll(parent, 0o700); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(parent, ".new-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	name, public, private := key.Marshal()
	publicPath, privatePath := KeyFiles(filepath.Join(draft, name))
	if err := errors.Join(atomicfile.Write(publicPath, public, 0o600), atomicfile.Write(privatePath, private, 0o600)); err != nil {
		return err
	}
	if err := os.Rename(draft, dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	handle, err := os.Open(parent)
	if err != nil {
		return err
	}
	defer handle.Close()
	return handle.Sync()
}
