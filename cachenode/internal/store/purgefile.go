package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"fingerpost/internal/base/atomicfile"
)

// purgeFile is a purge on disk, where it stays until a sweep has applied it to every file.
type purgeFile struct {
	Version int   `json:"version"`
	Epoch   Epoch `json:"epoch"`
	Purge
	Paths []string `json:"paths,omitempty"`
	// name is the file's name in the purges directory.
	name string
}

func purgeFileName(epoch Epoch) string { return fmt.Sprintf("%016x.json", uint64(epoch)) }

func (s *Store) savePurge(p *purgeFile) error {
	if s.disk == nil {
		return nil
	}
	text, err := json.Marshal(p)
	if err != nil {
		return err
	}
	path := filepath.Join(s.disk.dir, purgesDir, p.name)
	// On a full disk objects give way to the purge. A fill may take the room first, so it has several tries.
	const tries, room = 8, 1 << 20
	for range tries {
		if err = withDir(path, func() error { return atomicfile.Write(path, text, 0o600) }); err == nil {
			return nil
		}
		s.disk.writeFailed(path, err, room+int64(len(text)))
	}
	return fmt.Errorf("the purge is in force but may not outlast a restart: %w", err)
}

// readPurges puts in force the purges on disk that this process has not seen.
func (s *Store) readPurges() error {
	dir := filepath.Join(s.disk.dir, purgesDir)
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot read the cache's pending purges: %w", err)
	}
	for _, f := range files {
		if s.purges.hasFile(f.Name()) || filepath.Ext(f.Name()) != ".json" {
			continue
		}
		p, compiled, err := readPurge(filepath.Join(dir, f.Name()))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			// What it selected is unknown, and purged content must not come back.
			s.faults.report("a pending purge is unreadable, so everything is purged", filepath.Join(dir, f.Name()), err)
			p = &purgeFile{Version: formatVersion, Purge: Purge{Patterns: []Pattern{{Pattern: "*"}}}}
			compiled, _ = compilePurge(p)
		}
		// One that the old process takes during an upgrade must cover this run's entries too.
		if s.disk.counted.Load() {
			p.Epoch = 0
		}
		renumbered := p.Epoch == 0
		p.name = f.Name()
		s.enforce(p, compiled)
		if renumbered {
			if err := s.savePurge(p); err != nil {
				s.faults.report("cannot write to the disk cache", dir, err)
			}
		}
	}
	return nil
}

func readPurge(path string) (*purgeFile, *compiledPurge, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, nil, err
	}
	file := new(purgeFile)
	if err := json.Unmarshal(text, file); err != nil {
		return nil, nil, err
	}
	if file.Version != formatVersion {
		return nil, nil, fmt.Errorf("its format is version %d, and this program reads version %d", file.Version, formatVersion)
	}
	compiled, err := compilePurge(file)
	return file, compiled, err
}
