package system

import (
	"context"
	"log/slog"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cacherole"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/routerrole"
)

// Check reads and builds all that the configuration at path names on disk. It uses no network and
// writes nothing. The routing is nil if the list has errors, or the configuration has no router.
func Check(ctx context.Context, path string) (*routerrole.Routing, diag.List) {
	c, problems := config.Load(path)
	if c == nil {
		return nil, problems
	}
	checkLogs(c, &problems)
	drained := openDrains(c, slog.New(slog.DiscardHandler), &problems)
	in := inputs.Empty()
	in.Offline = true
	reading := in.Clone().ReadAll(ctx, c, problems)
	problems = reading.Problems
	if problems.HasErrors() || c.Report(&problems, "", reading.ApplyTo(in)) {
		return nil, problems
	}
	var routing *routerrole.Routing
	var ofRouter, ofCache diag.List
	if c.Router != nil {
		routing, ofRouter = routerrole.Check(in, drained)
	}
	if c.Cache != nil {
		ofCache = cacherole.Check(in)
	}
	problems = diag.Distinct(problems, ofRouter, ofCache)
	if problems.HasErrors() {
		return nil, problems
	}
	return routing, problems
}
