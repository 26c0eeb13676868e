package admin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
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

var errNoTurn = errors.New("another large push of this document is under way")

// turns lets one large push of each document be in memory at a time. The others wait unread.
type turns struct{ byDocument sync.Map }

// admit returns a reader of all of body, once it has proved small or the document's turn has come.
// The caller ends its turn with done.
func (t *turns) admit(ctx context.Context, document string, body io.Reader) (all io.Reader, done func(), err error) {
	head, err := io.ReadAll(io.LimitReader(body, smallPush+1))
	if err != nil || len(head) <= smallPush {
		return bytes.NewReader(head), func() {}, err
	}
	held, _ := t.byDocument.LoadOrStore(document, make(chan struct{}, 1))
	turn := held.(chan struct{})
	select {
	case turn <- struct{}{}:
		return io.MultiReader(bytes.NewReader(head), body), func() { <-turn }, nil
	case <-ctx.Done():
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
