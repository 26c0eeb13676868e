package cdni

import "strings"

// HidesField reports whether a request field must be kept from the origin because of its name.
// CGI, PHP and IIS read X_Tier and X.Tier as X-Tier, so such a name could stand in for a field that a rule,
// a cache key or Vary is about. It passes only if the host's metadata names it in that very spelling.
func (h *Host) HidesField(name string) bool {
	return isAmbiguousName(name) && !h.ambiguousNames[strings.ToLower(name)]
}

func isAmbiguousName(name string) bool { return indexOfEither(name, '_', '.') < len(name) }

// noteFieldName records that the host being read names a header field.
func (p *parser) noteFieldName(name string) {
	if !isAmbiguousName(name) {
		return
	}
	if p.host.ambiguousNames == nil {
		p.host.ambiguousNames = map[string]bool{}
	}
	p.host.ambiguousNames[strings.ToLower(name)] = true
}
