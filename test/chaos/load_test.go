package chaos

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// t1 is the first interval between copies of a request (RFC 3261 17.1.1.1).
const t1 = 500 * time.Millisecond

// phone is a SIP user that only joins strings, so that it costs far less than the servers that it loads.
type phone struct {
	conn             net.Conn
	buffer           []byte
	addr             string
	identity, client string
	sdp              handset.Part
	// contact is a header line, and answer all of a 200 to an INVITE that is not copied from it.
	contact, answer string
	serial          int
}

// newPhone names media ports below the ephemeral ones, on which nobody listens.
func newPhone(t *testing.T, server, name string, number int) *phone {
	conn, err := net.Dial("udp", server)
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	p := &phone{conn: conn, buffer: make([]byte, 8192), addr: conn.LocalAddr().String(), identity: rig.ID(name)}
	p.client, p.contact = fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012x", number), "Contact: <sip:phone@"+p.addr+">;+g.3gpp.mcptt\r\n"
	p.sdp = handset.Part{Type: handset.SDPType, Text: fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n"+
		"m=audio %d RTP/AVP 99\r\ni=speech\r\na=rtpmap:99 AMR-WB/16000\r\nm=application %d udp MCPTT\r\n",
		netip.MustParseAddrPort(p.addr).Addr(), 10_000+2*number, 10_001+2*number)}
	p.answer = p.contact + content(p.sdp)
	return p
}

// content returns the end of a message: the header lines that describe a body, and the body.
func content(parts ...handset.Part) string {
	_, rest, _ := strings.Cut(string(handset.Message("start\r\n\r\n").WithBody(parts...)), "\r\n")
	return rest
}

const noContent = "Content-Length: 0\r\n\r\n"

func header(message, name string) string { return handset.Between(message, "\r\n"+name+": ", "\r\n") }

// request belongs to the present call. branch tells its transactions apart.
func (p *phone) request(method, uri, to, sequence, branch, rest string) string {
	id := p.callID()
	return method + " " + uri + " SIP/2.0\r\nVia: SIP/2.0/UDP " + p.addr + ";branch=z9hG4bK" + strconv.Itoa(p.serial) + branch +
		"\r\nMax-Forwards: 70\r\nFrom: <" + p.identity + ">;tag=phone\r\nTo: " + to + "\r\nCall-ID: " + id + "\r\nCSeq: " + sequence + " " + method + "\r\n" + rest
}

func (p *phone) callID() string { return strconv.Itoa(p.serial) + "-" + p.client[len(p.client)-12:] }

func (p *phone) send(message string) { _, _ = p.conn.Write([]byte(message)) } // as if lost on the way

func (p *phone) receive() (string, error) {
	n, err := p.conn.Read(p.buffer)
	return string(p.buffer[:n]), err
}

// serve answers a request with 200.
func (p *phone) serve(request string) {
	to, rest := header(request, "To"), noContent
	if strings.HasPrefix(request, "INVITE ") {
		rest = p.answer
	} else if !strings.HasPrefix(request, "BYE ") {
		return
	}
	if !strings.Contains(to, ";tag=") {
		to += ";tag=phone"
	}
	p.send("SIP/2.0 200 OK\r\nVia: " + header(request, "Via") + "\r\nFrom: " + header(request, "From") + "\r\nTo: " + to +
		"\r\nCall-ID: " + header(request, "Call-ID") + "\r\nCSeq: " + header(request, "CSeq") + "\r\n" + rest)
}

