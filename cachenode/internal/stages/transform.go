package stages

import (
	"cmp"
	"net/http"
	"slices"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/base/allowance"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// Every expression of a transform sees the message as it was before the
// transform, so that one rule can rename a header or move it into the URI. Then
// come the deletions, the replacements and the additions.

func (r *Run) transformRequest(t *cdni.RequestTransform) (err error) {
	req := r.scope.request
	uri := req.URI
	if t.URI != nil {
		if uri, err = r.rewrittenURI(t.URI); err != nil {
			return err
		}
	}
	if err := r.transformHeader(&t.Headers, &req.Header); err != nil {
		return err
	}
	req.URI = uri
	if req.Header.Has("Host") {
		takeHost(req)
	}
	return nil
}

// takeHost moves the last Host field to where a request keeps its one host.
func takeHost(req *message.Request) {
	for _, f := range req.Header.Fields() {
		if message.EqualName(f.Name, "Host") {
			req.Host = f.Value
		}
	}
	req.Header.Del("Host")
}

func (r *Run) rewrittenURI(t *cdni.Text) (string, error) {
	current := r.scope.request.URI
	value, err := r.eval(t)
	if err != nil || value.Type() == mel.Nil || value.Text() == current {
		return current, err
	}
	if t.Expr != nil {
		if err := checkURI(value.Text(), r.scope.request.Path()); err != nil {
			return "", r.failed(t.Expr, err)
		}
	}
	return escapeURI(value.Text()), nil
}

// transformResponse applies a transform of rule, which is nil for one that a request stage has deferred.
func (r *Run) transformResponse(t *cdni.ResponseTransform, rule *cdni.Rule) error {
	resp := r.scope.response
	status, err := r.status(t.Status)
	if err != nil {
		return err
	}
	if err := r.transformHeader(&t.Headers, &resp.Header); err != nil {
		return err
	}
	// An expression that gives back the status that it was shown changes nothing.
	if status != 0 && (status != r.scope.shownStatus || t.Status.Expr == nil) && r.maySetStatus(rule, status) {
		resp.Status, r.scope.shownStatus = status, 0
	}
	r.applied, r.overrides = append(r.applied, t), r.overrides || len(t.Headers.Replace)+len(t.Headers.Delete) > 0
	return nil
}

// status returns 0 if s is absent or comes out as no status that a whole
// response can have.
func (r *Run) status(s cdni.Status) (int, error) {
	if s.Expr == nil {
		return s.Code, nil
	}
	value, err := r.eval(&cdni.Text{Expr: s.Expr})
	if code, _ := value.Integer(); code >= 200 && code <= 599 && code != http.StatusPartialContent {
		return int(code), nil
	}
	return 0, err
}

func (r *Run) transformHeader(t *cdni.HeaderTransform, h *message.Header) error {
	// The commonest transform adds one field, which so has nothing to wait for.
	if len(t.Add) == 1 && len(t.Replace)+len(t.Delete) == 0 {
		value, err := r.evalHeader(&t.Add[0])
		if value.Type() != mel.Nil {
			h.Add(t.Add[0].Name, value.Text())
		}
		return err
	}
	return r.transformFields(t, h)
}

func (r *Run) transformFields(t *cdni.HeaderTransform, h *message.Header) error {
	r.values = r.values[:0]
	if err := r.evalHeaders(t.Replace); err != nil {
		return err
	}
	if err := r.evalHeaders(t.Add); err != nil {
		return err
	}
	if !r.scope.allowance.Work((len(t.Delete) + len(t.Replace)) * len(h.Fields()) * allowance.StepsPerField) {
		return allowance.ErrTooMuchWork
	}
	for _, name := range t.Delete {
		h.Del(name)
	}
	// Even a nil replacement removes, or a viewer could supply the header itself.
	for i := range t.Replace {
		h.Del(t.Replace[i].Name)
	}
	addHeaders(h, t.Replace, r.values)
	addHeaders(h, t.Add, r.values[len(t.Replace):])
	return nil
}

// evalHeaders appends the value of each header to r.values.
func (r *Run) evalHeaders(headers []cdni.Header) error {
	for i := range headers {
		value, err := r.evalHeader(&headers[i])
		if err != nil {
			return err
		}
		r.values = append(r.values, value)
	}
	return nil
}

// sizeOfField is what a field counts for besides its text, so that empty ones cannot be added without end.
const sizeOfField = 1 << 10

// evalHeader returns text that may be sent, or nil.
func (r *Run) evalHeader(header *cdni.Header) (mel.Value, error) {
	r.scope.allowance.Keep(sizeOfField + len(header.Name) + len(header.Value.Literal))
	expr := header.Value.Expr
	if expr == nil {
		return mel.StringValue(header.Value.Literal), r.scope.allowance.Err()
	}
	value, err := r.eval(&header.Value)
	if err != nil || value.Type() == mel.Nil {
		return mel.Value{}, err
	}
	text, err := fieldValue(header.Name, value.Text(), expr)
	if err != nil {
		return mel.Value{}, r.failed(expr, err)
	}
	return mel.StringValue(text), nil
}

func addHeaders(h *message.Header, headers []cdni.Header, values []mel.Value) {
	for i := range headers {
		if values[i].Type() != mel.Nil {
			h.Add(headers[i].Name, values[i].Text())
		}
	}
}

func (r *Run) synthesize(s *cdni.SyntheticResponse) (*Synthetic, error) {
	status, err := r.status(s.Status)
	if err != nil {
		return nil, err
	}
	body, err := r.eval(&s.Body)
	if err != nil {
		return nil, err
	}
	var header message.Header
	if err := r.transformHeader(&cdni.HeaderTransform{Add: s.Headers}, &header); err != nil {
		return nil, err
	}
	if s.Body.Expr != nil && !header.Has("Content-Type") {
		// A browser would otherwise guess, and might run text from the request as HTML.
		header.Add("Content-Type", "text/plain; charset=utf-8")
	}
	synthetic := &Synthetic{Status: cmp.Or(status, http.StatusInternalServerError), Fields: slices.Clip(header.Fields())}
	if status != http.StatusNoContent && status != http.StatusResetContent && status != http.StatusNotModified {
		synthetic.Body = body.Text()
	}
	return synthetic, nil
}

func denial() *Synthetic { return &Synthetic{Status: http.StatusForbidden, Denied: true} }
