package cdni

import (
	"fmt"
	"regexp"

	"fingerpost/internal/base/jsontree"
)

var providerID = regexp.MustCompile(`^(?i:AS)[0-9]{1,10}:\S+$`)

// CheckProviderID says why id is not a CDN provider id (RFC 8007, section 4.6).
func CheckProviderID(id string) error {
	if !providerID.MatchString(id) {
		return fmt.Errorf("%q is not a CDN provider id, which is AS, the AS number, a colon and a qualifier, as in AS64496:0", jsontree.Clip(id))
	}
	return nil
}
