package httpserve

import (
	"net/http"
	"sync/atomic"
	"time"
)

type formattedDate struct {
	line    []byte
	expires time.Time
}

var currentDate atomic.Pointer[formattedDate]

// dateLine formats the Date field once a second. The check reads only the monotonic clock.
func dateLine() []byte {
	date := currentDate.Load()
	if date == nil || time.Until(date.expires) <= 0 {
		now := time.Now()
		date = &formattedDate{
			line:    append(now.UTC().AppendFormat([]byte("Date: "), http.TimeFormat), lineEnd...),
			expires: now.Add(time.Second - time.Duration(now.Nanosecond())),
		}
		currentDate.Store(date)
	}
	return date.line
}
