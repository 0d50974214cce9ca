package rig

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Radio is a caller with no floor machine, which sends on its media sockets just what a test says.
// It publishes no answer mode, so it is never invited.
type Radio struct {
	Speech, Control *net.UDPConn
	// Answer is the server's latest.
	Answer sdp.Description

	t         testing.TB
	name      string
	sip       *net.UDPConn
	server    netip.AddrPort
	responses chan *sipmsg.Message
	sent      uint16
}

// Offer is what a Radio says in its SDP.
type Offer struct {
	// Speech and Control replace the true addresses, as behind a NAT.
	Speech, Control netip.AddrPort
	// PayloadType is 97 unless it is set.
	PayloadType  uint8
	OctetAligned bool
	// Implicit and Granted are mc_implicit_request and mc_granted.
	Implicit, Granted bool
}

// Socket returns a UDP socket on a free port of a loopback address, until the test ends.
func Socket(t testing.TB, ip string) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(ip)})
	Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// AddrOf returns a socket's address.
func AddrOf(conn *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

// Radio signs a bare name on.
func (a Access) Radio(t testing.TB, name string) *Radio {
	t.Helper()
	const ip = "127.0.0.1"
	r := &Radio{
		Speech: Socket(t, ip), Control: Socket(t, ip), t: t, name: name,
		sip: Socket(t, ip), server: netip.MustParseAddrPort(a.Servers[0]), responses: make(chan *sipmsg.Message, 16),
	}
	go r.serve()
	r.request("REGISTER sip:mc.example", "Content-Type: "+infoType, r.info(`<mcptt-access-token type="Normal"><mcpttString>`+a.Token(t, name)+`</mcpttString></mcptt-access-token>`))
	return r
}

const infoType = "application/vnd.3gpp.mcptt-info+xml"

func (r *Radio) info(params string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params +
		`<mcptt-client-id type="Normal"><mcpttString>urn:radio:` + r.name + `</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>`
}

// serve accepts every request, and passes final responses on.
func (r *Radio) serve() {
	for {
		datagram := make([]byte, 8192)
		n, err := r.sip.Read(datagram)
		if err != nil {
			return
		}
		switch m, fault := sipmsg.Parse(datagram[:n]); {
		case fault != nil:
		case m.IsRequest():
			_, _ = r.sip.WriteToUDPAddrPort(sipmsg.NewResponse(sipmsg.OK).Copy(m, "Via", "From", "To", "Call-ID", "CSeq").Marshal(), r.server) // the server would repeat it
		case m.Status.Final():
			r.responses <- m
		}
	}
}

func (r *Radio) message(line, call, to, headers, body string) []byte {
	method, _, _ := strings.Cut(line, " ")
	return fmt.Appendf(nil, "%s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%s\r\nMax-Forwards: 70\r\nFrom: <%s>;tag=1\r\nTo: %s\r\n"+
		"Call-ID: %s\r\nCSeq: 1 %s\r\nContact: <sip:radio@%[2]s>\r\n%[8]s\r\nContent-Length: %d\r\n\r\n%s",
		line, AddrOf(r.sip), rand.Text(), User(r.name), to, call, method, headers, len(body), body)
}

func (r *Radio) request(line, headers, body string) *sipmsg.Message {
	r.t.Helper()
	call, limit := rand.Text(), time.After(Patience)
	r.write(r.sip, r.server, r.message(line, call, "<"+string(User(r.name))+">", headers, body))
	for {
		select {
		case res := <-r.responses:
			if res.Get("Call-ID") != call {
				continue
			} else if !res.Status.Success() {
				r.t.Fatalf("%s got %s", line, res.Marshal())
			}
			return res
		case <-limit:
			r.t.Fatalf("%s got no response", line)
		}
	}
}

// Call calls Crew or joins its call, and returns once it has acknowledged the 200.
func (r *Radio) Call(o Offer) *Radio {
	r.t.Helper()
	offer := sdp.Description{
		Audio: sdp.Audio{Addr: cmp.Or(o.Speech, AddrOf(r.Speech)), PayloadType: cmp.Or(o.PayloadType, 97), OctetAligned: o.OctetAligned},
		Floor: &sdp.Floor{Addr: cmp.Or(o.Control, AddrOf(r.Control)), ImplicitRequest: o.Implicit, Granted: o.Granted},
	}
	info := r.info(`<session-type>prearranged</session-type><mcptt-request-uri type="Normal"><mcpttURI>` + Crew + `</mcpttURI></mcptt-request-uri>`)
	res := r.request("INVITE sip:participating@mc.example",
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n"+
			`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`+"\r\nContent-Type: multipart/mixed;boundary=part",
		fmt.Sprintf("--part\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--part\r\nContent-Type: %s\r\n\r\n%s\r\n--part--\r\n", offer.Marshal(), infoType, info))
	var err error
	r.Answer, err = sdp.Parse(res.Body)
	Must(r.t, err)
	r.write(r.sip, r.server, r.message("ACK "+res.Address(sipmsg.Contact).URI, res.Get("Call-ID"), res.Get("To"), "User-Agent: radio", ""))
	bye := r.message("BYE "+res.Address(sipmsg.Contact).URI, res.Get("Call-ID"), res.Get("To"), "User-Agent: radio", "")
	// A server that stops would otherwise wait for its own BYE to be answered.
	r.t.Cleanup(func() { r.write(r.sip, r.server, bytes.Replace(bye, []byte("CSeq: 1"), []byte("CSeq: 2"), 1)) })
	return r
}

func (r *Radio) write(from *net.UDPConn, to netip.AddrPort, datagram []byte) {
	r.t.Helper()
	_, err := from.WriteToUDPAddrPort(datagram, to)
	Must(r.t, err)
}

func (r *Radio) read(conn *net.UDPConn) []byte {
	r.t.Helper()
	datagram := make([]byte, 1500)
	Must(r.t, conn.SetReadDeadline(time.Now().Add(Patience)))
	n, err := conn.Read(datagram)
	Must(r.t, err)
	return datagram[:n]
}

// SendFloor sends a floor message.
func (r *Radio) SendFloor(m floormsg.Message) { r.write(r.Control, r.Answer.Floor.Addr, m.Append(nil)) }

// Expect returns the next floor message of a type. It passes over Floor Idle and Floor Taken, and any other fails the test.
func (r *Radio) Expect(want floormsg.Type) floormsg.Message {
	r.t.Helper()
	for {
		messages, err := floormsg.Decode(r.read(r.Control))
		Must(r.t, err)
		if m := messages[0]; m.Type == want {
			return m
		} else if m.Type != floormsg.Idle && m.Type != floormsg.Taken {
			r.t.Fatalf("%s got %v, want %v: %+v", r.name, m.Type, want, m)
		}
	}
}

// Press returns once the floor is granted.
func (r *Radio) Press() {
	r.t.Helper()
	r.SendFloor(floormsg.Message{Type: floormsg.Request})
	r.Expect(floormsg.Granted)
}

// Packet returns an RTP packet with the frames, in the agreed form. Without any it is a keep-alive.
func (r *Radio) Packet(frames ...client.Frame) []byte {
	r.sent++
	var payload []amrwb.Frame
	for _, frame := range frames {
		payload = append(payload, amrwb.Frame(frame))
	}
	return amrwb.AppendPayload([]byte{0x80, r.Answer.Audio.PayloadType, byte(r.sent >> 8), byte(r.sent), 11: 1}, r.Answer.Audio.Packing(), payload...)
}

// Say sends a packet for each frame, with or without the floor.
func (r *Radio) Say(frames []client.Frame) {
	for one := range slices.Chunk(frames, 1) {
		r.write(r.Speech, r.Answer.Audio.Addr, r.Packet(one...))
	}
}

// KeepAlive sends a packet that means nothing from each socket.
func (r *Radio) KeepAlive() {
	r.write(r.Speech, r.Answer.Audio.Addr, r.Packet())
	r.write(r.Control, r.Answer.Floor.Addr, []byte("\x80\xcc\x00\x02\x00\x00\x00\x01PING"))
}

// Hear fails the test unless the next packets have these frames, in the agreed form.
func (r *Radio) Hear(frames []client.Frame) {
	r.t.Helper()
	for i, frame := range frames {
		got, want := r.read(r.Speech), r.Packet(frame)
		if got[1]&0x7f != want[1] || !bytes.Equal(got[12:], want[12:]) {
			r.t.Fatalf("%s: packet %d is %x, want the type and payload of %x", r.name, i, got, want)
		}
	}
}
