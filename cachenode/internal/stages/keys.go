package stages

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strconv"

	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// AppendKeyInputs appends what the request, as ClientRequest has left it, contributes to any key
// that an origin stage computes. A hit runs neither stage, so without this in the key that is
// looked up, requests that the rule tells apart would be led to one object.
func (r *Run) AppendKeyInputs(dst []byte) []byte {
	if r.metadata.KeyedOn != 0 {
		dst = r.appendViewerFacts(dst)
	}
	// Whatever the viewer's method, the cache is filled by a GET.
	method := r.scope.request.Method
	r.scope.request.Method = http.MethodGet
	for _, stage := range [...]cdni.Stage{cdni.OriginRequest, cdni.OriginResponse} {
		for _, group := range r.metadata.Rules(stage) {
			dst = r.appendGroupInputs(dst, group)
		}
	}
	r.scope.request.Method = method
	if r.scope.allowance.Spent() {
		// Some inputs could not be read, so the key must be one that no other request has.
		dst = append(append(dst, '\n'), rand.Text()...)
	}
	return dst
}

// appendViewerFacts appends what the origin stages read of the viewer, so that one viewer's result is not stored for all.
func (r *Run) appendViewerFacts(dst []byte) []byte {
	facts := r.metadata.KeyedOn
	if facts&cdni.ViewerScheme != 0 {
		dst = append(append(dst, "\nscheme="...), r.scope.Scheme()...)
	}
	if facts == cdni.ViewerScheme {
		return dst
	}
	location := r.scope.Location()
	if facts&cdni.ViewerCountry != 0 {
		dst = append(append(dst, "\ncountry="...), location.Country...)
	}
	if facts&cdni.ViewerSubdivision != 0 {
		dst = append(append(dst, "\nsubdivision="...), location.Subdivision...)
	}
	if facts&cdni.ViewerASN != 0 {
		dst = strconv.AppendUint(append(dst, "\nasn="...), uint64(location.ASN), 10)
	}
	return dst
}

func (r *Run) appendGroupInputs(dst []byte, group cdni.Group) []byte {
	for len(group) > 0 && !slices.ContainsFunc(group[len(group)-1].Actions, computesKey) {
		group = group[:len(group)-1]
	}
	for i := range group {
		rule, certain := &group[i], true
		if rule.Match != nil {
			if _, late := rule.Match.ReadsResponse(); late {
				dst, certain = r.appendInputs(dst, rule.Match), false
			} else if matches, _ := rule.Match.Match(&r.scope); !matches {
				continue
			} else {
				dst = strconv.AppendInt(append(dst, '\n'), int64(i), 10)
			}
		}
		for _, action := range rule.Actions {
			if computesKey(action) {
				dst = r.appendInputs(dst, action.Metadata.ComputedKey)
			}
		}
		if certain {
			break
		}
	}
	return dst
}

func computesKey(action cdni.StageMetadata) bool {
	return action.Metadata != nil && action.Metadata.ComputedKey != nil
}

// longKey is the length from which further inputs go into a key as digests.
const longKey = 64 << 10

// appendInputs leaves errors to the stage, where the part that fails may not be reached.
func (r *Run) appendInputs(dst []byte, e *cdni.Expr) []byte {
	for _, part := range e.Parts {
		dst = append(dst, '\n')
		value, err := part.Eval(&r.scope)
		switch text := value.Text(); {
		case err != nil || value.Type() == mel.Nil:
		case len(dst)+len(text) > longKey:
			digest := sha256.Sum256(nocopy.Bytes(text))
			dst = hex.AppendEncode(dst, digest[:])
		default:
			dst = strconv.AppendQuote(dst, text)
		}
	}
	return dst
}
