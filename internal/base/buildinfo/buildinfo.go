// Package buildinfo says which build this is.
package buildinfo

import (
	"cmp"
	"runtime/debug"
)

// The Makefile sets these through the linker, because Go records neither when it builds with -buildvcs=false.
var release, commit string

// Version returns the release, or else what the Go toolchain recorded.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		return cmp.Or(release, info.Main.Version, "development")
	}
	return cmp.Or(release, "development")
}

// Commit returns the commit that was built, or "unknown".
func Commit() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				return setting.Value[:min(len(setting.Value), 12)]
			}
		}
	}
	return cmp.Or(commit, "unknown")
}