// transact repeats a request until it draws a response, and returns the final one, or "".
func (p *phone) transact(request string) string {
	id, sequence, proceeding := header(request, "Call-ID"), header(request, "CSeq"), false
	for wait := t1; wait < 64*t1; wait *= 2 {
		if !proceeding {
			p.send(request)
		}
		_ = p.conn.SetReadDeadline(time.Now().Add(wait)) // receive reports a closed socket
		message, err := p.receive()
		for ; err == nil; message, err = p.receive() {
			switch {
			case !strings.HasPrefix(message, "SIP/2.0 "):
				p.serve(message)
			case header(message, "Call-ID") != id || header(message, "CSeq") != sequence:
			case strings.HasPrefix(message, "SIP/2.0 1"):
				proceeding = true
			default:
				return message
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return ""
}

var errRetryLater = errors.New("refused with 500 and Retry-After")

func succeeded(response string) error {
	switch {
	case strings.HasPrefix(response, "SIP/2.0 200 "):
		return nil
	case strings.HasPrefix(response, "SIP/2.0 500 ") && header(response, "Retry-After") != "":
		return errRetryLater
	}
	return fmt.Errorf("the response was %q", response)
}

// signOn tries again a few times if it is told to.
func (p *phone) signOn(token string) error {
	credentials := handset.Info(handset.String("mcptt-access-token", token), handset.String("mcptt-client-id", p.client))
	self, err := "<"+p.identity+">", errRetryLater
	for ; p.serial < 5 && errors.Is(err, errRetryLater); p.serial++ {
		err = errors.Join(
			succeeded(p.transact(p.request("REGISTER", "sip:mc.example", self, "1", "r", p.contact+content(credentials)))),
			succeeded(p.transact(p.request("PUBLISH", handset.Participating, self, "2", "p", "Event: poc-settings\r\nExpires: "+handset.Forever+
				"\r\nP-Preferred-Service: "+handset.ICSI+"\r\n"+content(credentials, handset.Settings(p.client, "automatic"))))),
		)
	}
	return err
}

// invitation returns what every INVITE to the group ends with.
func (p *phone) invitation(group string) string {
	return p.contact + "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n" +
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit` + "\r\nP-Preferred-Service: " + handset.ICSI + "\r\n" +
		content(p.sdp, handset.Info(handset.Prearranged, handset.URI("mcptt-request-uri", group), handset.String("mcptt-client-id", p.client)))
}

// call sets a call up and ends it.
func (p *phone) call(invitation string) error {
	p.serial++
	response := p.transact(p.request("INVITE", handset.Participating, "<"+handset.Participating+">", "1", "i", invitation))
	to := header(response, "To")
	if err := succeeded(response); err != nil {
		p.send(p.request("ACK", handset.Participating, to, "1", "i", noContent))
		return err
	}
	target := handset.Between(header(response, "Contact"), "<", ">")
	p.send(p.request("ACK", target, to, "1", "a", noContent))
	if response := p.transact(p.request("BYE", target, to, "2", "b", noContent)); succeeded(response) != nil {
		return fmt.Errorf("the response to BYE was %q", response)
	}
	return nil
}

// load is groups of two, of whom one calls and the other answers.
type load struct {
	// orders has the caller that has been idle longest place a call.
	orders chan struct{}
	// answering is closed to let the callees answer.
	answering chan struct{}

	placed, completed, refused, failed atomic.Int64
	// setup is the time that the completed calls have taken.
	setup   atomic.Int64
	failure atomic.Pointer[error]
}

func pairName(i int) string { return fmt.Sprint("pair", i) }

func addPairs(fleet *fleetxml.Fleet, pairs int) {
	for i := range pairs {
		addGroup(fleet, pairName(i), 2)
	}
}

// newLoad signs the pairs on, spread over the servers.
func newLoad(t *testing.T, access rig.Access, pairs int) *load {
	l := &load{orders: make(chan struct{}), answering: make(chan struct{})}
	var signing sync.WaitGroup
	atOnce := make(chan struct{}, 16)
	for i := range 2 * pairs {
		pair, role := i/2, i%2
		name := memberName(pairName(pair), role)
		p, token := newPhone(t, access.Servers[(pair+role)%len(access.Servers)], name, i), access.Token(t, name)
		atOnce <- struct{}{}
		signing.Go(func() {
			defer func() { <-atOnce }()
			if err := p.signOn(token); err != nil {
				t.Errorf("%s cannot sign on: %v", name, err)
			} else if role == 0 {
				go l.keepCalling(t, p, p.invitation(string(rig.Group(pairName(pair)))))
			} else {
				go l.keepAnswering(t, p)
			}
		})
	}
	if signing.Wait(); t.Failed() {
		t.FailNow()
	}
	return l
}

func (l *load) keepCalling(t *testing.T, p *phone, invitation string) {
	for {
		select {
		case <-l.orders:
		case <-t.Context().Done():
			return
		}
		began := time.Now()
		switch err := p.call(invitation); {
		case err == nil:
			l.setup.Add(int64(time.Since(began)))
			l.completed.Add(1)
		case errors.Is(err, errRetryLater):
			l.refused.Add(1)
		default:
			l.failure.CompareAndSwap(nil, &err)
			l.failed.Add(1)
		}
	}
}

func (l *load) keepAnswering(t *testing.T, p *phone) {
	select {
	case <-l.answering:
	case <-t.Context().Done():
	}
	_ = p.conn.SetReadDeadline(time.Time{}) // receive reports a closed socket
	for message, err := p.receive(); !errors.Is(err, net.ErrClosed); message, err = p.receive() {
		p.serve(message)
	}
}

// place starts a call as soon as a caller is idle.
func (l *load) place() {
	l.orders <- struct{}{}
	l.placed.Add(1)
}

// settle waits for the outcome of every call, and fails the test if one was neither completed nor told to retry.
func (l *load) settle(t *testing.T) {
	t.Helper()
	until(t, "every call has an outcome", func() bool { return l.completed.Load()+l.refused.Load()+l.failed.Load() == l.placed.Load() })
	if first := l.failure.Swap(nil); first != nil {
		t.Errorf("%d calls have failed; for the first, %v", l.failed.Load(), *first)
	}
}
