package admin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/push"
	"fingerpost/internal/model/cdni"
)

const (
	// smallPush is the size up to which a push needs no turn, so that a stalled upload cannot hold up an urgent change.
	smallPush = 32 << 10
	// turnTimeout leaves most of requestTimeout for the body.
	turnTimeout = 30 * time.Second
)

var errNoTurn = errors.New("other pushes of this document are under way")

// turns lets one large push of each document be in memory at a time. The others wait unread.
type turns struct {
	byDocument sync.Map
	// most, unless it is 0, bounds the pushes of one document that wait or are being loaded. Each keeps
	// a connection of the admin listener, and one partner must not be able to keep them all.
	most int32
}

// documentTurns is the state of one document's pushes.
type documentTurns struct {
	large    chan struct{}
	underWay atomic.Int32
}

// admit returns a reader of all of body, once it has proved small or the document's turn has come.
// The caller ends its turn with done.
func (t *turns) admit(ctx context.Context, document string, body io.Reader) (all io.Reader, done func(), err error) {
	head, err := io.ReadAll(io.LimitReader(body, smallPush+1))
	if err != nil {
		return nil, nil, err
	}
	held, _ := t.byDocument.LoadOrStore(document, &documentTurns{large: make(chan struct{}, 1)})
	turn := held.(*documentTurns)
	leave := func() { turn.underWay.Add(-1) }
	underWay := turn.underWay.Add(1)
	if t.most > 0 && underWay > t.most {
		leave()
		return nil, nil, errNoTurn
	}
	if len(head) <= smallPush {
		return bytes.NewReader(head), leave, nil
	}
	select {
	case turn.large <- struct{}{}:
		return io.MultiReader(bytes.NewReader(head), body), func() {
			<-turn.large
			leave()
		}, nil
	case <-ctx.Done():
		leave()
		return nil, nil, errNoTurn
	}
}

// An installer makes a pushed document live, and returns its warnings.
type installer func(arrival push.Arrival, text []byte) (diag.List, error)

// receivePush reads a document, hands it to install and answers. rejected is the status for one that is found wrong.
func (s *Server) receivePush(w http.ResponseWriter, r *http.Request, document, payloadType string, rejected int, install installer) {
	if !acceptable(w, r, payloadType, cdni.MaxDocumentSize) {
		return
	}
	arrival := push.Arrive()
	waiting, cancel := context.WithTimeout(r.Context(), turnTimeout)
	defer cancel()
	body, done, err := s.pushes.admit(waiting, document, r.Body)
	if err != nil {
		refuseBody(w, err)
		return
	}
	defer done()
	if text, ok := readBody(w, body, r.ContentLength, cdni.MaxDocumentSize); ok {
		warnings, err := install(arrival, text)
		conclude(w, warnings, err, rejected)
	}
}
