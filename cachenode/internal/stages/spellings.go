package stages

import (
	"net/http"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// An expression sees the path as it was sent, so a rule for /paid/* does not match //paid/a or /%70aid/a.
// That would leave a way round a rule that keeps viewers out. So a group with such a rule is also tried
// on every path that an origin may take the request's to mean.

// chooseRule is firstMatch for a group that guards by the URI. A rule that restricts is chosen if it is the first to match
// under any spelling of the path. If that does not settle on one rule, the request is refused.
func (r *Run) chooseRule(group cdni.Group) (chosen int, refusal *Synthetic, err error) {
	request := r.scope.request
	chosen, err = r.firstMatch(group)
	if err != nil || cdni.HasOneReading(request.Path()) {
		return chosen, nil, err
	}
	sent := request.URI
	if r.spellings.of != sent {
		r.spellings = spellingsOf(request)
	}
	if !r.spellings.complete {
		return -1, ambiguousPath(), nil
	}
	defer func() { request.URI = sent }()
	for _, uri := range r.spellings.uris {
		request.URI = uri
		other, err := r.firstMatch(group)
		switch {
		case err != nil:
			return -1, nil, err
		case other < 0 || other == chosen || !group[other].Restricts():
		case chosen >= 0 && group[chosen].Restricts():
			return -1, ambiguousPath(), nil
		default:
			chosen = other
		}
	}
	return chosen, nil, nil
}

func ambiguousPath() *Synthetic {
	return &Synthetic{
		Status: http.StatusBadRequest,
		Fields: []message.Field{{Name: "Content-Type", Value: "text/plain; charset=utf-8"}, {Name: "Cache-Control", Value: "no-store"}},
		Body:   "Bad Request (origins disagree on what the path means)\n",
	}
}

// spellings are the other URIs that origins may take one to mean.
type spellings struct {
	of       string
	uris     []string
	complete bool
}

func spellingsOf(request *message.Request) spellings {
	var readings cdni.Readings
	path := request.Path()
	s := spellings{of: strings.Clone(request.URI), complete: readings.Read(path)}
	add := func(other string) {
		if other != path {
			s.uris = append(s.uris, other+request.URI[len(path):])
		}
	}
	size := 0
	for read := range readings.All() {
		if size += len(read) + len(request.URI) - len(path); size > maxSpellingsSize {
			return spellings{of: s.of}
		}
		read = escapePath(read)
		add(read)
		// Some origins answer /a.key/ with /a.key. A name with no dot is more likely a directory's.
		if file, slashed := strings.CutSuffix(read, "/"); slashed && strings.LastIndexByte(file, '.') > strings.LastIndexByte(file, '/') {
			add(file)
		}
	}
	return s
}

// maxSpellingsSize bounds the spellings of one URI together, each with its query.
const maxSpellingsSize = 64 << 10

// escapePath spells a decoded path as a browser would send it.
func escapePath(path string) string {
	const hex = "0123456789ABCDEF"
	escaped := make([]byte, 0, len(path))
	for _, c := range []byte(path) {
		if c <= ' ' || c > '~' || strings.IndexByte("\"#<>?`{}", c) >= 0 {
			escaped = append(escaped, '%', hex[c>>4], hex[c&15])
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
