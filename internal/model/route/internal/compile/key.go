package compile

import (
	"crypto/sha256"
	"encoding/binary"
)

// A digest identifies a table by all that it was built from.
type digest [sha256.Size]byte

// appendNumbers appends a fixed count of numbers to a map key.
func appendNumbers(key []byte, numbers ...int) []byte {
	for _, n := range numbers {
		key = binary.AppendVarint(key, int64(n))
	}
	return key
}

// appendList appends a list of any length to a map key.
func appendList[T ~int | ~uint32](key []byte, list []T) []byte {
	key = appendNumbers(key, len(list))
	for _, n := range list {
		key = binary.AppendVarint(key, int64(n))
	}
	return key
}

func bit(truth bool) int {
	if truth {
		return 1
	}
	return 0
}
