package floormsg

import (
	"encoding/binary"
	"fmt"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/rtcpapp"
)

// Decode returns the floor control messages in a datagram; they share no memory
// with it. Other RTCP packets, unknown subtypes, and unknown or malformed fields
// are skipped (8.1.4). Only broken framing is an error, and with it come the
// messages before the fault.
func Decode(datagram []byte) ([]Message, error) {
	packets, err := rtcpapp.Split(datagram, appName)
	var messages []Message
	for _, p := range packets {
		m := Message{Type: Type(p.Subtype &^ rtcpapp.AckBit), AckWanted: p.Subtype&rtcpapp.AckBit != 0, SSRC: p.SSRC}
		if name, takesAck := m.Type.describe(); name == "" || m.AckWanted && !takesAck {
			continue
		}
		for id, value := range p.Fields() {
			m.setField(currentID(id), value)
		}
		messages = append(messages, m)
	}
	if err != nil {
		return messages, fmt.Errorf("floor control: %w", err)
	}
	return messages, nil
}

func (m *Message) setField(id uint8, v []byte) {
	switch id {
	case idRejectCause:
		m.setRejectCause(v)
	case idGrantedParty:
		m.GrantedParty = decodeUser(rtcpapp.Text(v))
	case idUser:
		m.User = decodeUser(rtcpapp.Text(v))
	case idQueuedUser:
		m.QueuedUser = decodeUser(rtcpapp.Text(v))
	case idTrackInfo:
		m.Track = decodeTrackInfo(v)
	case idAudioSSRC:
		if len(v) == 6 {
			m.AudioSSRC = Some(binary.BigEndian.Uint32(v))
		}
	case idGrantedUsers:
		m.GrantedUsers = decodeUsers(v)
	case idAudioSSRCs:
		if len(v) > 0 && len(v) == 3+4*int(v[0]) {
			m.AudioSSRCs = decodeWords(v[3:])
		}
	case idAlias:
		m.Alias = rtcpapp.Text(v)
	case idAliases:
		m.Aliases = decodeTexts(v)
	case idLocation:
		if len(v) > 0 {
			m.Location = Some(Location{Type: LocationType(v[0]), Octets: string(v[1:])})
		}
	case idLocations:
		m.Locations = decodeLocations(v)
	default:
		if len(v) == 2 {
			m.setNumber(id, v)
		}
	}
}

// setNumber reads the fields that are two octets long.
func (m *Message) setNumber(id uint8, v []byte) {
	n := binary.BigEndian.Uint16(v)
	switch id {
	case idPriority:
		m.Priority = Some(v[0])
	case idDuration:
		m.Duration = Some(n)
	case idQueueInfo:
		m.Queue = Some(QueueInfo{Position: v[0], Priority: v[1]})
	case idMayRequest:
		m.MayRequest = Some(n != 0)
	case idQueueSize:
		m.QueueSize = Some(n)
	case idSequence:
		m.Sequence = Some(n)
	case idSource:
		m.Source = Some(Source(n))
	case idMessageType:
		// Some clients echo the acknowledgement bit and some clear it.
		m.Acked = Some(Type(v[0] & (rtcpapp.AckBit - 1)))
	case idIndicator:
		m.Indicator = Indicator(n)
	}
}

func (m *Message) setRejectCause(v []byte) {
	if len(v) < 2 {
		return
	}
	switch cause := binary.BigEndian.Uint16(v); {
	case m.Type == Deny && cause != 0:
		m.DenyCause, m.Phrase = DenyCause(cause), rtcpapp.Text(v[2:])
	case m.Type == Revoke && cause != 0:
		m.RevokeCause, m.Phrase = RevokeCause(cause), rtcpapp.Text(v[2:])
	}
}

// The functions below return the zero value, an absent field, for a malformed one.

func decodeUser(text string) ident.User {
	user, err := ident.ParseUser(text)
	if err != nil {
		return ""
	}
	return user
}

func decodeUsers(v []byte) []ident.User {
	var users []ident.User
	for _, text := range decodeTexts(v) {
		user := decodeUser(text)
		if user == "" {
			return nil
		}
		users = append(users, user)
	}
	// Identities that came without a scheme have grown, and must still fit when passed on.
	if len(encodeTexts(users)) > rtcpapp.MaxShortValue {
		return nil
	}
	return users
}

func decodeTexts(v []byte) []string {
	if len(v) == 0 {
		return nil
	}
	var texts []string
	count, rest := v[0], v[1:]
	for range count {
		if len(rest) == 0 || int(rest[0]) >= len(rest) {
			return nil
		}
		end := 1 + int(rest[0])
		texts, rest = append(texts, rtcpapp.Text(rest[1:end])), rest[end:]
	}
	return texts
}

func decodeWords(v []byte) []uint32 {
	var words []uint32
	for ; len(v) >= 4; v = v[4:] {
		words = append(words, binary.BigEndian.Uint32(v))
	}
	return words
}

// decodeTrackInfo reads: queueing capability (1 octet), length of the participant
// type (1), that type padded to whole words, and the references (4 each).
func decodeTrackInfo(v []byte) TrackInfo {
	if len(v) < 2 {
		return TrackInfo{}
	}
	n := int(v[1])
	references := 2 + n + rtcpapp.Padding(n)
	if references >= len(v) || (len(v)-references)%4 != 0 {
		return TrackInfo{}
	}
	return TrackInfo{CanQueue: v[0] != 0, ParticipantType: rtcpapp.Text(v[2 : 2+n]), References: decodeWords(v[references:])}
}

func decodeLocations(v []byte) []Location {
	if len(v) == 0 {
		return nil
	}
	var locations []Location
	count, rest := v[0], v[1:]
	for range count {
		if len(rest) == 0 {
			return nil
		}
		kind := LocationType(rest[0])
		n, known := kind.size()
		if !known || n >= len(rest) {
			return nil
		}
		locations, rest = append(locations, Location{Type: kind, Octets: string(rest[1 : 1+n])}), rest[1+n:]
	}
	return locations
}
