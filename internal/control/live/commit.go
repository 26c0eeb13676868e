package live

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/transport/httpserve"
)

// apply builds in and makes it live. The caller holds changing.
func (s *System) apply(in *inputs) error {
	if s.frozen {
		return errFrozen
	}
	state, problems := s.builder().build(in, s.State())
	if state == nil {
		return BuildError{problems}
	}
	return s.commit(state)
}

// commit stores what is new in a built state, and swaps it in. The caller holds changing.
func (s *System) commit(next *State) error {
	if err := s.saveDocuments(next); err != nil {
		return err
	}
	previous := s.State()
	next.applyDrains()
	s.swapRouter(previous, next)
	s.swapCache(previous, next)
	s.state.Store(next)
	s.signalChange()
	s.reportNewWarnings(previous, next)
	return nil
}

// saveDocuments fails only for a push: any other document can be had again.
func (s *System) saveDocuments(next *State) error {
	for name, doc := range next.in.documents {
		if doc.unsaved == nil {
			continue
		}
		if err := doc.unsaved.Save(); err != nil && doc.version.Origin == feed.Push {
			return fmt.Errorf("%w: %w", errNotStored, err)
		} else if err != nil {
			s.options.Logger.Warn("cannot update the state directory", "document", name, "error", err)
		}
		doc.unsaved = nil
		next.in.documents[name] = doc
	}
	return nil
}

func (s *System) swapRouter(previous, next *State) {
	if next.plan != previous.plan {
		next.plan.Probe(s.ctx)
		next.plan.Commit()
		s.Router.Swap(next.Routes)
	}
	if next.DNS != previous.DNS {
		s.DNS.Swap(next.DNS)
	}
	if s.Redirector != nil {
		s.redirector.SetTrust(next.trust())
		s.Redirector.Update(next.settings(next.Config().Router.HTTP, next.in.credentials.redirector))
	}
}

func (s *System) swapCache(previous, next *State) {
	if s.Node == nil {
		return
	}
	if next.cache != previous.cache {
		s.Node.Swap(next.cache)
	}
	s.Node.Control().MetadataExpired.Store(next.in.documents[CacheMetadata].expired)
	c := next.Config().Cache
	settings := next.settings(&c.HTTP, next.in.credentials.cache)
	settings.ErrorFields = "Cache-Status: " + c.Name + "; detail=bad-request\r\n"
	s.Cache.Update(settings)
}

// commitWithLogs is commit for a new configuration, which also names the logs.
func (s *System) commitWithLogs(next *State) diag.List {
	c := next.Config()
	opened, problems := openLogs(c)
	if opened == nil {
		return problems
	}
	if c.Report(&problems, "state-dir", s.commit(next)) {
		opened.close()
		return problems
	}
	s.logs.switchTo(opened)
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.Log.Level))
	s.options.Level.Set(level)
	return nil
}

// signalChange wakes the pulls and the callback. The caller holds changing.
func (s *System) signalChange() {
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *State) settings(h *config.HTTP, certificates *tls.Config) httpserve.Settings {
	settings := httpserve.Settings{TLS: certificates}
	if h.ProxyProtocol {
		settings.ProxyProtocolFrom = s.trust()
	}
	return settings
}

func (s *System) reportNewWarnings(previous, next *State) {
	var known diag.List
	if previous.in != nil {
		known = previous.Warnings()
	}
	if fresh := slices.DeleteFunc(next.Warnings(), func(d diag.Diagnostic) bool { return slices.Contains(known, d) }); len(fresh) > 0 {
		s.options.Report(fresh)
	}
}

// releaseAfter hands memory back to the system after a slow change: loading a large table
// leaves several times its size in garbage, which an idle collector would keep for minutes.
func releaseAfter(began time.Time) {
	if time.Since(began) > 100*time.Millisecond {
		debug.FreeOSMemory()
	}
}

// BuildError says that documents which are sound alone cannot be used together. Its list may speak of any of them.
type BuildError struct{ diag.List }

func (e BuildError) Unwrap() error { return e.List }
