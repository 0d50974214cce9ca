package handset

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// Port is a UDP socket for speech or for floor control.
type Port struct {
	t      testing.TB
	conn   *net.UDPConn
	remote netip.AddrPort
	inbox  mailbox[[]byte]
}

func newPort(t testing.TB) *Port {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	p := &Port{t: t, conn: conn}
	go func() {
		buffer := make([]byte, 1<<16)
		for n, err := conn.Read(buffer); err == nil; n, err = conn.Read(buffer) {
			p.inbox.put(bytes.Clone(buffer[:n]))
		}
	}()
	return p
}

// Number returns the port's own number.
func (p *Port) Number() uint16 { return netip.MustParseAddrPort(p.conn.LocalAddr().String()).Port() }

// Send sends a datagram to the peer.
func (p *Port) Send(datagram []byte) {
	p.t.Helper()
	_, err := p.conn.WriteToUDPAddrPort(datagram, p.remote)
	must(p.t, err)
}

// Await takes the oldest datagram that matches, and waits for one if need be.
func (p *Port) Await(what string, matches func([]byte) bool) []byte {
	p.t.Helper()
	return p.inbox.take(p.t, what, matches)
}

// Unread returns the datagrams that nobody has taken.
func (p *Port) Unread() [][]byte { return p.inbox.all() }

// Media is one end of a call's media: octet-aligned AMR-WB as payload type 99, and floor control.
type Media struct {
	Voice, Floor *Port

	t        testing.TB
	ssrc     [4]byte
	sequence uint16
}

// NewMedia opens two sockets until the test ends.
func NewMedia(t testing.TB) *Media {
	t.Helper()
	m := &Media{Voice: newPort(t), Floor: newPort(t), t: t}
	_, _ = rand.Read(m.ssrc[:]) // it never fails
	return m
}

// SDP returns the offer or answer.
func (m *Media) SDP() Part {
	return Part{SDPType, fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"+
		"m=audio %d RTP/AVP 99\r\ni=speech\r\na=rtpmap:99 AMR-WB/16000\r\na=fmtp:99 octet-align=1\r\na=sendrecv\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_priority=1\r\n", m.Voice.Number(), m.Floor.Number())}
}

// Connect aims both sockets at the addresses in the peer's message.
func (m *Media) Connect(from Message) {
	m.t.Helper()
	sdp := from.Part(SDPType)
	for line, port := range map[string]*Port{"m=audio ": m.Voice, "m=application ": m.Floor} {
		remote, err := netip.ParseAddrPort(Between(sdp, "c=IN IP4 ", crlf) + ":" + Between(sdp, line, " "))
		if port.remote = remote; err != nil {
			m.t.Fatalf("no address for %sin:\n%s", line, from)
		}
	}
}

// Speak sends one frame of 6.60 kbit/s, and returns its speech bits, which are unlike any other's.
func (m *Media) Speak() []byte {
	m.t.Helper()
	m.sequence++
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{0x80, 99}, m.sequence), 320*uint32(m.sequence))
	speech := append([]byte(rand.Text()[:16]), 0)
	m.Voice.Send(slices.Concat(header, m.ssrc[:], []byte{0xf0, 0x04}, speech))
	return speech
}

// Reach speaks until each listener has heard a frame.
func (m *Media) Reach(listeners ...*Media) {
	m.t.Helper()
	var said [][]byte
	for _, listener := range listeners {
		m.repeat("speech", 20*time.Millisecond, func() { said = append(said, m.Speak()) }, listener.Voice, func(packet []byte) bool {
			return slices.ContainsFunc(said, func(speech []byte) bool { return bytes.HasSuffix(packet, speech) })
		})
	}
}

func (m *Media) repeat(what string, interval time.Duration, send func(), at *Port, matches func([]byte) bool) {
	m.t.Helper()
	for range patience / interval {
		send()
		if _, found := at.inbox.poll(interval, matches); found {
			return
		}
	}
	m.t.Fatalf("%s did not arrive; there is only:\n%x", what, at.Unread())
}

// Subtype is the kind of a floor control message (TS 24.380 8.2.2).
type Subtype byte

// The subtypes.
const (
	FloorRequest Subtype = iota
	FloorGranted
	FloorTaken
	FloorDeny
	FloorRelease
	FloorIdle
	FloorRevoke
	FloorQueuePosition Subtype = 9
)

func (s Subtype) matches(datagram []byte) bool {
	return len(datagram) >= 12 && Subtype(datagram[0]&0x0f) == s && datagram[1] == 204 && string(datagram[8:12]) == "MCPT"
}

// SendFloor sends a floor control message. The fields must be padded to four bytes.
func (m *Media) SendFloor(subtype Subtype, fields ...byte) {
	m.t.Helper()
	header := binary.BigEndian.AppendUint16([]byte{0x80 | byte(subtype), 204}, uint16(2+len(fields)/4))
	m.Floor.Send(slices.Concat(header, m.ssrc[:], []byte("MCPT"), fields))
}

// AwaitFloor takes the oldest floor control message of a subtype.
func (m *Media) AwaitFloor(subtype Subtype) []byte {
	m.t.Helper()
	return m.Floor.Await(fmt.Sprint("floor control message ", subtype), subtype.matches)
}

// Press asks for the floor until it is granted, and returns m.
func (m *Media) Press() *Media {
	m.t.Helper()
	m.repeat("Floor Granted", 200*time.Millisecond, func() { m.SendFloor(FloorRequest) }, m.Floor, FloorGranted.matches)
	return m
}
