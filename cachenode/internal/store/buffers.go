package store

import (
	"sync"
	"sync/atomic"
)

// Buffers carry bytes between a socket and a file. Writes end on multiples of their size, and the
// larger that is, the fewer pieces the kernel caches the file in, and the less it costs to send.
// Only so many are large, since they lie outside the budget.
const (
	smallBuffer     = 32 << 10
	largeBuffer     = 512 << 10
	maxLargeBuffers = 16
)

var (
	smallBuffers = sync.Pool{New: func() any { return new([smallBuffer]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}
	largeInUse   atomic.Int32
)

// takeBuffer returns a buffer for copying length bytes, or -1 if that is unknown.
func takeBuffer(length int64) []byte {
	if length > smallBuffer {
		if largeInUse.Add(1) <= maxLargeBuffers {
			return largeBuffers.Get().(*[largeBuffer]byte)[:]
		}
		largeInUse.Add(-1)
	}
	return smallBuffers.Get().(*[smallBuffer]byte)[:]
}

func returnBuffer(buffer []byte) {
	if len(buffer) == largeBuffer {
		largeInUse.Add(-1)
		largeBuffers.Put((*[largeBuffer]byte)(buffer))
	} else {
		smallBuffers.Put((*[smallBuffer]byte)(buffer))
	}
}
