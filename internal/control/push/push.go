// Package push turns a document that was sent to this process, or to its cluster, into a change.
package push

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/panics"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/live"
)

// Arrival is the place of a push among all that this process has been sent.
type Arrival uint64

var arrivals atomic.Uint64

// Arrive gives a push its place. Call it before reading the body: a large push may wait for its turn while a later one passes.
func Arrive() Arrival { return Arrival(arrivals.Add(1)) }

// Push is one text, parsed as each of the documents that it is to replace.
type Push struct {
	Text  []byte
	Names []feed.Name

	documents map[feed.Name]inputs.Document
	// ordered says that a cluster has decided where the push stands among others.
	ordered bool
}

// Parse reads a document that a caller has sent, and fetches its links. It holds up no other change.
// A document that is wrong gives a diag.List.
func Parse(ctx context.Context, in *inputs.Set, arrival Arrival, text []byte, names ...feed.Name) (*Push, error) {
	return parse(ctx, in, text, names, arrival)
}

// ParseShared is Parse for a document that comes from the cluster.
func ParseShared(ctx context.Context, in *inputs.Set, text []byte, names ...feed.Name) (*Push, error) {
	p, err := parse(ctx, in, text, names, 0)
	if err == nil {
		p.ordered = true
	}
	return p, err
}

func parse(ctx context.Context, in *inputs.Set, text []byte, names []feed.Name, arrival Arrival) (*Push, error) {
	p := &Push{Text: text, Names: names, documents: map[feed.Name]inputs.Document{}}
	return p, panics.Catch(func() error {
		for _, name := range names {
			f := in.Feed(name)
			if f == nil {
				return inputs.ErrUnknown
			}
			candidate, problems := f.Push(ctx, text)
			if candidate == nil {
				return problems
			}
			p.documents[name] = inputs.Document{Version: candidate.Version, Unsaved: candidate, Push: uint64(arrival)}
		}
		return nil
	})
}

// Change puts the documents in force, unless a push that arrived later already is. A push
// with a slow link or a slow probe must not undo the correction that was sent after it.
func (p *Push) Change() live.Change {
	return live.Change{Owner: p.Names[0].String(), Edit: func(in *inputs.Set) error {
		for name, doc := range p.documents {
			if !in.Has(name) {
				return inputs.ErrUnknown
			}
			if p.ordered || in.Documents[name].Push < doc.Push {
				in.SetDocument(name, doc)
			}
		}
		return nil
	}}
}

// Superseded reports whether later pushes have replaced all of this one's documents.
func (p *Push) Superseded(in *inputs.Set) bool {
	return !slices.ContainsFunc(p.Names, func(name feed.Name) bool { return in.Documents[name].Push < p.documents[name].Push })
}

// Order says that the push's turn has come in a cluster. Its Change then sets the due documents, whatever is in force, and no others.
func (p *Push) Order(due []feed.Name) {
	p.ordered, p.documents = true, maps.Clone(p.documents)
	maps.DeleteFunc(p.documents, func(name feed.Name, _ inputs.Document) bool { return !slices.Contains(due, name) })
}

// ConfiguredFile is the digest of the configured file that the push overrides, or empty.
func (p *Push) ConfiguredFile() string { return p.documents[p.Names[0]].ConfiguredFile() }

// Warnings lists what parsing found doubtful.
func (p *Push) Warnings() (warnings diag.List) {
	for _, name := range p.Names {
		if v := p.documents[name].Version; v != nil {
			warnings = diag.Distinct(warnings, v.Warnings)
		}
	}
	return warnings
}
