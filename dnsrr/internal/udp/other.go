//go:build !linux

package udp

var newTransport = newPortable
