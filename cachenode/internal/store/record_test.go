package store

import (
	"bytes"
	"testing"
)

func TestEndpointIsKeptWithoutChangingTheFormat(t *testing.T) {
	const endpoint = "mirror-b.example:8080"
	encoded := appendRecord(nil, "h/a", &Record{Layout: Sliced, Endpoint: endpoint})
	if _, r, err := parseRecord(encoded); err != nil || r.Endpoint != endpoint || r.Target != "" {
		t.Errorf("read back %+v, %v", r, err)
	}
	if asTarget := appendRecord(nil, "h/a", &Record{Layout: Sliced, Target: endpointMark + endpoint}); !bytes.Equal(encoded, asTarget) {
		t.Errorf("a release that knows no endpoint cannot read the record:\n%q\n%q", encoded, asTarget)
	}
}
