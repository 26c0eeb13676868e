package access

import (
	"strings"
	"testing"

	"fingerpost/internal/model/cdni"
)

func TestAMandatoryDenyRuleThatCannotBeReadDeniesEveryone(t *testing.T) {
	const everyone = "allow ipv4cidr 0.0.0.0/0"
	inUnion := strings.Replace(locations("deny footprintunion X", everyone), `"X"`, `{"footprint-type": "country", "footprint-value": ["au"]}`, 1)
	protocols := func(action string) string {
		return object("MI.ProtocolACL", `{"protocol-acl": [{"action": "`+action+`", "protocols": ["htp/1.1"]}, {"action": "allow", "protocols": ["http/1.1"]}]}`)
	}
	milliseconds := func(action string) string {
		return times(window(`"action": "`+action+`",`, 999*now, 999*now+1000), window(`"action": "allow",`, 0, 1))
	}
	for acl, want := range map[string]Reason{
		locations("deny ipv4-cidr 203.0.113.0/24", everyone):  byLocation,
		locations("allow ipv4-cidr 203.0.113.0/24", everyone): 0,
		locations(everyone, "deny ipv4-cidr 203.0.113.0/24"):  0,
		inUnion:               byLocation,
		protocols("deny"):     byProtocol,
		protocols("allow"):    0,
		milliseconds("deny"):  byTime,
		milliseconds("allow"): 0,
	} {
		newNode(t, acl).expect(t, request("/paid/a"), want)
		newNode(t, strings.Replace(acl, "{", `{"mandatory-to-enforce": false, `, 1)).expect(t, request("/paid/a"), 0)
		if _, problems := cdni.CheckDocument([]byte(acl), cdni.Options{}); want != 0 && !strings.Contains(problems[0].Message, "denies every viewer") {
			t.Errorf("%s draws only %v", acl, problems)
		}
	}
}
