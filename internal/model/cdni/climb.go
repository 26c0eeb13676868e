package cdni

import (
	"strings"

	"fingerpost/internal/base/nocopy"
)

// Climb says what ".." does in a path.
type Climb uint8

// The kinds of climb, from the most harmless.
const (
	// NoClimb says that no origin finds a ".." in the path.
	NoClimb Climb = iota
	// ClimbsWithin says that every ".." is a plain segment, and undoes one plain name.
	ClimbsWithin
	// ClimbsOut says the same, except that some ".." has no name left to undo.
	ClimbsOut
	// ClimbsUnevenly says that origins disagree on where the path ends up. They may not all see a "..",
	// as in /a/..%2Fb, or they may undo different amounts, as in /a%2Fb/../c.
	ClimbsUnevenly
)

// ClimbOf judges a path as the client sent it, without the query.
func ClimbOf(path string) Climb {
	if !strings.Contains(path, "..") && !strings.Contains(path, "%") {
		return NoClimb
	}
	if hasWideEscape(path) {
		return ClimbsUnevenly
	}
	var memory [256]byte
	buffer, climb := memory[:0], NoClimb
	// names counts the plain names since the root, or else since the last segment that is not one.
	names, sinceRoot := 0, true
	for segment := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		buffer = appendDecoded(buffer[:0], segment)
		if string(buffer) == "." {
			continue
		}
		if string(buffer) == ".." {
			switch {
			case names > 0:
				names, climb = names-1, max(climb, ClimbsWithin)
			case sinceRoot:
				climb = ClimbsOut
			default:
				return ClimbsUnevenly
			}
			continue
		}
		// Decoding never lengthens, so the second pass can work in place.
		buffer = appendDecoded(buffer[:0], nocopy.String(buffer))
		switch isOneName, hidesClimb := judgeSegment(nocopy.String(buffer)); {
		case hidesClimb:
			return ClimbsUnevenly
		case isOneName:
			names++
		default:
			names, sinceRoot = 0, false
		}
	}
	return climb
}

// judgeSegment reads a decoded segment as the origin that reads most into it.
func judgeSegment(segment string) (isOneName, hidesClimb bool) {
	isOneName, hidesClimb = true, hasOverlongUTF8(segment)
	for {
		end := indexOfEither(segment, '/', '\\')
		name := segment[:indexOfEither(segment[:end], ';', 0)]
		if windowsName(name) == "" {
			name, _, _ = strings.Cut(name, ":")
			isOneName, hidesClimb = false, hidesClimb || strings.TrimRight(name, " ") == ".."
		}
		if end == len(segment) {
			return isOneName, hidesClimb
		}
		segment, isOneName = segment[end+1:], false
	}
}

// indexOfEither returns the place of the first a or b, or else the length of s.
func indexOfEither(s string, a, b byte) int {
	for i := range len(s) {
		if s[i] == a || s[i] == b {
			return i
		}
	}
	return len(s)
}
