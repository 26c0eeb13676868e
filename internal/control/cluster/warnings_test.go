package cluster

import (
	"fmt"
	"testing"

	"fingerpost/internal/control/triggers"
)

func TestWarningOfAnotherNodeReachesTheSender(t *testing.T) {
	t.Parallel()
	a, _, _ := twoNodes(t)
	outcome := <-a.trigger(triggers.Purge, "hidden on b").outcome
	equal(t, "the outcome", fmt.Sprint(outcome), "{complete [] [may hide (on b)\n\thidden on b]}")
}
