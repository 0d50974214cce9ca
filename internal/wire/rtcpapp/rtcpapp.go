// Package rtcpapp is the framing that floor control and pre-established session
// control share (TS 24.380 8.1): RTCP APP packets that hold a list of fields.
//
//	octet 0     version 2 (2 bits), padding (1), subtype (5)
//	octet 1     204
//	octet 2-3   length in 32-bit words, less one
//	octet 4-7   SSRC
//	octet 8-11  name
//	each field  ID, length of the value, value, zeros up to a multiple of 4
package rtcpapp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
)

const (
	version     = 2
	paddingBit  = 0x20
	subtypeMask = 0x1F
	typeAPP     = 204
	wordSize    = 4
	headerSize  = 12
	firstLongID = 192 // fields from here up have a length of two octets
)

// AckBit is the bit of the subtype that asks for an acknowledgement.
const AckBit = 0x10

// MaxShortValue is the longest value of a field whose ID is below 192.
const MaxShortValue = 0xFF

// ErrMalformed is wrapped by the errors of Split.
var ErrMalformed = errors.New("malformed RTCP packet")

// Packet is one APP packet. It shares the memory of its datagram.
type Packet struct {
	Subtype uint8
	SSRC    uint32
	body    []byte
}

// Split returns the APP packets of a datagram that have the given name, and
// skips all other RTCP. With an error come the packets before the fault.
func Split(datagram []byte, name string) ([]Packet, error) {
	var packets []Packet
	for len(datagram) > 0 {
		content, size, err := first(datagram)
		if err != nil {
			return packets, err
		}
		datagram = datagram[size:]
		if len(content) >= headerSize && content[1] == typeAPP && string(content[8:headerSize]) == name {
			packets = append(packets, Packet{
				Subtype: content[0] & subtypeMask,
				SSRC:    binary.BigEndian.Uint32(content[4:]),
				body:    content[headerSize:],
			})
		}
	}
	return packets, nil
}

// first returns the first RTCP packet without its padding, and its whole size.
func first(b []byte) (content []byte, size int, err error) {
	if len(b) < wordSize {
		return nil, 0, fmt.Errorf("%w: %d bytes are too few for a header", ErrMalformed, len(b))
	}
	if v := b[0] >> 6; v != version {
		return nil, 0, fmt.Errorf("%w: its version is %d, not %d", ErrMalformed, v, version)
	}
	size = (int(binary.BigEndian.Uint16(b[2:])) + 1) * wordSize
	if size > len(b) {
		return nil, 0, fmt.Errorf("%w: it claims %d bytes and has %d", ErrMalformed, size, len(b))
	}
	padding := 0
	if b[0]&paddingBit != 0 {
		padding = int(b[size-1])
	}
	if padding > size-wordSize {
		return nil, 0, fmt.Errorf("%w: it claims %d bytes of padding in %d", ErrMalformed, padding, size)
	}
	return b[:size-padding], size, nil
}

// Fields yields the ID and value of each field. A field that runs past the end
// of the packet ends the list.
func (p Packet) Fields() iter.Seq2[uint8, []byte] {
	return func(yield func(uint8, []byte) bool) {
		for b := p.body; len(b) >= 2; {
			id, start, length := b[0], 2, int(b[1])
			if id >= firstLongID {
				if len(b) < 3 {
					return
				}
				start, length = 3, int(binary.BigEndian.Uint16(b[1:]))
			}
			end := start + length
			if end > len(b) || !yield(id, b[start:end]) {
				return
			}
			b = b[min(end+Padding(end), len(b)):]
		}
	}
}

// Padding returns the number of octets that fill n up to a whole word.
func Padding(n int) int { return -n & (wordSize - 1) }
