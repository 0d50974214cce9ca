package handset

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// PreEstablished is the public service identity at which sessions are pre-established.
const PreEstablished = "sip:pre-established@mc.example"

// Session is a pre-established session (TS 24.379 clause 8).
type Session struct {
	*Dialog
	// Owner is the handset that has set it up.
	Owner *Handset
}

// SessionInvite returns the INVITE for a pre-established session.
func (h *Handset) SessionInvite(media *Media) Message {
	return invitation(h.Request("INVITE").To(PreEstablished), media).WithBody(media.SDP())
}

// PreEstablish sets a session up with new media.
func (h *Handset) PreEstablish() *Session {
	h.t.Helper()
	media := NewMedia(h.t)
	return &Session{h.Establish(h.Send(h.SessionInvite(media)), media), h}
}

// Entry returns a URI for Recipients with headers, which are pairs of name and value, and with the bodies and their Content-Type.
func Entry(uri string, headers []string, parts ...Part) string {
	carrier := Message("-" + crlf + crlf).WithBody(parts...)
	var fields []string
	for pair := range slices.Chunk(slices.Concat(headers, []string{"Content-Type", carrier.Header("Content-Type"), "body", carrier.Body()}), 2) {
		fields = append(fields, pair[0]+"="+strings.ReplaceAll(url.QueryEscape(pair[1]), "+", "%20"))
	}
	return uri + "?" + strings.Join(fields, "&amp;")
}

// TargetDialog returns the Target-Dialog that names the session, with the tags as the handset sees them.
func (s *Session) TargetDialog() string {
	return s.First.Header("Call-ID") + ";local-tag=" + Between(s.local+";", ";tag=", ";") + ";remote-tag=" + Between(s.remote+";", ";tag=", ";")
}

func (s *Session) refer(target string) Message {
	return s.Owner.Request("REFER").To(s.target).With("Refer-To", "<"+target+">").With("Refer-Sub", "false").
		With("Supported", "norefersub").With("Target-Dialog", s.TargetDialog())
}

// Refer returns the REFER that asks for a call to the entries.
func (s *Session) Refer(entries ...string) Message {
	return s.refer("cid:list@ims.example").With("Require", "multiple-refer").With("Content-ID", "<list@ims.example>").
		With("Content-Disposition", "recipient-list").WithBody(Recipients(entries...))
}

// Leave returns the REFER that leaves the call with a session identity.
func (s *Session) Leave(identity string) Message { return s.refer(identity + ";method=BYE") }

// Control is a message of TS 24.380 8.3, as it is on the wire.
type Control []byte

// The subtypes of Control that ask for an Acknowledge.
const (
	Connect    = 16
	Disconnect = 17
)

// The fields of Control.
const (
	MediaStreams = iota
	SessionIdentity
	WarningText
	GroupIdentity
	AnswerState
	InvitingUser
	ReasonCode
	ReasonCause
	InvitedUser
	KeyMessage = 192
)

// Is reports whether a datagram is the message with a subtype.
func (c Control) Is(subtype byte) bool {
	return len(c) >= 12 && c[0] == 0x80|subtype && c[1] == 204 && string(c[8:12]) == "MCPC" && 4+4*int(binary.BigEndian.Uint16(c[2:])) == len(c)
}

// Field returns a field's value, or "".
func (c Control) Field(id byte) string {
	for rest := c[12:]; len(rest) >= 4; {
		start, size := 2, int(rest[1])
		if rest[0] >= 192 {
			start, size = 3, int(binary.BigEndian.Uint16(rest[1:]))
		}
		if rest[0] == id {
			return string(rest[start : start+size])
		}
		rest = rest[(start+size+3)/4*4:]
	}
	return ""
}

// Identity returns the URI of the session identity, without the session type before it.
func (c Control) Identity() string {
	field := c.Field(SessionIdentity)
	return field[min(1, len(field)):]
}

// AwaitControl takes the oldest message of a subtype.
func (s *Session) AwaitControl(subtype byte) Control {
	s.t.Helper()
	return s.Media.Floor.Await(fmt.Sprint("call control message ", subtype), func(datagram []byte) bool { return Control(datagram).Is(subtype) })
}

// Controls takes the messages of a subtype that have arrived.
func (s *Session) Controls(subtype byte) (all []Control) {
	for {
		datagram, found := s.Media.Floor.inbox.poll(0, func(datagram []byte) bool { return Control(datagram).Is(subtype) })
		if !found {
			return all
		}
		all = append(all, bytes.Clone(datagram))
	}
}

// Acknowledge sends the message with a reason code.
func (s *Session) Acknowledge(code byte) {
	s.t.Helper()
	s.Media.Floor.Send(slices.Concat([]byte{0x82, 204, 0, 3}, s.Media.ssrc[:], []byte("MCPC"), []byte{ReasonCode, 2, 0, code}))
}

// Take waits for a message of a subtype, and accepts it.
func (s *Session) Take(subtype byte) Control {
	s.t.Helper()
	message := s.AwaitControl(subtype)
	s.Acknowledge(0)
	return message
}

// Reinvited accepts the next re-INVITE, and follows its media.
func (s *Session) Reinvited() Message {
	s.t.Helper()
	req := s.Expect("INVITE")
	s.Accept(req, s.Agent.OK(req, s.Media), s.Media)
	return req
}
