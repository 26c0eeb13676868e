package fetch

import (
	"net/http"
	"strconv"
	"strings"

	"fingerpost/cachenode/internal/httpcache"
)

// The steps of a fill, in the order that it takes them. The last two, keep and keepOut, are in keep.go.

// wholeInstead is the size up to which an object that cannot be sliced is fetched whole for a range.
const wholeInstead = 32 << 20

// runOriginRequest runs that stage, and acts on the metadata that it brings in.
func (f *fill) runOriginRequest() step {
	synthetic, err := f.originRequest(f.guard)
	f.guard = nil
	switch {
	case err != nil:
		return f.end(Failed, err)
	case synthetic != nil:
		f.result.Synthetic = synthetic
		return f.end(Answered, nil)
	case f.run.Policy().Bypass.On():
		f.result.Refusal = Bypassed
		return f.end(AskAsViewer, nil)
	}
	// The object may be in the cache already, under the key that the stage has computed.
	if key := f.computedKey(); key != "" && !f.miss.Aliased && f.miss.Stale.Entry == nil {
		f.putAlias(key)
		return f.end(LookAgain, nil)
	}
	return (*fill).askUpstream
}

// askUpstream sends the request and waits for the head of the response.
func (f *fill) askUpstream() step {
	if err := f.send(); err != nil {
		return f.fail(err)
	}
	switch {
	case f.status == http.StatusNotModified && (f.miss.Stale.Entry == nil || f.unconditional):
		return f.fail(errUnasked304)
	case f.status == http.StatusNotModified && !f.confirmsSameFile():
		return (*fill).askWithoutConditions
	case f.status == http.StatusNotModified:
		return (*fill).confirmStale
	case f.slice.Len() > 0:
		return (*fill).checkSlice
	}
	if err := f.checkFragment(); err != nil {
		return f.fail(err)
	}
	if f.response.Status == http.StatusPartialContent {
		f.describeWhole(f.length)
	}
	return (*fill).runOriginResponse
}

// askWithoutConditions asks again, after a 304 that may be about another file.
func (f *fill) askWithoutConditions() step {
	f.unconditional = true
	f.request.Header.DelFunc(httpcache.IsCondition)
	return (*fill).askUpstream
}

// confirmStale turns a 304 into the response that it confirms.
func (f *fill) confirmStale() step {
	stale := f.miss.Stale.Entry
	source := stale.SourceHead()
	merged := headerOf(source.Fields)
	httpcache.Freshen(merged, &f.response.Header)
	f.closeBody()
	f.response.Status, f.length, f.confirmed = source.Status, stale.Length, true
	f.response.Header.Share(merged.Fields())
	f.run.Confirm()
	return (*fill).runOriginResponse
}

// checkSlice works out what the upstream has made of the request for a slice.
func (f *fill) checkSlice() step {
	span, total, isRange := f.fragment()
	asExpected := isRange && span == sliceAt(f.slice.From/SliceSize, total) && (f.length < 0 || f.length == span.Len())
	mayBeJustTheRange := f.status == http.StatusOK && f.length <= SliceSize && (f.slice.From > 0 || f.length < 0 || f.length == SliceSize)
	switch {
	case isRange && span.Len() == total && (f.length < 0 || f.length == total):
		f.describeWhole(total)
	case asExpected && httpcache.Identifiable(&f.response.Header):
		f.sliced = true
		f.describeWhole(total)
	case asExpected && total <= min(wholeInstead, f.fetcher.Store.MaxBody()):
		// Without a validator, slices could not be told from those of another version.
		return (*fill).askForWhole
	case isRange, f.status == http.StatusPartialContent:
		f.mark()
		return (*fill).leaveToViewer
	case f.status == http.StatusRequestedRangeNotSatisfiable && !f.viewerWantsOnlyThisRange():
		return (*fill).leaveToViewer
	case mayBeJustTheRange:
		return (*fill).askForWhole
	}
	return (*fill).runOriginResponse
}

// viewerWantsOnlyThisRange reports whether a 416 for the slice is the answer to the viewer's own request too.
func (f *fill) viewerWantsOnlyThisRange() bool {
	r := f.frozen.Message
	return r.Method == http.MethodGet && !strings.Contains(r.Header.Get("Range"), ",") && !httpcache.IsConditional(&r.Header)
}

// describeWhole turns the head of a range into that of its object.
func (f *fill) describeWhole(length int64) {
	h := &f.response.Header
	f.response.Status, f.length = http.StatusOK, length
	h.Set("Content-Length", strconv.FormatInt(length, 10))
	for _, name := range [...]string{"Content-Range", "Content-MD5", "Content-Digest"} {
		h.Del(name)
	}
}

// askForWhole asks again, without the range.
func (f *fill) askForWhole() step {
	f.slice = httpcache.Span{}
	f.request.Header.Del("Range")
	return (*fill).askUpstream
}

// leaveToViewer gives up on a range that cannot be cached.
func (f *fill) leaveToViewer() step {
	f.dropStale()
	return f.end(AskAsViewer, nil)
}

// runOriginResponse runs that stage. It comes before the choice of a stale response, in which its rules have a say.
func (f *fill) runOriginResponse() step {
	err := f.originResponse()
	switch {
	case !f.confirmed && f.staleServes(f.status):
		return f.end(StaleServes, errErrorStatus)
	case err != nil:
		return f.end(Failed, err)
	case f.synthetic:
		f.confirmed, f.sliced = false, false
	}
	return (*fill).decide
}

// fail ends a fill that has no usable response.
func (f *fill) fail(err error) step {
	// Whatever the upstream sent counts as no answer.
	if OriginFailed(err) && f.staleServes(0) {
		return f.end(StaleServes, err)
	}
	return f.end(Failed, err)
}

// staleServes reports whether a revalidation has failed in a way that leaves the stale response in use.
// After any failure the origin is left alone, if the policy says so.
func (f *fill) staleServes(status int) bool {
	stale := f.miss.Stale
	if stale.Entry == nil {
		return false
	}
	// A policy that this fetch's own stages have brought in wins over that of the stored response.
	if policy := f.run.Policy().StalePolicy; policy != f.frozen.Rules.Policy().StalePolicy {
		stale.Policy = policy
	}
	originFails := status == 0 || status >= http.StatusInternalServerError
	serves := f.unattended && originFails || stale.ServesOnError(status, f.received)
	if (serves || originFails) && !f.requestIsAtFault() {
		stale.rest(f.received)
	}
	f.result.StalePolicy = stale.Policy
	return serves
}

// decide chooses between storing the response, and giving it to the leading viewer alone.
func (f *fill) decide() step {
	j := f.judge(f.flight.label)
	f.result.Refusal = j.refusal
	switch {
	case j.record == nil:
		return (*fill).keepOut
	case !f.mayDependOnRequest():
		f.record, f.result.Withheld = j.record, j.withheld
		return (*fill).keep
	case !f.flight.spoiled.Load() && f.keepError(f.miss.Key, *j.record):
		f.result.ErrorKept = true
	default:
		f.result.Refusal = RequestError
	}
	return (*fill).keepOut
}
