package live

import (
	"time"

	"fingerpost/internal/control/config"
)

const configPart = "configuration"

// Reload reads the configuration and all that it names again. If it is refused, the error is a diag.List.
func (s *System) Reload() error {
	defer releaseAfter(time.Now())
	firstPulls, err := s.reload()
	s.record(configPart, byReload, err)
	if err == nil {
		firstPulls()
	}
	return err
}

func (s *System) reload() (firstPulls func(), err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.frozen {
		return nil, errFrozen
	}
	running := s.State()
	c, problems := config.Load(running.Config().Pos.File)
	if c != nil {
		problems.Add(c.CheckReload(running.Config())...)
	}
	if !problems.HasErrors() {
		in := running.in.clone()
		in.configWarnings = problems
		var next *State
		if next, problems = s.builder().readAndBuild(s.ctx, in, c, running); next != nil {
			problems = s.commitWithLogs(next)
		}
	}
	if problems.HasErrors() {
		// Log rotation must not wait for somebody to mend the configuration.
		if reopened, _ := openLogs(running.Config()); reopened != nil {
			s.logs.switchTo(reopened)
		}
		return nil, problems
	}
	s.failures.clear(byFile)
	if s.Cluster != nil {
		s.Cluster.Retry()
	}
	return s.follow(), nil
}
