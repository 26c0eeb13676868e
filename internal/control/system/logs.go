package system

import (
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/control/config"
)

type eventLogs struct{ access, queries eventlog.Log }

// logFiles are opened before a change goes live, so that a bad path refuses the change. Either may be nil.
type logFiles struct{ access, queries *eventlog.Destination }

func openLogs(c *config.Config) (*logFiles, diag.List) {
	var problems diag.List
	open := func(key string, path config.Path) *eventlog.Destination {
		if path == "" {
			return nil
		}
		file, err := eventlog.OpenFile(string(path))
		if c.Log.Report(&problems, key, err) {
			return nil
		}
		return &eventlog.Destination{WriteCloser: file, ShortenAddresses: c.Log.ShortenAddresses}
	}
	files := &logFiles{open("access", c.Log.Access), open("queries", c.Log.Queries)}
	if problems.HasErrors() {
		files.close()
		return nil, problems
	}
	return files, nil
}

// checkLogs is what check can tell of openLogs without making a file.
func checkLogs(c *config.Config, problems *diag.List) {
	c.Log.Report(problems, "access", eventlog.CheckPath(string(c.Log.Access)))
	c.Log.Report(problems, "queries", eventlog.CheckPath(string(c.Log.Queries)))
}

func (f *logFiles) close() {
	for _, file := range []*eventlog.Destination{f.access, f.queries} {
		if file != nil {
			file.Close()
		}
	}
}

func (l *eventLogs) switchTo(files *logFiles) {
	l.access.Switch(files.access)
	l.queries.Switch(files.queries)
}

// close writes out what is waiting, unless the disk is stuck.
func (l *eventLogs) close() {
	for _, done := range []<-chan struct{}{l.access.Switch(nil), l.queries.Switch(nil)} {
		select {
		case <-done:
		case <-time.After(2 * time.Second):
		}
	}
}
