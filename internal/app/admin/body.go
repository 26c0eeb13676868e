package admin

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"

	"fingerpost/internal/base/textfile"
)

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
