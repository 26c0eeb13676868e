package access

import "net/http"

// Reason says why a viewer was refused. It quotes nothing of the request.
type Reason uint8

// In the order of the checks, so that of two tokens' reasons the greater tells more.
const (
	costlyPath Reason = iota + 1
	ambiguousPath
	byProtocol
	byTime
	byLocation
	noToken
	malformedToken
	badIssuer
	badSignature
	badVersion
	criticalClaim
	badRenewal
	badSubject
	badAudience
	expired
	notYetValid
	wrongClient
	wrongURI
	replayed
)

// reasons holds the words for each Reason and its s-uri-signing code (RFC 9246 6.4).
var reasons = [...]struct{ text, code string }{
	costlyPath:     {"the path is too long to compare with the host's patterns", ""},
	ambiguousPath:  {"origins disagree on what the path means", ""},
	byProtocol:     {"denied by MI.ProtocolACL", ""},
	byTime:         {"denied by MI.TimeWindowACL", ""},
	byLocation:     {"denied by MI.LocationACL", ""},
	noToken:        {"the request has no token", "500"},
	malformedToken: {"the token is malformed", "500"},
	badIssuer:      {"the token's issuer is not accepted", "401"},
	badSignature:   {"the token's signature is wrong", "400"},
	badVersion:     {"the token's version is not 1", "408"},
	criticalClaim:  {"the token has an unknown critical claim", "409"},
	badRenewal:     {"the token's renewal claims are incomplete or out of range", "406"},
	badSubject:     {"the token's subject is not encrypted", "402"},
	badAudience:    {"the token is for another audience", "403"},
	expired:        {"the token has expired", "404"},
	notYetValid:    {"the token is not valid yet", "405"},
	wrongClient:    {"the token is for another client", "410"},
	wrongURI:       {"the token is for another URI", "411"},
	replayed:       {"the token has been used before", "407"},
}

func (r Reason) String() string { return reasons[r].text }

// Status returns the status with which to refuse the viewer.
func (r Reason) Status() int {
	switch r {
	case costlyPath:
		return http.StatusRequestURITooLong
	case ambiguousPath:
		return http.StatusBadRequest
	default:
		return http.StatusForbidden
	}
}

// SigningCode returns the s-uri-signing code of RFC 9246, or "" if no token was asked for.
func (v *Visit) SigningCode() string {
	if code := reasons[v.Denial].code; code != "" || v.accepted == nil {
		return code
	}
	return "200"
}
