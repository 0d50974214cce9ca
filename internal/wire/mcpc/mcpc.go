// Package mcpc encodes and decodes the messages that start and end a call on a
// pre-established session (TS 24.380 8.3), the RTCP APP packets named MCPC.
package mcpc

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/rtcpapp"
)

const appName = "MCPC"

// Field IDs (8.3.3).
const (
	idStreams     = 0
	idSession     = 1
	idWarning     = 2
	idGroup       = 3
	idAnswerState = 4
	idInviting    = 5
	idReasonCode  = 6
	idReasonCause = 7
	idInvited     = 8
	idKeyMessage  = 192
)

// Type is the kind of a message: its subtype without the acknowledgement bit.
type Type uint8

// The message types (8.3.2).
const (
	Connect Type = iota
	Disconnect
	Acknowledge
)

// SessionType is the kind of call.
type SessionType uint8

// The kinds of call.
const (
	NoSessionType SessionType = 0
	Private       SessionType = 1
	Prearranged   SessionType = 3
	Chat          SessionType = 4
)

// AnswerState says whether the called side has really answered.
type AnswerState uint16

// The answer states.
const (
	Unconfirmed AnswerState = iota
	Confirmed
)

// ReasonCode is a client's answer in Acknowledge.
type ReasonCode uint16

// The reason codes.
const (
	Accepted ReasonCode = iota
	Busy
	NotAccepted
	AuthenticationFailed
	IntegrityCheckFailed
	DecryptionFailed
)

// ReasonCause says why a Disconnect was sent.
type ReasonCause uint16

// The causes that the services send.
const (
	CauseBusy ReasonCause = iota
	CauseAuthentication
)

func (t Type) String() string {
	if t > Acknowledge {
		return "type " + strconv.Itoa(int(t))
	}
	return [...]string{"Connect", "Disconnect", "Acknowledge"}[t]
}

// Streams are the numbers of the SDP media lines that the call uses, counted
// from 1. A Control of 0 means no floor control.
type Streams struct{ Audio, Control uint8 }

// Session is the MCPTT Session Identity. Without a URI the field is absent.
type Session struct {
	Type SessionType
	URI  string
}

// Message is one MCPC message. A field at its zero value is absent.
type Message struct {
	Type      Type
	AckWanted bool // not sent with Acknowledge
	SSRC      uint32

	Session     Session
	Group       ident.Group
	Streams     floormsg.Optional[Streams]
	Warning     string
	AnswerState floormsg.Optional[AnswerState]
	Inviting    ident.User
	ReasonCode  floormsg.Optional[ReasonCode]
	ReasonCause floormsg.Optional[ReasonCause]
	Invited     ident.User
	KeyMessage  []byte // the MIKEY I_MESSAGE that carries a private call's key
}

// Append appends the message to dst as one RTCP packet. A warning too long for
// its field is cut; any other value that does not fit is left out.
func (m Message) Append(dst []byte) []byte {
	subtype := uint8(m.Type)
	if m.AckWanted && m.Type != Acknowledge {
		subtype |= rtcpapp.AckBit
	}
	b := rtcpapp.Begin(dst, appName, subtype, m.SSRC)
	if m.Session.URI != "" {
		b.Field(idSession, append([]byte{byte(m.Session.Type)}, m.Session.URI...))
	}
	b.Field(idGroup, []byte(m.Group))
	if m.Streams.Present {
		b.Field(idStreams, []byte{m.Streams.Value.Audio, m.Streams.Value.Control})
	}
	b.Field(idWarning, []byte(rtcpapp.Fit(m.Warning, rtcpapp.MaxShortValue)))
	putNumber(&b, idAnswerState, m.AnswerState)
	b.Field(idInviting, []byte(m.Inviting))
	putNumber(&b, idReasonCode, m.ReasonCode)
	putNumber(&b, idReasonCause, m.ReasonCause)
	b.Field(idInvited, []byte(m.Invited))
	b.Field(idKeyMessage, m.KeyMessage)
	return b.End()
}

func putNumber[T ~uint16](b *rtcpapp.Builder, id uint8, field floormsg.Optional[T]) {
	if field.Present {
		b.Uint16(id, uint16(field.Value))
	}
}

// Decode returns the MCPC messages in a datagram, by the rules of [floormsg.Decode].
func Decode(datagram []byte) ([]Message, error) {
	packets, err := rtcpapp.Split(datagram, appName)
	var messages []Message
	for _, p := range packets {
		m := Message{Type: Type(p.Subtype &^ rtcpapp.AckBit), AckWanted: p.Subtype&rtcpapp.AckBit != 0, SSRC: p.SSRC}
		if m.Type > Acknowledge || m.Type == Acknowledge && m.AckWanted {
			continue
		}
		for id, value := range p.Fields() {
			if len(value) > 0 {
				m.setField(id, value)
			}
		}
		messages = append(messages, m)
	}
	if err != nil {
		return messages, fmt.Errorf("pre-established session control: %w", err)
	}
	return messages, nil
}

func (m *Message) setField(id uint8, v []byte) {
	switch id {
	case idStreams:
		if len(v) == 2 {
			m.Streams = floormsg.Some(Streams{Audio: v[0], Control: v[1]})
		}
	case idSession:
		if uri := rtcpapp.Text(v[1:]); uri != "" {
			m.Session = Session{Type: SessionType(v[0]), URI: uri}
		}
	case idWarning:
		m.Warning = rtcpapp.Text(v)
	case idGroup:
		setIdentity(&m.Group, ident.ParseGroup, v)
	case idAnswerState:
		setNumber(&m.AnswerState, v)
	case idInviting:
		setIdentity(&m.Inviting, ident.ParseUser, v)
	case idReasonCode:
		setNumber(&m.ReasonCode, v)
	case idReasonCause:
		setNumber(&m.ReasonCause, v)
	case idInvited:
		setIdentity(&m.Invited, ident.ParseUser, v)
	case idKeyMessage:
		m.KeyMessage = slices.Clone(v)
	}
}

func setNumber[T ~uint16](field *floormsg.Optional[T], v []byte) {
	if len(v) == 2 {
		*field = floormsg.Some(T(binary.BigEndian.Uint16(v)))
	}
}

func setIdentity[T ~string](field *T, parse func(string) (T, error), v []byte) {
	if id, err := parse(rtcpapp.Text(v)); err == nil {
		*field = id
	}
}
