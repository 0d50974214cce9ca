package handset

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"
)

// Agent is one end of a SIP flow. Its methods fail the test when they cannot do what they say.
type Agent struct {
	t       testing.TB
	network string
	addr    string
	conn    net.Conn
	ready   chan struct{} // closed once there is a conn
	inbox   mailbox[Message]
	copies  mailbox[Message]
}

// Dial opens a flow to a server. network is "udp" or "tcp".
func Dial(t testing.TB, network, server string) *Agent {
	t.Helper()
	return DialFrom(t, network, "127.0.0.1", server)
}

// DialFrom is Dial from another loopback address.
func DialFrom(t testing.TB, network, ip, server string) *Agent {
	t.Helper()
	local := netip.AddrPortFrom(netip.MustParseAddr(ip), 0)
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(local)}
	if network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
	}
	conn, err := dialer.Dial(network, server)
	must(t, err)
	a := &Agent{t: t, network: network, addr: conn.LocalAddr().String(), ready: make(chan struct{})}
	t.Cleanup(func() { conn.Close() })
	go a.serve(conn)
	return a
}

// Listen returns the agent for the first TCP connection that is made to its Addr.
func Listen(t testing.TB) *Agent {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	a := &Agent{t: t, network: "tcp", addr: listener.Addr().String(), ready: make(chan struct{})}
	t.Cleanup(func() { listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			go a.serve(conn)
			<-t.Context().Done()
			conn.Close()
		}
	}()
	return a
}

// Addr returns the agent's own host:port.
func (a *Agent) Addr() string { return a.addr }

// Close ends the flow without a word.
func (a *Agent) Close() {
	<-a.ready
	a.conn.Close()
}

// serve keeps retransmissions apart, so that a slow machine does not change what a test sees.
func (a *Agent) serve(conn net.Conn) {
	a.conn = conn
	close(a.ready)
	reader, seen := bufio.NewReaderSize(conn, 1<<16), map[Message]bool{}
	for {
		m, err := readMessage(reader)
		switch {
		case err != nil && (a.network == "tcp" || errors.Is(err, net.ErrClosed)):
			return
		case err != nil: // a UDP server that is down may come back
		case seen[m]:
			a.copies.put(m)
		default:
			seen[m] = true
			a.inbox.put(m)
		}
	}
}

func readMessage(r *bufio.Reader) (Message, error) {
	var head string
	for !strings.HasSuffix(head, crlf+crlf) {
		line, err := r.ReadString('\n')
		if err != nil {
			return "", err
		}
		head = strings.TrimLeft(head+line, crlf)
	}
	length, _ := strconv.Atoi(Message(head).Header("Content-Length"))
	body := make([]byte, length)
	_, err := io.ReadFull(r, body)
	return Message(head) + Message(body), err
}

// Request returns a request outside a dialog.
func (a *Agent) Request(method, uri, from string) Message {
	return Message(method+" "+uri+" SIP/2.0"+crlf+crlf).With("Via", a.via()).With("Max-Forwards", "70").
		With("From", "<"+from+">;tag="+rand.Text()).With("To", "<"+uri+">").With("Call-ID", rand.Text()).
		With("CSeq", "1 "+method).With("Contact", a.Contact()).WithBody()
}

func (a *Agent) via() string {
	return fmt.Sprintf("SIP/2.0/%s %s;branch=z9hG4bK%s;rport", strings.ToUpper(a.network), a.addr, rand.Text())
}

// Contact returns the agent's Contact, with the MCPTT feature tags.
func (a *Agent) Contact() string {
	return "<sip:agent@" + a.addr + ";transport=" + a.network + ">;+g.3gpp.mcptt;" + icsiTag
}

// Send writes a message, or any other text, and returns it.
func (a *Agent) Send(m Message) Message {
	a.t.Helper()
	<-a.ready
	_, err := io.WriteString(a.conn, string(m))
	must(a.t, err)
	return m
}

// Await takes the oldest message that matches, and waits for one if need be.
func (a *Agent) Await(what string, matches func(Message) bool) Message {
	a.t.Helper()
	return a.inbox.take(a.t, what, matches)
}

// AwaitCopy waits for a retransmission of a message that has arrived before.
func (a *Agent) AwaitCopy(m Message) {
	a.t.Helper()
	a.copies.take(a.t, "a copy of "+m.lines()[0], func(other Message) bool { return other == m })
}

// Expect takes the next request that has the method.
func (a *Agent) Expect(method string) Message {
	a.t.Helper()
	return a.Await(method, func(m Message) bool { return m.Method() == method })
}

// Serve takes the next request that has the method, and answers it with 200.
func (a *Agent) Serve(method string) Message {
	a.t.Helper()
	req := a.Expect(method)
	a.Reply(req, 200)
	return req
}

// Reply sends a response without a body.
func (a *Agent) Reply(req Message, status int) {
	a.t.Helper()
	a.Send(req.Reply(status, ownTag))
}

// ownTag is the To tag of the agent's responses.
const ownTag = "scripted"

// Provisional takes a provisional response to the request.
func (a *Agent) Provisional(req Message, status int) Message {
	a.t.Helper()
	return a.Await(strconv.Itoa(status), func(m Message) bool { return m.answers(req) && m.Status() == status })
}

// Final takes the final response to the request, and acknowledges it if it refuses an INVITE.
func (a *Agent) Final(req Message) Message {
	a.t.Helper()
	res := a.Await("the response to "+req.lines()[0], func(m Message) bool { return m.answers(req) && m.Status() >= 200 })
	if req.Method() == "INVITE" && res.Status() >= 300 {
		a.Send(req.sibling("ACK").With("To", res.Header("To")))
	}
	return res
}

// Want is Final for a response that must have the status.
func (a *Agent) Want(req Message, status int) Message {
	a.t.Helper()
	res := a.Final(req)
	if res.Status() != status {
		a.t.Fatalf("want %d for %s, got:\n%s", status, req.lines()[0], res)
	}
	return res
}

// Do sends a request whose final response must have the status.
func (a *Agent) Do(req Message, status int) Message {
	a.t.Helper()
	return a.Want(a.Send(req), status)
}

// Unread returns the messages that nobody has taken, once a round trip has flushed the flow.
func (a *Agent) Unread() []Message {
	a.t.Helper()
	a.Final(a.Send(a.Request("OPTIONS", Participating, "sip:probe@ims.example")))
	return a.inbox.all()
}
