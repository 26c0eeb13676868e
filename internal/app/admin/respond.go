package admin

import (
	"encoding/json"
	"errors"
	"net/http"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/inputs"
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
	case errors.Is(err, inputs.ErrUnknown):
		problem(w, http.StatusNotFound, err.Error())
	default:
		unavailable(w, err.Error())
	}
}
