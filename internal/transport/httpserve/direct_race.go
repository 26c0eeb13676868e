//go:build linux && race

package httpserve

const directCalls = false
