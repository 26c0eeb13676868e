package system

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/panics"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
)

// configPart is the configuration's name in the journal.
const configPart = "configuration"

// Reload reads the configuration and all that it names again. If it is refused, the error is a diag.List.
func (s *System) Reload() error {
	defer live.ReleaseMemory(time.Now())
	err := panics.Catch(s.reload)
	s.journal.Record(configPart, journal.ByReload, err)
	if err == nil {
		s.awaitFirstPulls()
	}
	return err
}

func (s *System) reload() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.live.Frozen() {
		return live.ErrFrozen
	}
	running := s.Config()
	problems := s.replaceConfig(running)
	switch {
	case !problems.HasErrors():
		s.journal.ForgetAll(journal.ByFile)
		if s.Fleet != nil {
			s.Fleet.Retry()
		}
		return nil
	case s.live.Frozen():
		return live.ErrFrozen
	}
	// Log rotation must not wait for somebody to mend the configuration.
	if reopened, _ := openLogs(running); reopened != nil {
		s.logs.switchTo(reopened)
	}
	return problems
}

func (s *System) replaceConfig(running *config.Config) diag.List {
	c, problems := config.Load(running.Pos.File)
	if c != nil {
		problems.Add(c.CheckReload(running)...)
	}
	if problems.HasErrors() {
		return problems
	}
	draft, problems := s.rehearse(s.ctx, c, problems)
	if draft == nil {
		return problems
	}
	return s.commitConfig(c, draft)
}

// rehearse reads and builds all that c names. If that fails, the list has every error and warning.
func (s *System) rehearse(ctx context.Context, c *config.Config, warnings diag.List) (*live.Draft, diag.List) {
	reading := s.live.Inputs().ReadAll(ctx, c, warnings)
	if reading.Problems.HasErrors() {
		return nil, reading.Problems
	}
	draft, err := s.live.Rehearse(live.Change{Edit: reading.ApplyTo})
	if err != nil {
		var found diag.List
		found.AddError(diag.Position{}, "", err)
		return nil, diag.Distinct(reading.Problems, found)
	}
	return draft, nil
}

// commitConfig makes a rehearsed configuration live, with the logs that it names.
func (s *System) commitConfig(c *config.Config, draft *live.Draft) diag.List {
	opened, problems := openLogs(c)
	if opened == nil {
		return problems
	}
	if _, err := draft.Commit(); err != nil {
		opened.close()
		key := ""
		if errors.Is(err, live.ErrNotStored) {
			key = "state-dir"
		}
		c.Report(&problems, key, err)
		return problems
	}
	s.logs.switchTo(opened)
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.Log.Level)) // it is one of the choices
	s.options.Level.Set(level)
	return nil
}
