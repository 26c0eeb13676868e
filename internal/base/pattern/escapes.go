package pattern

import (
	"strconv"
	"strings"

	"fingerpost/internal/base/ascii"
)

// NormalizeEscapes decodes the unreserved characters, and spells other escapes in upper case.
func NormalizeEscapes(uri string) string {
	if !strings.Contains(uri, "%") {
		return uri
	}
	var out strings.Builder
	for i := 0; i < len(uri); i++ {
		if uri[i] == '%' && i+2 < len(uri) {
			if code, err := strconv.ParseUint(uri[i+1:i+3], 16, 8); err == nil {
				if c := byte(code); ascii.IsAlphanumeric(c) || strings.IndexByte("-._~", c) >= 0 {
					out.WriteByte(c)
				} else {
					out.WriteString(strings.ToUpper(uri[i : i+3]))
				}
				i += 2
				continue
			}
		}
		out.WriteByte(uri[i])
	}
	return out.String()
}
