package message

import (
	"encoding/binary"

	"fingerpost/internal/base/nocopy"
)

// EqualName compares two names as HTTP does, folding ASCII letters only.
func EqualName(a, b string) bool { return len(a) == len(b) && equalFolded(a, b) }

const wordSize = 8

func equalFolded(a, b string) bool {
	if len(a) < wordSize {
		for i := range len(a) {
			if x, y := a[i], b[i]; x != y && (x^y != 0x20 || (x|0x20)-'a' > 'z'-'a') {
				return false
			}
		}
		return true
	}
	last := len(a) - wordSize
	for i := 0; i < last; i += wordSize {
		if lowerWord(a[i:]) != lowerWord(b[i:]) {
			return false
		}
	}
	return lowerWord(a[last:]) == lowerWord(b[last:])
}

// lowerWord returns the first eight bytes of s in lower case.
func lowerWord(s string) uint64 {
	const each = 0x0101010101010101
	word := binary.LittleEndian.Uint64(nocopy.Bytes(s))
	low := word & (0x7f * each)
	// Each sum carries into the top bit of the bytes that are at least 'A', or past 'Z'.
	upper := (low + (0x80-'A')*each) &^ (low + (0x7f-'Z')*each) &^ word & (0x80 * each)
	return word | upper>>2
}

// markOf returns one bit, which is the same for equal names.
func markOf(name string) uint64 {
	if name == "" {
		return 1
	}
	return 1 << ((uint(name[0]|0x20)*5 + uint(len(name))) % 64)
}

// TrimSpace removes the spaces and tabs around a field's value.
func TrimSpace(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}
