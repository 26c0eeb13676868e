package regexpsize

import (
	"errors"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func estimate(text string) (size int) {
	_ = Charge(text, func(bytes int) error { size += bytes; return nil })
	return size
}

// retained measures the memory that one compiled pattern holds, as the median of three tries.
func retained(text string) int {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	var sizes [3]int
	for try := range sizes {
		compiled := make([]*regexp.Regexp, min(1+(1<<20)/estimate(text), 200))
		before := heap()
		for i := range compiled {
			compiled[i] = regexp.MustCompile(text)
		}
		sizes[try] = (heap() - before) / len(compiled)
		runtime.KeepAlive(compiled)
	}
	slices.Sort(sizes[:])
	return sizes[1]
}

func TestTheEstimateIsNearTheTruth(t *testing.T) {
	for _, text := range []string{
		`^/vod/([^/]+)/(\d+)\.(ts|m4s)$`, `(?i)safari|chrome`, strings.Repeat(`(?:ab){1000}`, 20), `a{0,1000}b{0,1000}`,
		`^\pL{900}$`, strings.Repeat(`\pL`, 100), `^` + strings.Repeat(`(`, 200) + `\pL` + strings.Repeat(`)`, 200) + `$`,
		strings.Repeat(`(a)`, 1000),
	} {
		if got, truth := estimate(text), retained(text); got < truth/2 || got > truth*8 {
			t.Errorf("%.40s is estimated at %d bytes, and takes %d", text, got, truth)
		}
	}
}

func TestSlowParsingIsChargedFirst(t *testing.T) {
	refused := errors.New("refused")
	for _, class := range []string{`[B-\x{1e942}]`, "[B-\U0001e942]"} {
		first := 0
		err := Charge(`(?i)`+strings.Repeat(class, 100), func(bytes int) error { first = bytes; return refused })
		if !errors.Is(err, refused) || first < 64<<20 {
			t.Errorf("%s: the first charge is %d bytes, and the error %v", class, first, err)
		}
	}
}
