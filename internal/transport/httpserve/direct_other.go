//go:build !linux || race

package httpserve

import "net"

func newCarrier(c net.Conn) carrier { return &portable{Conn: c} }
