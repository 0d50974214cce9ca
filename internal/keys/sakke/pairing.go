package sakke

import (
	"iter"
	"math/big"
)

// quadratic is re + im*i, where i^2 = -1. A factor in F_p makes no difference to it (RFC 6508 2.1).
type quadratic struct{ re, im element }

// combine multiplies v by w.
func (v *quadratic) combine(w *quadratic) {
	var res, ims element
	res.mul(&v.re, &w.re)
	ims.mul(&v.im, &w.im)
	v.im.mulSum(&v.re, &v.im, &w.re, &w.im, &res, &ims)
	v.re.sub(&res, &ims)
}

// double squares v.
func (v *quadratic) double() {
	var sum, difference element
	sum.add(&v.re, &v.im)
	difference.sub(&v.re, &v.im)
	v.im.mul(&v.re, &v.im)
	v.im.add(&v.im, &v.im)
	v.re.mul(&sum, &difference)
}

func (v *quadratic) take(w *quadratic, mask uint64) {
	v.re.take(&w.re, mask)
	v.im.take(&w.im, mask)
}

// bytes returns im/re.
func (v *quadratic) bytes() []byte {
	var ratio element
	ratio.invert(&v.re)
	ratio.mul(&ratio, &v.im)
	return ratio.appendTo(nil)
}

// line is one step of Miller's loop. Its value at (x, y) is ax + b + cy*i.
type line struct {
	a, b, c element
	// squares marks a tangent, before which the running value is squared.
	squares bool
}

// chord sets l to the line through c and a point with z = 1.
func (l *line) chord(c, affine *point) {
	var product element
	product.mul(&affine.y, &c.z)
	l.a.sub(&c.y, &product)
	product.mul(&affine.x, &c.z)
	l.c.sub(&c.x, &product)
	l.b.mul(&l.a, &affine.x)
	product.mul(&l.c, &affine.y)
	l.b.sub(&l.b, &product)
	l.squares = false
}

// lines gives the steps for a point with z = 1 (RFC 6508 3.2). They follow the non-adjacent form of
// q - 1, which is public: its digit i-1 is bit i of three times the number, less bit i of the number.
func lines(base *point) iter.Seq[line] {
	return func(yield func(line) bool) {
		n := new(big.Int).SetBytes(unhex(hexQ))
		n.SetBit(n, 0, 0)
		thrice := new(big.Int).Mul(n, big.NewInt(3))
		c, signed := *base, [2]point{*base, *base}
		signed[1].y.sub(&element{}, &base.y)
		var l line
		for i := thrice.BitLen() - 2; i > 0; i-- {
			if c.doubleAlong(&l); !yield(l) {
				return
			}
			if thrice.Bit(i) != n.Bit(i) {
				l.chord(&c, &signed[n.Bit(i)])
				if c.combine(&signed[n.Bit(i)]); !yield(l) {
					return
				}
			}
		}
	}
}

// pair returns the pairing of the point that gave the lines with one that has z = 1.
func pair(steps iter.Seq[line], at *point) []byte {
	v := quadratic{re: one}
	for l := range steps {
		if l.squares {
			v.double()
		}
		var value quadratic
		value.re.mul(&l.a, &at.x)
		value.re.add(&value.re, &l.b)
		value.im.mul(&l.c, &at.y)
		v.combine(&value)
	}
	v.double()
	v.double()
	return v.bytes()
}
