package sakke

import (
	"encoding/binary"
	"math/bits"
)

const (
	limbs       = 16
	elementSize = 8 * limbs
)

// element is a member of F_p in Montgomery form, fully reduced, with its low limb first.
//
// No branch or address here depends on an element's value. A result may be one of the operands. The
// loops are hidden from the race detector, under which they would crawl.
type element [limbs]uint64

// setBytes reads elementSize octets, and reports whether they are below p.
func (z *element) setBytes(b []byte) bool {
	var borrow uint64
	for i := range z {
		z[i] = binary.BigEndian.Uint64(b[elementSize-8-8*i:])
		_, borrow = bits.Sub64(z[i], prime[i], borrow)
	}
	z.mul(z, &toMontgomery)
	return borrow == 1
}

func (z *element) appendTo(b []byte) []byte {
	plain := element{1}
	plain.mul(&plain, z)
	for i := range plain {
		b = binary.BigEndian.AppendUint64(b, plain[limbs-1-i])
	}
	return b
}

// differs returns zero if the two are equal.
func (z *element) differs(x *element) (difference uint64) {
	for i := range z {
		difference |= z[i] ^ x[i]
	}
	return difference
}

// take sets z to x if mask is all ones, and leaves it if mask is zero.
//
//go:norace
func (z *element) take(x *element, mask uint64) {
	for i := range z {
		z[i] ^= (z[i] ^ x[i]) & mask
	}
}

// addLimbs and subLimbs go four limbs at a time, which keeps the carry in the processor's flag.
//
//go:norace
func addLimbs(z, x, y *element) (carry uint64) {
	for i := 0; i <= limbs-4; i += 4 {
		z[i], carry = bits.Add64(x[i], y[i], carry)
		z[i+1], carry = bits.Add64(x[i+1], y[i+1], carry)
		z[i+2], carry = bits.Add64(x[i+2], y[i+2], carry)
		z[i+3], carry = bits.Add64(x[i+3], y[i+3], carry)
	}
	return carry
}

//go:norace
func subLimbs(z, x, y *element) (borrow uint64) {
	for i := 0; i <= limbs-4; i += 4 {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
		z[i+1], borrow = bits.Sub64(x[i+1], y[i+1], borrow)
		z[i+2], borrow = bits.Sub64(x[i+2], y[i+2], borrow)
		z[i+3], borrow = bits.Sub64(x[i+3], y[i+3], borrow)
	}
	return borrow
}

// reduce sets z to x + carry*2^1024 mod p. That must be below 2p, and x must not be z.
//
//go:norace
func (z *element) reduce(x *element, carry uint64) {
	z.take(x, -(subLimbs(z, x, &prime) &^ carry))
}

//go:norace
func (z *element) add(x, y *element) {
	var sum element
	z.reduce(&sum, addLimbs(&sum, x, y))
}

//go:norace
func (z *element) sub(x, y *element) {
	var wrapped element
	borrow := subLimbs(z, x, y)
	addLimbs(&wrapped, z, &prime)
	z.take(&wrapped, -borrow)
}

//go:norace
func (z *element) triple(x *element) {
	var twice element
	twice.add(x, x)
	z.add(&twice, x)
}

// mulAdd returns xy + a + b.
func mulAdd(x, y, a, b uint64) (high, low uint64) {
	high, low = bits.Mul64(x, y)
	low, carry := bits.Add64(low, a, 0)
	high, _ = bits.Add64(high, 0, carry)
	low, carry = bits.Add64(low, b, 0)
	high, _ = bits.Add64(high, 0, carry)
	return high, low
}

// mul adds a limb's product and the multiple of p that clears the low limb in one pass. Written out, that takes a fifth less time.
//
//go:norace
func (z *element) mul(x, y *element) {
	var t element
	var top uint64
	for i := range limbs {
		w := y[i]
		a, low := mulAdd(x[0], w, t[0], 0)
		m := low * montgomeryFactor
		b, _ := mulAdd(prime[0], m, low, 0)
		a, low = mulAdd(x[1], w, t[1], a)
		b, t[0] = mulAdd(prime[1], m, low, b)
		a, low = mulAdd(x[2], w, t[2], a)
		b, t[1] = mulAdd(prime[2], m, low, b)
		a, low = mulAdd(x[3], w, t[3], a)
		b, t[2] = mulAdd(prime[3], m, low, b)
		a, low = mulAdd(x[4], w, t[4], a)
		b, t[3] = mulAdd(prime[4], m, low, b)
		a, low = mulAdd(x[5], w, t[5], a)
		b, t[4] = mulAdd(prime[5], m, low, b)
		a, low = mulAdd(x[6], w, t[6], a)
		b, t[5] = mulAdd(prime[6], m, low, b)
		a, low = mulAdd(x[7], w, t[7], a)
		b, t[6] = mulAdd(prime[7], m, low, b)
		a, low = mulAdd(x[8], w, t[8], a)
		b, t[7] = mulAdd(prime[8], m, low, b)
		a, low = mulAdd(x[9], w, t[9], a)
		b, t[8] = mulAdd(prime[9], m, low, b)
		a, low = mulAdd(x[10], w, t[10], a)
		b, t[9] = mulAdd(prime[10], m, low, b)
		a, low = mulAdd(x[11], w, t[11], a)
		b, t[10] = mulAdd(prime[11], m, low, b)
		a, low = mulAdd(x[12], w, t[12], a)
		b, t[11] = mulAdd(prime[12], m, low, b)
		a, low = mulAdd(x[13], w, t[13], a)
		b, t[12] = mulAdd(prime[13], m, low, b)
		a, low = mulAdd(x[14], w, t[14], a)
		b, t[13] = mulAdd(prime[14], m, low, b)
		a, low = mulAdd(x[15], w, t[15], a)
		b, t[14] = mulAdd(prime[15], m, low, b)
		t[15], top = bits.Add64(a, b, top)
	}
	z.reduce(&t, top)
}

// mulSum sets z to ad + bc, given ac and bd, with one multiplication.
//
//go:norace
func (z *element) mulSum(a, b, c, d, ac, bd *element) {
	var left, right element
	left.add(a, b)
	right.add(c, d)
	left.mul(&left, &right)
	left.sub(&left, ac)
	z.sub(&left, bd)
}

// invert raises x to p - 2, a public exponent. Zero gives zero.
func (z *element) invert(x *element) {
	powers := [16]element{one}
	for i := 1; i < len(powers); i++ {
		powers[i].mul(&powers[i-1], x)
	}
	exponent := prime
	exponent[0] -= 2
	*z = one
	for bit := 64*limbs - 4; bit >= 0; bit -= 4 {
		for range 4 {
			z.mul(z, z)
		}
		z.mul(z, &powers[exponent[bit/64]>>(bit%64)&15])
	}
}
