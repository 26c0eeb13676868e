package isocode

import (
	_ "embed"
	"strings"
	"sync"
)

//go:embed assigned.txt
var assignedText string

var assigned = sync.OnceValue(func() map[string]bool {
	codes := map[string]bool{}
	for line := range strings.Lines(assignedText) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		words := strings.Fields(line)
		country := words[0]
		codes[country] = true
		for _, part := range words[1:] {
			codes[country+"-"+part] = true
		}
	}
	return codes
})

// Assigned reports whether ISO 3166 assigns a code, as [Country] or [Subdivision] returned it.
// Kosovo has no code, but geo databases agree on XK, so that and its subdivisions count too.
func Assigned(code string) bool {
	return assigned()[code] || strings.HasPrefix(code, "xk")
}
