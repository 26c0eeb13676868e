package capacity

import "fingerpost/internal/cdni"

// IncludesSource is the member of a telemetry document that lists the processes whose dCDNs' usage
// is summed into it. A router that finds itself there knows that adding the figures would loop.
const IncludesSource = "fingerpost-includes"

// Usage is usage that arises elsewhere but belongs in a cache node's telemetry.
type Usage struct {
	Figures []Figure
	// Includes goes into IncludesSource.
	Includes []string
}

// Figure is an amount of one type of usage.
type Figure struct {
	Type cdni.LimitType
	// Scope is nil for all hosts.
	Scope *cdni.LimitScope
	Value float64
}
