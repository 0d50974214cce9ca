package amrwb

// Bits are counted from the top bit of the first octet.

// octetAt returns the eight bits from position at, with zeros for those past the end.
func octetAt(b []byte, at int) byte {
	i, shift := at>>3, at&7
	v := b[i] << shift
	if i+1 < len(b) {
		v |= b[i+1] >> (8 - shift)
	}
	return v
}

// putOctet sets the eight bits from position at, which must be zero so far.
func putOctet(b []byte, at int, v byte) {
	i, shift := at>>3, at&7
	b[i] |= v >> shift
	if i+1 < len(b) {
		b[i+1] |= v << (8 - shift)
	}
}

// copyBits copies n bits to a part of dst that is zero so far.
func copyBits(dst []byte, to int, src []byte, from, n int) {
	for ; n >= 8; to, from, n = to+8, from+8, n-8 {
		putOctet(dst, to, octetAt(src, from))
	}
	if n > 0 {
		putOctet(dst, to, octetAt(src, from)&^(0xFF>>n))
	}
}
