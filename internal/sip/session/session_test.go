package session

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const delay = 10 * time.Millisecond

// pair is a caller and a callee on invented time, joined by a link that can lose messages.
type pair struct {
	t              *testing.T
	start          time.Time
	caller, callee *end

	mu    sync.Mutex
	trace []string
	lose  func(line string) bool
}

type end struct {
	*pair
	name     string
	flow     transport.Flow
	other    *end
	endpoint *stack.Endpoint
	queue    serial.Queue
	session  *Session
	arriving []*sipmsg.Message
}

func (e *end) Connect(transport.Flow)        {}
func (e *end) Connected(transport.Flow) bool { return true }

func (e *end) Send(_ transport.Flow, data []byte) error {
	m, err := sipmsg.Parse(data)
	if err != nil {
		e.t.Errorf("%v: %s", err, data)
	}
	_, method := m.Sequence()
	line := string(method)
	if !m.IsRequest() {
		line = fmt.Sprint(m.Status, " ", method)
	}
	e.note(line)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.lose == nil || !e.lose(line) {
		e.arriving = append(e.arriving, m)
		time.AfterFunc(delay, func() { e.other.queue.Do(e.deliver) })
	}
	return nil
}

func (e *end) deliver() {
	e.mu.Lock()
	m := e.arriving[0]
	e.arriving = e.arriving[1:]
	e.mu.Unlock()
	e.other.endpoint.Receive(e.flow, m, nil)
}

func (e *end) note(line string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.trace = append(e.trace, fmt.Sprintf("%s %v %s", e.name, time.Since(e.start), line))
}

var media = sdp.Description{Audio: sdp.Audio{Addr: netip.MustParseAddrPort("127.0.0.1:4000"), PayloadType: 97}}

func (e *end) events() Events {
	return Events{
		Offered: func(*sipmsg.Message, sdp.Description) (sdp.Description, error) { return media, nil },
		Agreed:  func(sdp.Description) error { return nil },
		Ended:   func(end End) { e.note("ended: " + end.Cause.String()); end.Done() },
	}
}

func call(t *testing.T, lose func(string) bool, invited func(*Session)) *pair {
	p := &pair{t: t, start: time.Now(), lose: lose}
	p.caller, p.callee = &end{pair: p, name: "a"}, &end{pair: p, name: "b"}
	p.caller.other, p.callee.other = p.callee, p.caller
	for i, e := range []*end{p.caller, p.callee} {
		e.flow.Remote = netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(5060+i))
		e.endpoint = stack.New(stack.Config{Advertise: e.flow.Remote, Log: slog.New(slog.DiscardHandler), Request: func(tx *stack.ServerTx) {
			var err error
			if e.session, err = Receive(&e.queue, tx, "<sip:b@h>", UAC, e.events()); err != nil {
				tx.Refuse(err)
				return
			}
			invited(e.session)
		}}, e)
	}
	a := p.caller
	a.queue.Wait(func() {
		a.session = Invite(a.endpoint, &a.queue, stack.NewDialog("sip:a@h", "sip:b@h", "sip:b@h", "<sip:a@h>", p.callee.flow), Invitation{Offer: media}, a.events())
	})
	return p
}

func accept(s *Session) { s.Accept(sipmsg.NewResponse(sipmsg.OK), media) }

func (e *end) at(d time.Duration, f func(*Session)) {
	time.AfterFunc(d, func() { e.queue.Do(func() { f(e.session) }) })
}

func hangUp(s *Session) { s.Hangup(nil, nil) }

// expect compares what the named end did in the first minutes.
func (p *pair) expect(name string, within time.Duration, want ...string) {
	p.t.Helper()
	time.Sleep(within - time.Since(p.start))
	p.mu.Lock()
	defer p.mu.Unlock()
	var got []string
	for _, line := range p.trace {
		if rest, ok := strings.CutPrefix(line, name+" "); ok {
			got = append(got, rest)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		p.t.Errorf("%s: %s", name, diff)
	}
}

func loseFirst(lines ...string) func(string) bool {
	return func(line string) bool {
		i := slices.Index(lines, line)
		if i >= 0 {
			lines = slices.Delete(lines, i, i+1)
		}
		return i >= 0
	}
}

func TestEachLostMessageIsSentAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, loseFirst("INVITE", "ACK", "BYE", "200 BYE"), accept)
		p.caller.at(5*time.Second, hangUp)
		p.expect("a", time.Minute, "0s INVITE", "500ms INVITE", "520ms ACK", "1.02s ACK", "5s BYE", "5.5s BYE", "6.5s BYE")
		p.expect("b", time.Minute, "510ms 200 INVITE", "1.01s 200 INVITE", "5.51s ended: released", "5.51s 200 BYE", "6.51s 200 BYE")
	})
}

func TestAnUnansweredInviteTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, func(string) bool { return true }, accept)
		p.expect("a", time.Minute, "0s INVITE", "500ms INVITE", "1.5s INVITE", "3.5s INVITE", "7.5s INVITE", "15.5s INVITE", "31.5s INVITE", "32s ended: refused")
	})
}

func TestAnAnswerWithoutAckEndsInBye(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, func(line string) bool { return line == "ACK" }, accept)
		var want []string
		for _, at := range []string{"10ms", "510ms", "1.51s", "3.51s", "7.51s", "11.51s", "15.51s", "19.51s", "23.51s", "27.51s", "31.51s"} {
			want = append(want, at+" 200 INVITE")
		}
		p.expect("b", time.Minute, append(want, "32.01s BYE", "32.01s ended: lost")...)
	})
}

func TestCancelWaitsForAProvisionalResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, loseFirst("ACK"), func(*Session) {})
		p.caller.at(time.Millisecond, hangUp)
		p.expect("a", time.Minute, "0s INVITE", "220ms CANCEL", "240ms ACK", "740ms ACK")
		p.expect("b", time.Minute, "210ms 100 INVITE", "230ms 200 CANCEL", "230ms 487 INVITE", "230ms ended: cancelled", "730ms 487 INVITE")
	})
}

func TestAnAnswerThatCrossesCancelIsReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, nil, func(s *Session) { s.Progress(sipmsg.NewResponse(sipmsg.Ringing)) })
		p.caller.at(time.Second, hangUp)
		p.callee.at(time.Second+delay/2, accept)
		p.expect("a", time.Minute, "0s INVITE", "1s CANCEL", "1.015s ACK", "1.015s BYE")
		p.expect("b", time.Minute, "10ms 180 INVITE", "1.005s 200 INVITE", "1.01s 200 CANCEL", "1.025s ended: released", "1.025s 200 BYE")
	})
}

func TestTheCalleesByeWaitsForTheAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, nil, func(s *Session) { accept(s); hangUp(s) })
		p.expect("b", time.Minute, "10ms 200 INVITE", "30ms BYE")
	})
}

func TestTheSessionIsRefreshedAndExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		invites := 0
		p := call(t, func(line string) bool {
			if line == "INVITE" {
				invites++
			}
			return invites > 2
		}, accept)
		p.expect("b", 44*time.Minute+28200*time.Millisecond, "10ms 200 INVITE", "15m0.03s 200 INVITE", "44m28.03s BYE", "44m28.03s ended: lost")
	})
}

func TestGlareIsResolvedByTryingAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, nil, accept)
		p.caller.at(time.Second, (*Session).Refresh)
		p.callee.at(time.Second, (*Session).Refresh)
		time.Sleep(time.Minute)
		p.mu.Lock()
		defer p.mu.Unlock()
		all := strings.Join(p.trace, "\n")
		if strings.Count(all, "491 INVITE") != 2 || strings.Count(all, "200 INVITE") != 3 || strings.Contains(all, "ended") {
			t.Error(all)
		}
	})
}

func TestASessionThatIsForgottenLateLeavesItsSuccessorTheDialog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := call(t, nil, accept)
		b := p.callee
		b.at(time.Second, func(old *Session) {
			snapshot, _ := old.Snapshot()
			b.session = Resume(b.endpoint, &b.queue, snapshot, 1, media, b.events())
			old.Forget()
		})
		p.caller.at(2*time.Second, hangUp)
		time.Sleep(time.Minute)
		p.mu.Lock()
		defer p.mu.Unlock()
		if !slices.ContainsFunc(p.trace, func(line string) bool {
			return strings.HasPrefix(line, "b ") && strings.HasSuffix(line, "ended: released")
		}) {
			t.Errorf("the BYE did not reach the successor: %q", p.trace)
		}
	})
}

func TestTimerNegotiation(t *testing.T) {
	for _, c := range []struct{ supported, expires, minimum, want string }{
		{"timer", "1800", "", "1800;refresher=uac timer"},
		{"timer", "600;refresher=UAS", "", "600;refresher=uas timer"},
		{"timer", "7200", "3600", "3600;refresher=uac timer"},
		{"timer", "", "", "1800;refresher=uac timer"},
		{"", "30", "", "90;refresher=uas "},
		{"timer", "30", "", "422 Session-Expires is too short"},
		{"timer", "soon", "", "400 Session-Expires is not a number of seconds"},
	} {
		req, res := new(sipmsg.Message).Add(sipmsg.Supported, c.supported).Add(sipmsg.SessionExpires, c.expires).Add(sipmsg.MinSE, c.minimum), new(sipmsg.Message)
		timing := timing{interval: DefaultInterval}
		err := timing.offered(req)
		timing.respond(req, res)
		got := res.Get(sipmsg.SessionExpires) + " " + res.Get(sipmsg.Require)
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
