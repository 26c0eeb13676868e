// Package intern numbers distinct values, so that large tables can hold small numbers in their place.
package intern

// A Table numbers values from 0, in the order in which it first sees them. The zero Table is empty and ready to use.
type Table[T comparable] struct {
	// Values is indexed by number.
	Values  []T
	numbers map[T]uint32
}

// WithZero returns a Table in which number 0 is the zero value.
func WithZero[T comparable]() *Table[T] {
	t := new(Table[T])
	t.Number(*new(T))
	return t
}

// Number returns the number of value, giving it the next one if it is new.
func (t *Table[T]) Number(value T) uint32 {
	number, ok := t.numbers[value]
	if !ok {
		if t.numbers == nil {
			t.numbers = map[T]uint32{}
		}
		number = uint32(len(t.Values))
		t.numbers[value], t.Values = number, append(t.Values, value)
	}
	return number
}
