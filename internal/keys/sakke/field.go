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
// loops are hidden from the race detector, which would make them over ten times slower.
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

// addProduct adds x*y to z, and returns the limb that overflows.
//
//go:norace
func addProduct(z, x *element, y uint64) (carry uint64) {
	for i := 0; i <= limbs-4; i += 4 {
		h0, l0 := bits.Mul64(x[i], y)
		h1, l1 := bits.Mul64(x[i+1], y)
		h2, l2 := bits.Mul64(x[i+2], y)
		h3, l3 := bits.Mul64(x[i+3], y)
		l0, c := bits.Add64(l0, carry, 0)
		l1, c = bits.Add64(l1, h0, c)
		l2, c = bits.Add64(l2, h1, c)
		l3, c = bits.Add64(l3, h2, c)
		h3, _ = bits.Add64(h3, 0, c)
		l0, c = bits.Add64(l0, z[i], 0)
		l1, c = bits.Add64(l1, z[i+1], c)
		l2, c = bits.Add64(l2, z[i+2], c)
		l3, c = bits.Add64(l3, z[i+3], c)
		carry, _ = bits.Add64(h3, 0, c)
		z[i], z[i+1], z[i+2], z[i+3] = l0, l1, l2, l3
	}
	return carry
}

//go:norace
func (z *element) mul(x, y *element) {
	var t [2 * limbs]uint64
	var carry uint64
	for i := range limbs {
		window := (*element)(t[i:])
		high := addProduct(window, x, y[i])
		t[i+limbs], carry = bits.Add64(high, addProduct(window, &prime, t[i]*montgomeryFactor), carry)
	}
	z.reduce((*element)(t[limbs:]), carry)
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
