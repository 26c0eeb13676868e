// Package ascii classifies and folds single bytes, for protocols whose letters are A to Z and no others.
package ascii

// IsLetter reports whether c is from A to Z, in either case.
func IsLetter(c byte) bool { return (c|0x20)-'a' < 26 }

// IsAlphanumeric reports whether c is a letter or a digit.
func IsAlphanumeric(c byte) bool { return IsLetter(c) || c-'0' < 10 }

// Lower returns the lower case of a capital, and any other byte as it is.
func Lower(c byte) byte {
	if c-'A' < 26 {
		return c + 'a' - 'A'
	}
	return c
}
