package testkit

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// AsSaved returns text in the forms that editors on Windows give it: with a byte-order mark, with CRLF, and
// with both in UTF-8 and in UTF-16.
func AsSaved(text string) []string {
	const mark = "\uFEFF"
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune(mark + crlf)) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	return []string{mark + text, crlf, mark + crlf, string(wide)}
}
