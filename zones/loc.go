package zones

import (
	"strconv"
	"strings"
)

// The origins of RFC 1876: angles are in thousandths of a second, and lengths in centimetres.
const (
	equator      = 1 << 31
	seaLevel     = 100_000_00
	largestSize  = 90_000_000_00
	perArcMinute = 60_000
)

// location reads LOC, in whole numbers, since floating point would lose a last digit.
func location(w *fieldWriter) {
	latitude, longitude := w.angle("a latitude", 90, "N", "S"), w.angle("a longitude", 180, "E", "W")
	text, below := strings.CutPrefix(w.take("an altitude"), "-")
	altitude := w.centimetres(strings.TrimPrefix(text, "+"))
	if below {
		altitude = -altitude
	}
	if altitude < -seaLevel || altitude+seaLevel >= 1<<32 {
		w.fail("an altitude is from -100000m to 42849672.95m")
	}
	w.put(1, 0) // the version
	// The size, and the horizontal and vertical precision, each with its default.
	for _, length := range []int64{1_00, 10_000_00, 10_00} {
		if w.more() {
			length = w.centimetres(w.take(""))
		}
		if length > largestSize {
			w.fail("a size or precision is up to 90000000m")
		}
		exponent := int64(0)
		for ; length > 9; length /= 10 {
			exponent++
		}
		w.put(1, uint64(length<<4|exponent))
	}
	w.put(4, uint64(equator+latitude))
	w.put(4, uint64(equator+longitude))
	w.put(4, uint64(seaLevel+altitude))
}

// angle reads DEGREES [MINUTES [SECONDS]] and one of two directions.
func (w *fieldWriter) angle(what string, mostDegrees int64, positive, negative string) int64 {
	units := []struct {
		decimals    int
		limit, size int64
	}{{0, mostDegrees + 1, 60 * perArcMinute}, {0, 60, perArcMinute}, {3, perArcMinute, 1}}
	var total int64
	for i := 0; w.problem == ""; i++ {
		text := strings.ToUpper(w.take(what))
		switch {
		case i > 0 && text == positive:
			return total
		case i > 0 && text == negative:
			return -total
		case i == len(units):
			w.fail("%s ends with %s or %s", what, positive, negative)
			return 0
		}
		n, ok := fixedPoint(text, units[i].decimals)
		total += n * units[i].size
		if !ok || n >= units[i].limit || total > mostDegrees*units[0].size {
			w.fail("%q does not belong in %s: write up to %d degrees, then minutes and seconds if needed, then %s or %s", text, what, mostDegrees, positive, negative)
		}
	}
	return 0
}

func (w *fieldWriter) centimetres(text string) int64 {
	n, ok := fixedPoint(strings.TrimSuffix(strings.ToLower(text), "m"), 2)
	if !ok {
		w.fail("%q is not a length in metres, such as 10.25m", text)
	}
	return n
}

// fixedPoint returns a decimal number times ten to the power of decimals.
func fixedPoint(text string, decimals int) (int64, bool) {
	whole, fraction, _ := strings.Cut(text, ".")
	if whole+fraction == "" || len(fraction) > decimals {
		return 0, false
	}
	n, err := strconv.ParseUint(whole+fraction+strings.Repeat("0", decimals-len(fraction)), 10, 40)
	return int64(n), err == nil
}
