package rtcpapp

import (
	"encoding/binary"
	"math"
	"strings"
)

// Builder appends one APP packet to a buffer.
type Builder struct {
	buf   []byte
	start int
}

// Begin starts a packet at the end of dst. The name has four characters.
func Begin(dst []byte, name string, subtype uint8, ssrc uint32) Builder {
	buf := binary.BigEndian.AppendUint32(append(dst, version<<6|subtype&subtypeMask, typeAPP, 0, 0), ssrc)
	return Builder{buf: append(buf, name...), start: len(dst)}
}

// Field adds a field, unless its value is empty or longer than its length can say.
func (b *Builder) Field(id uint8, value []byte) {
	start, n := len(b.buf), len(value)
	switch {
	case n == 0:
		return
	case id < firstLongID && n <= MaxShortValue:
		b.buf = append(b.buf, id, byte(n))
	case id >= firstLongID && n <= math.MaxUint16:
		b.buf = binary.BigEndian.AppendUint16(append(b.buf, id), uint16(n))
	default:
		return
	}
	b.buf = append(b.buf, value...)
	b.buf = append(b.buf, make([]byte, Padding(len(b.buf)-start))...)
}

// Uint16 adds a field that holds a 16-bit number.
func (b *Builder) Uint16(id uint8, v uint16) {
	b.buf = binary.BigEndian.AppendUint16(append(b.buf, id, 2), v)
}

// End sets the packet's length and returns the buffer.
func (b *Builder) End() []byte {
	binary.BigEndian.PutUint16(b.buf[b.start+2:], uint16((len(b.buf)-b.start)/wordSize-1))
	return b.buf
}

// Fit cuts a text to at most n bytes, between two characters.
func Fit(text string, n int) string {
	if len(text) <= n {
		return text
	}
	return strings.ToValidUTF8(text[:n], "")
}

// Text copies a field's text, without whatever is not UTF-8 and without a terminator.
func Text(value []byte) string {
	return strings.TrimRight(strings.ToValidUTF8(string(value), ""), "\x00")
}
