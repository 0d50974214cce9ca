// Package sdp reads and writes the session description of an MCPTT call: one
// AMR-WB speech stream, and at most one floor control stream.
package sdp

import (
	"encoding/base64"
	"net/netip"
	"slices"
	"strings"
)

// Description is an offer or an answer.
type Description struct {
	// SessionID and Version are those of the o= line.
	SessionID, Version uint64
	Audio              Audio
	// Floor is nil where floor control is absent or refused.
	Floor *Floor
	// Trunk is nil where the peer wants plain streams.
	Trunk   *Trunk
	KeyMgmt KeyMgmt
	// Layout is the order of the m-lines, which an answer and every later offer
	// must keep (RFC 3264 6, 8). Nil means speech, then floor control if any.
	Layout []Stream
}

// KeyMgmt holds the values of a=key-mgmt attributes (RFC 4567), untouched, by
// the level at which they stand.
type KeyMgmt struct {
	Session, Audio, Floor []string
}

// Stream is an m-line.
type Stream struct {
	Role Role
	// Media, Proto and Format are set for an Unused stream only, so that it
	// can be refused by name.
	Media, Proto, Format string
}

// Role is what an m-line is used for.
type Role uint8

// The roles of a Stream.
const (
	Unused Role = iota
	Speech
	FloorControl
)

// Answer returns the skeleton of an answer to the offer d (RFC 3264 6,
// TS 24.379 6.2.2), with the answerer's addresses. It takes the offer's first
// format and refuses the streams that are not used; setting Floor to nil
// refuses that too. SessionID, Version, the floor parameters, Trunk and KeyMgmt
// are left for the answerer to set.
func (d Description) Answer(audio, floor netip.AddrPort) Description {
	answer := Description{Audio: d.Audio, Layout: d.streams()} // step 1
	answer.Audio.Addr = audio                                  // steps 2, 3 a
	answer.Audio.Direction = d.Audio.Direction.Reverse()       // steps 3 c, 3 d
	answer.Audio.Alternatives = nil
	if d.Floor != nil { // step 4
		answer.Floor = &Floor{Addr: floor}
	}
	return answer
}

// streams returns a copy of Layout, with the streams that it lacks at the end.
func (d Description) streams() []Stream {
	streams := append(make([]Stream, 0, len(d.Layout)+2), d.Layout...)
	if speech := (Stream{Role: Speech}); !slices.Contains(streams, speech) {
		streams = append(streams, speech)
	}
	if floor := (Stream{Role: FloorControl}); d.Floor != nil && !slices.Contains(streams, floor) {
		streams = append(streams, floor)
	}
	return streams
}

// IsZero reports whether there is no attribute.
func (k KeyMgmt) IsZero() bool { return len(k.Session)+len(k.Audio)+len(k.Floor) == 0 }

// Equal reports whether both have the same attributes in the same places.
func (k KeyMgmt) Equal(other KeyMgmt) bool {
	return slices.Equal(k.Session, other.Session) && slices.Equal(k.Audio, other.Audio) && slices.Equal(k.Floor, other.Floor)
}

// MIKEY returns the message in the attributes, if there are any. It reports false if one MIKEY message cannot stand for them.
func (k KeyMgmt) MIKEY() ([]byte, bool) {
	values := slices.Compact(slices.Concat(k.Session, k.Audio, k.Floor))
	if len(values) != 1 {
		return nil, len(values) == 0
	}
	protocol, encoded, _ := strings.Cut(strings.TrimSpace(values[0]), " ")
	message, err := base64.StdEncoding.DecodeString(encoded)
	return message, err == nil && protocol == "mikey" && len(message) > 0 && len(message) <= maxKeyMessage
}

// FirstMIKEY returns the first MIKEY message that stands for the speech, whatever else is offered, or nil if that cannot be read.
func (k KeyMgmt) FirstMIKEY() []byte {
	for _, value := range slices.Concat(k.Audio, k.Session) { // RFC 4567 3.1: the media level overrides
		if protocol, encoded, _ := strings.Cut(strings.TrimSpace(value), " "); protocol == "mikey" {
			if message, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded)); err == nil {
				return message
			}
			break
		}
	}
	return nil
}

// MIKEY returns the attribute that carries a message for the speech.
func MIKEY(message []byte) KeyMgmt {
	return KeyMgmt{Audio: []string{"mikey " + base64.StdEncoding.EncodeToString(message)}}
}

// maxKeyMessage lets a Connect with the message fit one packet.
const maxKeyMessage = 1000
