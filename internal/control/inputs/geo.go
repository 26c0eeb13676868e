package inputs

import (
	"context"
	"errors"
	"slices"

	"fingerpost/geo"
	"fingerpost/internal/base/diag"
)

const geoPart = "geo"

// Geo is a database, with the files that it was read from.
type Geo struct {
	DB    *geo.DB
	files []string
}

func readGeo(_ context.Context, s *Set, problems *diag.List) []string {
	files := texts(s.Config.Geo)
	// Routing tables are kept for as long as the database is the same one.
	if old := s.Stamps(geoPart); s.Geo.DB == nil || !slices.Equal(files, s.Geo.files) || !old.Equal(old.Again()) {
		db, err := geo.Open(files...)
		if problem, ok := errors.AsType[geo.Problem](err); ok {
			problems.Errorf(diag.Position{File: problem.File, Line: problem.Line}, "", "%s", problem.Reason)
			return files
		}
		if s.Config.Report(problems, "geo", err) {
			return files
		}
		s.Geo = Geo{DB: db, files: files}
	}
	for _, warning := range s.Geo.DB.Warnings() {
		problems.Warnf(diag.Position{File: warning.File, Line: warning.Line}, "", "%s", warning.Reason)
	}
	return files
}
