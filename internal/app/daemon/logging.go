package daemon

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/system"
)

// logging sets up the process's log. In text, diagnostics look as they do from check; in JSON they are records.
func logging(format string, out io.Writer) system.Options {
	level := new(slog.LevelVar)
	if format != "json" {
		log := slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: level}))
		return system.Options{Logger: log, Level: level, Report: func(list diag.List) { fmt.Fprintln(out, list.Error()) }}
	}
	log := slog.New(slog.NewJSONHandler(out, &slog.HandlerOptions{Level: level}))
	return system.Options{Logger: log, Level: level, Report: func(list diag.List) {
		for _, d := range list {
			severity := slog.LevelError
			if d.Warning {
				severity = slog.LevelWarn
			}
			log.Log(context.Background(), severity, d.Message, "file", d.File, "line", d.Line, "column", d.Column, "element", d.Element)
		}
	}}
}
