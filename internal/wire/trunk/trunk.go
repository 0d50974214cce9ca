// Package trunk is the codec for packets between our own services. One packet
// serves every member of a call on the receiving replica.
//
//	octet 0-1    "MT"
//	octet 2      version, 1
//	octet 3      kind
//	octet 4-7    leg
//	octet 8-15   fencing number
//	octet 16-31  the call's secret
//	then         an RTP packet, or floor control messages
package trunk

import (
	"encoding/binary"
	"errors"

	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// Kind says what follows the header, and what the leg means.
type Kind uint8

// The kinds.
const (
	// Voice is bandwidth-efficient speech from the leg, for all the others.
	Voice Kind = iota
	// VoiceAligned is the same, octet-aligned.
	VoiceAligned
	// Floor is floor control from or for the leg.
	Floor
	// FloorToOthers is floor control for all but the leg.
	FloorToOthers
)

// HeaderLength is the size of a Header on the wire.
const HeaderLength = 32

const magic = "MT\x01"

// ErrMalformed is returned for anything but a trunk packet of this version.
var ErrMalformed = errors.New("not a trunk packet")

// Header names the call, its owner and a leg.
type Header struct {
	Kind   Kind
	Leg    uint32
	Fence  uint64
	Secret sdp.Secret
}

// Append appends a whole packet to dst.
func (h Header) Append(dst, payload []byte) []byte {
	dst = append(append(dst, magic...), byte(h.Kind))
	dst = binary.BigEndian.AppendUint32(dst, h.Leg)
	dst = binary.BigEndian.AppendUint64(dst, h.Fence)
	return append(append(dst, h.Secret[:]...), payload...)
}

// Parse splits a packet. The payload is part of packet.
func Parse(packet []byte) (h Header, payload []byte, err error) {
	if len(packet) < HeaderLength || string(packet[:3]) != magic || Kind(packet[3]) > FloorToOthers {
		return Header{}, nil, ErrMalformed
	}
	h = Header{Kind(packet[3]), binary.BigEndian.Uint32(packet[4:]), binary.BigEndian.Uint64(packet[8:]), sdp.Secret(packet[16:32])}
	return h, packet[HeaderLength:], nil
}
