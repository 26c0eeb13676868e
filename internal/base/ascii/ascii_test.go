package ascii

import (
	"testing"
	"unicode"
)

func TestEveryByteAgreesWithUnicodeBelow128(t *testing.T) {
	for r := range rune(256) {
		letter, digit, lower := false, false, r
		if r <= unicode.MaxASCII {
			letter, digit, lower = unicode.IsLetter(r), unicode.IsDigit(r), unicode.ToLower(r)
		}
		if c := byte(r); IsLetter(c) != letter || IsAlphanumeric(c) != (letter || digit) || Lower(c) != byte(lower) {
			t.Errorf("%#x: letter %t, alphanumeric %t, lower %#x", c, IsLetter(c), IsAlphanumeric(c), Lower(c))
		}
	}
}
