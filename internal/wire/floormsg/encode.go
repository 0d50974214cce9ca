package floormsg

import (
	"encoding/binary"

	"github.com/mcptt/mcptt/internal/wire/rtcpapp"
)

// Append appends the message to dst as one RTCP packet. A phrase too long for
// its field is cut; any other value of over 255 bytes is left out.
//
// Fields go in the order of their IDs. The MCOP client depends on that: in
// Floor Taken it can read the SSRC field only after Permission to Request the Floor.
func (m Message) Append(dst []byte) []byte {
	subtype := uint8(m.Type)
	if _, takesAck := m.Type.describe(); takesAck && m.AckWanted {
		subtype |= rtcpapp.AckBit
	}
	b := rtcpapp.Begin(dst, appName, subtype, m.SSRC)
	putNumber(&b, idPriority, m.Priority.Present, octets(m.Priority.Value, 0))
	putNumber(&b, idDuration, m.Duration.Present, m.Duration.Value)
	b.Field(idRejectCause, m.rejectCause())
	putNumber(&b, idQueueInfo, m.Queue.Present, octets(m.Queue.Value.Position, m.Queue.Value.Priority))
	b.Field(idGrantedParty, []byte(m.GrantedParty))
	putNumber(&b, idMayRequest, m.MayRequest.Present, octets(0, flag(m.MayRequest.Value)))
	b.Field(idUser, []byte(m.User))
	putNumber(&b, idQueueSize, m.QueueSize.Present, m.QueueSize.Value)
	putNumber(&b, idSequence, m.Sequence.Present, m.Sequence.Value)
	b.Field(idQueuedUser, []byte(m.QueuedUser))
	putNumber(&b, idSource, m.Source.Present, uint16(m.Source.Value))
	b.Field(idTrackInfo, m.Track.encode())
	putNumber(&b, idMessageType, m.Acked.Present, octets(uint8(m.Acked.Value), 0))
	putNumber(&b, idIndicator, m.Indicator != 0, uint16(m.Indicator))
	if m.AudioSSRC.Present {
		b.Field(idAudioSSRC, append(appendWords(nil, m.AudioSSRC.Value), 0, 0))
	}
	b.Field(idGrantedUsers, encodeTexts(m.GrantedUsers))
	if len(m.AudioSSRCs) > 0 {
		b.Field(idAudioSSRCs, appendWords([]byte{byte(len(m.AudioSSRCs)), 0, 0}, m.AudioSSRCs...))
	}
	b.Field(idAlias, []byte(m.Alias))
	b.Field(idAliases, encodeTexts(m.Aliases))
	if m.Location.Present {
		b.Field(idLocation, m.Location.Value.append(nil))
	}
	b.Field(idLocations, encodeLocations(m.Locations))
	return b.End()
}

func putNumber(b *rtcpapp.Builder, id uint8, present bool, v uint16) {
	if present {
		b.Uint16(id, v)
	}
}

func octets(high, low uint8) uint16 { return uint16(high)<<8 | uint16(low) }

func flag(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}

func appendWords(dst []byte, words ...uint32) []byte {
	for _, w := range words {
		dst = binary.BigEndian.AppendUint32(dst, w)
	}
	return dst
}

func (m Message) rejectCause() []byte {
	var cause uint16
	switch {
	case m.Type == Deny && m.DenyCause != 0:
		cause = uint16(m.DenyCause)
	case m.Type == Revoke && m.RevokeCause != 0:
		cause = uint16(m.RevokeCause)
	default:
		return nil
	}
	return append(binary.BigEndian.AppendUint16(nil, cause), rtcpapp.Fit(m.Phrase, rtcpapp.MaxShortValue-2)...)
}

func (t TrackInfo) encode() []byte {
	if len(t.References) == 0 {
		return nil
	}
	n := len(t.ParticipantType)
	v := append([]byte{flag(t.CanQueue), byte(n)}, t.ParticipantType...)
	v = append(v, make([]byte, rtcpapp.Padding(n))...)
	return appendWords(v, t.References...)
}

func encodeTexts[T ~string](texts []T) []byte {
	if len(texts) == 0 {
		return nil
	}
	v := []byte{byte(len(texts))}
	for _, text := range texts {
		v = append(append(v, byte(len(text))), text...)
	}
	return v
}

func (l Location) append(dst []byte) []byte {
	return append(append(dst, byte(l.Type)), l.Octets...)
}

func encodeLocations(locations []Location) []byte {
	if len(locations) == 0 {
		return nil
	}
	v := []byte{byte(len(locations))}
	for _, l := range locations {
		v = l.append(v)
	}
	return v
}
