package admin

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"

	"fingerpost/internal/diag"
	"fingerpost/internal/live"
	"fingerpost/internal/textfile"
)

func writeJSON[T any](w http.ResponseWriter, status int, contentType string, value T) {
	body, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n'))
}

func answer[T any](w http.ResponseWriter, value T) {
	writeJSON(w, http.StatusOK, "application/json", value)
}

// problemDetails is an error as RFC 9457 has it.
type problemDetails struct {
	Title  string    `json:"title"`
	Status int       `json:"status"`
	Detail string    `json:"detail"`
	Errors diag.List `json:"errors,omitempty"`
}

func problem(w http.ResponseWriter, status int, detail string, list ...diag.Diagnostic) {
	writeJSON(w, status, "application/problem+json", problemDetails{http.StatusText(status), status, detail, list})
}

func unavailable(w http.ResponseWriter, why string) {
	w.Header().Set("Retry-After", "1")
	problem(w, http.StatusServiceUnavailable, why)
}

// outcome is the answer to a change that went live.
type outcome struct {
	Warnings diag.List `json:"warnings"`
}

// conclude answers a request for a change. rejected is the status for one that was found wrong.
func conclude(w http.ResponseWriter, warnings diag.List, err error, rejected int) {
	switch list, wrong := errors.AsType[diag.List](err); {
	case err == nil:
		answer(w, outcome{append(diag.List{}, warnings...)})
	case wrong:
		problem(w, rejected, list.Error(), list...)
	case errors.Is(err, live.ErrUnknown):
		problem(w, http.StatusNotFound, err.Error())
	default:
		unavailable(w, err.Error())
	}
}

// acceptable reports whether the headers suit a document of the given CDNI payload type. If not, the request has been answered.
func acceptable(w http.ResponseWriter, r *http.Request, payloadType string, limit int64) bool {
	if given := r.Header.Get("Content-Type"); given != "" {
		media, parameters, _ := mime.ParseMediaType(given)
		other := parameters["ptype"] != "" && !samePayloadFamily(parameters["ptype"], payloadType)
		if media != "application/json" && (media != "application/cdni" || other) {
			problem(w, http.StatusUnsupportedMediaType, "send Content-Type: application/json, or application/cdni; ptype="+payloadType)
			return false
		}
	}
	if r.ContentLength > limit {
		refuseBody(w, textfile.TooLargeError(limit))
		return false
	}
	return true
}

// readBody reads a document of the declared size. If it cannot, the request has been answered.
func readBody(w http.ResponseWriter, body io.Reader, declared, limit int64) ([]byte, bool) {
	// The declared size is not trusted with a large allocation.
	text, err := textfile.ReadAll(body, min(declared, 1<<20), limit)
	if err != nil {
		refuseBody(w, err)
	}
	return text, err == nil
}

func refuseBody(w http.ResponseWriter, err error) {
	switch _, tooLarge := errors.AsType[textfile.TooLargeError](err); {
	case tooLarge:
		problem(w, http.StatusRequestEntityTooLarge, "the document is "+err.Error())
	case errors.Is(err, errNoTurn):
		unavailable(w, err.Error())
	default:
		problem(w, http.StatusBadRequest, "cannot read the document: "+err.Error())
	}
}

// samePayloadFamily compares only "MI" or "FCI": no registry names the type of a whole advertisement, so peers differ.
func samePayloadFamily(a, b string) bool {
	a, _, _ = strings.Cut(a, ".")
	b, _, _ = strings.Cut(b, ".")
	return strings.EqualFold(a, b)
}

// publication is a document that peers poll.
type publication struct {
	body []byte
	etag string
}

func publish(body []byte) publication {
	sum := sha256.Sum256(body)
	return publication{body, `"` + hex.EncodeToString(sum[:16]) + `"`}
}

func (p publication) serve(w http.ResponseWriter, r *http.Request, payloadType, cacheControl string) {
	w.Header().Set("Content-Type", "application/cdni; ptype="+payloadType)
	w.Header().Set("Cache-Control", cacheControl)
	w.Header().Set("ETag", p.etag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(p.body))
}
