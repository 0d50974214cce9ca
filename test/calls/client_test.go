package calls

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

// cable passes TCP connections on to a server, and yields each so that the test can cut it.
func cable(t *testing.T, server string) (address string, connections <-chan net.Conn) {
	t.Helper()
	listener, err := net.Listen("tcp", rig.FreePort)
	rig.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	accepted := make(chan net.Conn, 100)
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // it ends when either is closed
		to.Close()
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", server); err == nil {
				accepted <- near
				go pass(near, far)
				go pass(far, near)
			}
		}
	}()
	return listener.Addr().String(), accepted
}

func TestClientSignsOnAgainAfterALostConnection(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	address, connections := cable(t, s.Addresses.SIP)
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.OverTCP, func(c *client.Config) { c.Servers = []string{address} })
	calls := rig.Connect(t, ann, ben)
	(<-connections).Close()
	rig.Next[client.Offline](t, ben)
	rig.Next[client.Online](t, ben)
	rig.Turn(t, calls[0], 'a', ben)
	rig.Must(t, calls[0].Hangup(rig.Context(t)))
	expectEnd(t, "released by the server: one participant left", ben)
	rig.Turn(t, rig.Connect(t, ann, ben)[1], 'b', ann)
}

func TestBadTokensAreReportedAndNotShown(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann"))
	foreign := rig.Start(t, crew("ann")).Access.Token(t, "ann")
	_, err := client.SignOn(rig.Context(t), client.Config{Servers: s.Access.Servers, Token: foreign})
	expectRefusal(t, err, 403, 101)
	if strings.Contains(err.Error()+s.Logs.String(), foreign) {
		t.Error("the token is shown")
	}
	_, err = client.SignOn(rig.Context(t), client.Config{Servers: s.Access.Servers, Token: "hunter2"})
	if err == nil || !strings.Contains(err.Error(), "token") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestGroupsThatWereLeftOutAreNamed(t *testing.T) {
	t.Parallel()
	ann, unknown := rig.Start(t, crew("ann")).Access.SignOn(t, "ann"), string(rig.Group("unknown"))
	err := ann.Affiliate(rig.Context(t), rig.Crew, unknown)
	if left, ok := errors.AsType[*client.NotAffiliatedError](err); !ok || !slices.Equal(left.Groups, []string{unknown}) {
		t.Errorf("got %v", err)
	}
	if groups := ann.Affiliations(); !slices.Equal(groups, []string{rig.Crew}) {
		t.Errorf("affiliated to %v", groups)
	}
}

func TestUseWithoutTheFloorOrAfterCloseFails(t *testing.T) {
	t.Parallel()
	m, ctx := signOn(t, rig.Start(t, crew("ann", "ben")), "ann", "ben"), rig.Context(t)
	call, frame := rig.Connect(t, m...)[0], rig.Frames('a', 1)[0]
	expect := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	expect(call.Send(frame), client.ErrNoFloor)
	expect(m[0].Close(ctx), nil)
	expect(m[0].Close(ctx), nil)
	expect(call.Send(frame), client.ErrCallEnded)
	expect(call.Press(ctx), client.ErrCallEnded)
	expect(call.Answer(ctx), client.ErrCallEnded)
	expect(call.Hangup(ctx), nil)
	expect(<-dial(ctx, m[0]), client.ErrClosed)
	for range 20 { // a select between a free lock and a closed client could go either way
		expect(m[0].Affiliate(ctx, rig.Crew), client.ErrClosed)
	}
}

func TestCloseEndsARequestThatWaits(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann"), "--sip", rig.Loopback(t)+":15060")
	ann := s.Access.SignOn(t, "ann")
	s.Close()
	silent, err := net.ListenPacket("udp", s.Addresses.SIP)
	rig.Must(t, err)
	defer silent.Close()
	outcome, ctx := make(chan error), rig.Context(t)
	go func() { outcome <- ann.Affiliate(ctx, rig.Crew) }()
	_, _, err = silent.ReadFrom(make([]byte, 1))
	rig.Must(t, err)
	ended, end := context.WithCancel(ctx)
	end()
	if err := ann.Close(ended); !errors.Is(err, client.ErrNoResponse) {
		t.Errorf("Close gave %v", err)
	}
	if err := <-outcome; !errors.Is(err, client.ErrClosed) {
		t.Errorf("Affiliate gave %v", err)
	}
}
