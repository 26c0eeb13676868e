package live

import (
	"maps"
	"time"

	"fingerpost/internal/base/timing"
	"fingerpost/internal/base/watch"
	"fingerpost/internal/control/config"
)

// watchInterval is the time between looks at the files. A file is read only when it
// looks the same twice, since one that is being written may be valid and yet not whole.
const watchInterval = 500 * time.Millisecond

func (s *System) watchFiles() {
	// seen is how each changed part's files looked last time, and refused how they looked when it was refused.
	seen, refused := map[string]watch.Stamps{}, map[string]watch.Stamps{}
	for pause := watchInterval; timing.Sleep(s.ctx, pause); {
		began, state := time.Now(), s.State()
		var settled []part
		news := false
		for _, p := range partsOf(state.Config()) {
			files := maps.Clone(state.in.stamps[p.name])
			maps.Copy(files, refused[p.name])
			now := files.Again()
			if now.Equal(state.in.stamps[p.name]) {
				delete(refused, p.name)
			} else if now.Equal(seen[p.name]) {
				settled, news = append(settled, p), news || !now.Equal(refused[p.name])
			}
			seen[p.name] = now
		}
		// With very many files, looking at them may take no more than a fiftieth of the time.
		pause = min(max(watchInterval, 50*time.Since(began)), 10*time.Second)
		if news {
			s.rereadSettled(state.Config(), settled, refused)
		}
	}
}

// rereadSettled tries the parts together, since they may depend on each other, and then each alone.
func (s *System) rereadSettled(c *config.Config, settled []part, refused map[string]watch.Stamps) {
	defer releaseAfter(time.Now())
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.State().Config() != c || s.frozen {
		return
	}
	reread := func(parts ...part) error {
		in := s.State().in.clone()
		err := in.read(s.ctx, parts).Err()
		if err == nil {
			err = s.apply(in)
		}
		for _, p := range parts {
			if err == nil {
				delete(refused, p.name)
				s.record(p.name, byFile, nil)
			} else {
				refused[p.name] = s.State().in.stamps[p.name].Again()
				maps.Copy(refused[p.name], in.stamps[p.name])
			}
		}
		return err
	}
	before := s.State().in.credentials
	if len(settled) == 1 || reread(settled...) != nil {
		for _, p := range settled {
			if err := reread(p); err != nil {
				s.record(p.name, byFile, err)
			}
		}
	}
	if s.State().in.credentials != before {
		s.follow()
	}
}
