package sakke

import "crypto/subtle"

const teeth = 5

// member is of a group, which is written as a sum.
type member[T any] interface {
	*T
	combine(*T)
	double()
	take(from *T, mask uint64)
}

// comb multiplies one member by secret scalars (Lim and Lee). Entry i is the sum of 2^(spacing*j)
// times the member, for each bit j of i. Making one and using it once costs no more than a windowed multiplication.
type comb[T any, P member[T]] struct {
	spacing int
	entries [1 << teeth]T
}

type pointComb = comb[point, *point]

// newComb returns one for scalars of up to size octets.
func newComb[T any, P member[T]](neutral, base T, size int) *comb[T, P] {
	c := &comb[T, P]{(8*size + teeth - 1) / teeth, [1 << teeth]T{neutral}}
	for bit := 1; ; bit *= 2 {
		for i := range bit {
			c.entries[bit+i] = c.entries[i]
			P(&c.entries[bit+i]).combine(&base)
		}
		if 2*bit == len(c.entries) {
			return c
		}
		for range c.spacing {
			P(&base).double()
		}
	}
}

// times takes a big-endian scalar. Each step reads every entry.
func (c *comb[T, P]) times(scalar []byte) *T {
	sum, entry := c.entries[0], c.entries[0]
	for column := c.spacing - 1; column >= 0; column-- {
		var index byte
		for tooth := range teeth {
			if bit := tooth*c.spacing + column; bit < 8*len(scalar) {
				index |= scalar[len(scalar)-1-bit/8] >> (bit % 8) & 1 << tooth
			}
		}
		for i := range c.entries {
			P(&entry).take(&c.entries[i], -uint64(subtle.ConstantTimeByteEq(byte(i), index)))
		}
		P(&sum).double()
		P(&sum).combine(&entry)
	}
	return &sum
}
