package stages

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// A record is stored with an object, to bring back on a hit what the origin
// stages decided. It is ASCII: the version, then entries, all parted by spaces.
//
//	m,STAGE,GROUP,RULE,ACTION,HASH   the metadata of that action applied
//	v,NAME,TYPE,TEXT                 origin-response set a variable
//	s                                the response is a synthetic one
//
// It names metadata rather than holding it, so an edited policy applies at once
// to what is stored. HASH is of the rule's match, to notice another rule in its place.
const recordVersion = "1"

// address locates one action among the rules.
type address struct {
	stage               cdni.Stage
	group, rule, action int
}

// Matched returns the record of the origin stages, or "" if they left nothing to keep.
func (r *Run) Matched() string {
	if len(r.record) == 0 {
		return ""
	}
	return recordVersion + string(r.record)
}

func (r *Run) recordMetadata(at address) {
	r.record = append(r.record, " m"...)
	rule := &r.metadata.Rules(at.stage)[at.group][at.rule]
	for _, n := range []int{int(at.stage), at.group, at.rule, at.action, fingerprint(rule)} {
		r.record = strconv.AppendInt(append(r.record, ','), int64(n), 10)
	}
}

func (r *Run) recordVariable(name string, value mel.Value) {
	entry := []string{" v", url.QueryEscape(name), value.Type().String(), url.QueryEscape(value.Text())}
	r.record = append(r.record, strings.Join(entry, ",")...)
}

// recordReplacement notes that the response is a rule's own, which the transforms that client-request deferred leave alone.
func (r *Run) recordReplacement() {
	r.record, r.replaced = append(r.record, " s"...), true
}

func fingerprint(rule *cdni.Rule) int {
	if rule.Match == nil {
		return 0
	}
	return int(xxhash.Sum64String(rule.Match.Source()) >> 33)
}

// lasting returns the part of origin-request's metadata that is about the
// object, rather than about the one fetch.
func lasting(m *cdni.Metadata) cdni.Metadata {
	return cdni.Metadata{
		CachePolicy: m.CachePolicy, NegativePolicy: m.NegativePolicy, StalePolicy: m.StalePolicy,
		Compress: m.Compress, CrossOrigin: m.CrossOrigin,
		ServiceIDs: m.ServiceIDs, TrafficType: m.TrafficType, Grouping: m.Grouping,
	}
}

// Current reports whether the rules that a record names are still in force. If
// they are not, the object must be fetched again: it may have lost an access rule.
func (r *Run) Current(record string) bool {
	if record == "" {
		return true
	}
	entries, ok := strings.CutPrefix(record, recordVersion+" ")
	for entry := range strings.SplitSeq(entries, " ") {
		if numbers, names := strings.CutPrefix(entry, "m,"); names {
			m, _ := r.recorded(numbers)
			ok = ok && m != nil
		}
	}
	return ok
}

// Restore brings back what a record holds. It returns a denial if the guard
// refuses the viewer, and otherwise nil.
func (r *Run) Restore(record string) *Synthetic {
	for rest := record; rest != ""; {
		var entry string
		entry, rest, _ = strings.Cut(rest, " ")
		switch kind, fields, _ := strings.Cut(entry, ","); kind {
		case "s":
			r.deferred = r.deferred[:0]
		case "v":
			r.restoreVariable(fields)
		case "m":
			m, stage := r.recorded(fields)
			if m != nil && stage == cdni.OriginRequest {
				part := lasting(m)
				m = &part
			}
			if m != nil && !r.overlay(m) {
				return denial()
			}
		}
	}
	return nil
}

// recorded returns the metadata that an entry names, or nil if it is gone.
func (r *Run) recorded(numbers string) (*cdni.Metadata, cdni.Stage) {
	var n [5]int
	for i := range n {
		var field string
		var err error
		field, numbers, _ = strings.Cut(numbers, ",")
		n[i], err = strconv.Atoi(field)
		if err != nil || n[i] < 0 {
			return nil, 0
		}
	}
	at := address{cdni.Stage(n[0]), n[1], n[2], n[3]}
	if at.stage != cdni.OriginRequest && at.stage != cdni.OriginResponse {
		return nil, 0
	}
	groups := r.metadata.Rules(at.stage)
	if at.group >= len(groups) || at.rule >= len(groups[at.group]) {
		return nil, 0
	}
	rule := &groups[at.group][at.rule]
	if at.action >= len(rule.Actions) || fingerprint(rule) != n[4] {
		return nil, 0
	}
	return rule.Actions[at.action].Metadata, at.stage
}

// restoreVariable trusts its fields, since the store has checksums.
func (r *Run) restoreVariable(fields string) {
	name, fields, _ := strings.Cut(fields, ",")
	typ, text, _ := strings.Cut(fields, ",")
	name, _ = url.QueryUnescape(name)
	text, _ = url.QueryUnescape(text)
	var value mel.Value
	switch typ {
	case mel.String.String():
		value = mel.StringValue(text)
	case mel.Boolean.String():
		value = mel.BooleanValue(text == "true")
	case mel.Integer.String():
		n, _ := strconv.ParseInt(text, 10, 64)
		value = mel.IntegerValue(n)
	case mel.Real.String():
		f, _ := strconv.ParseFloat(text, 64)
		value = mel.RealValue(f)
	}
	r.scope.set(name, value)
}
