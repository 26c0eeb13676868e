package triggers

import (
	"os"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestLargeFinishedTriggerIsKeptOnlyInItsFile(t *testing.T) {
	spec := manyURLs(2000)
	spec.Type = Purge
	r := newRig(t, t.TempDir())
	id, accepted, err := r.Accept(t.Context(), spec)
	testkit.Must(t, err)
	same(t, accepted.Trigger, spec)
	for range 2 {
		same(t, r.ledger.byID[id].Status.Trigger, nil)
		status, err := r.Status(id)
		testkit.Must(t, err)
		same(t, status.Trigger.Selection, spec.Selection)
		same(t, r.Collection("/t", Complete).Triggers, []string{"/t/" + id})
		r = r.restart()
	}

	// One that cannot be saved stays in memory.
	testkit.Must(t, os.RemoveAll(r.options.Dir))
	testkit.WriteFile(t, r.options.Dir, "no directory")
	id, _, err = r.Accept(t.Context(), spec)
	testkit.Must(t, err)
	status, err := r.Status(id)
	testkit.Must(t, err)
	same(t, status.Trigger, spec)
}
