package admin

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"fingerpost/internal/test/testkit"
)

func TestOneLargePushOfADocumentIsReadAtATime(t *testing.T) {
	var pushes turns
	large := strings.Repeat("x", 4*smallPush)
	_, firstDone, err := pushes.admit(t.Context(), "east", strings.NewReader(large))
	testkit.Must(t, err)

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	second := strings.NewReader(large)
	if _, _, err := pushes.admit(ended, "east", second); !errors.Is(err, errNoTurn) || len(large)-second.Len() > smallPush+1 {
		t.Errorf("a second large push was admitted, or had %d bytes read", len(large)-second.Len())
	}

	passes := func(document, text string) {
		t.Helper()
		body, done, err := pushes.admit(t.Context(), document, strings.NewReader(text))
		testkit.Must(t, err)
		defer done()
		if got, err := io.ReadAll(body); err != nil || string(got) != text {
			t.Errorf("%s: read %d bytes of %d, %v", document, len(got), len(text), err)
		}
	}
	passes("east", large[:smallPush])
	passes("west", large)
	firstDone()
	passes("east", large)
}

func TestAPushThatBreaksOffIsNotTakenForASmallOne(t *testing.T) {
	var pushes turns
	broken := io.MultiReader(strings.NewReader("{}"), iotest.TimeoutReader(strings.NewReader(" ")))
	if _, _, err := pushes.admit(t.Context(), "east", broken); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("the error is %v", err)
	}
}
