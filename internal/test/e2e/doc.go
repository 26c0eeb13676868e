// Package e2e tests the real binary from outside, as an operator would.
package e2e
