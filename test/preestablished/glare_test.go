package preestablished

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

// gate carries one client's SIP over UDP. While it is shut it loses the REFERs, which the client repeats.
type gate struct {
	shut atomic.Bool
	lost chan struct{}
	// left is set once a REFER that leaves a call has passed since the gate was shut.
	left atomic.Bool
}

// behindGate returns a member whose gate is shut.
func (s system) behindGate(name string) (*member, *gate) {
	g, conn, server := &gate{lost: make(chan struct{}, 1)}, rig.Socket(s.t, "127.0.0.1"), netip.MustParseAddrPort(s.Addresses.SIP)
	go func() {
		var near netip.AddrPort
		buffer := make([]byte, 1<<16)
		for n, from, err := conn.ReadFromUDPAddrPort(buffer); err == nil; n, from, err = conn.ReadFromUDPAddrPort(buffer) {
			to := near
			if from != server {
				near, to = from, server
			}
			if !g.shut.Load() || !bytes.HasPrefix(buffer[:n], []byte("REFER ")) {
				if bytes.Contains(buffer[:n], []byte(";method=BYE")) {
					g.left.Store(true)
				}
				_, _ = conn.WriteToUDPAddrPort(buffer[:n], to) // the sender repeats it
			} else if len(g.lost) == 0 {
				g.lost <- struct{}{}
			}
		}
	}()
	m := withSession(s.t, rig.Access{Servers: []string{rig.AddrOf(conn).String()}, Issuer: s.Issuer}, name)
	g.shut.Store(true)
	g.left.Store(false)
	return m, g
}

// hold starts a call, and returns once its REFER is lost. The function that it returns opens the gate, and waits for the outcome.
func (g *gate) hold(t *testing.T, place func() (*client.Call, error)) func() (*client.Call, error) {
	var call *client.Call
	placed := make(chan error, 1)
	go func() {
		var err error
		call, err = place()
		placed <- err
	}()
	select {
	case <-g.lost:
	case err := <-placed:
		t.Fatalf("no REFER was sent: %v", err)
	}
	return func() (*client.Call, error) {
		g.shut.Store(false)
		err := <-placed
		return call, err
	}
}

func TestClientFallsBackToInviteWhenConnectCrossesItsRefer_TS24380_9_2_2(t *testing.T) {
	s, ctx := start(t, entitled("ann", "ben")), rig.Context(t)
	ann, g := s.behindGate("ann")
	ben := withSession(t, s.Access, "ben")
	outcome := g.hold(t, func() (*client.Call, error) { return ann.Call(ctx, crew, client.CallOptions{}) })
	_, err := ben.CallUser(ctx, rig.ID("ann"), client.CallOptions{})
	rig.Must(t, err)
	incoming := ann.carries(t, ann.connected(t), true)
	own, err := outcome()
	rig.Must(t, err)
	heard(t, ann.carries(t, own, false), 1, ben)
	heard(t, incoming, 2, ben)
}

// The Disconnect that follows its "busy" must not be taken for the refusal of the REFER.
func TestClientJoinsTheCallWhoseConnectCrossesItsRefer_TS24380_9_2_2(t *testing.T) {
	s, ctx := start(t, entitled("ann", "ben", "cleo")), rig.Context(t)
	ann, g := s.behindGate("ann")
	ben := withSession(t, s.Access, "ben")
	cleo := s.Access.SignOn(t, "cleo")
	outcome := g.hold(t, func() (*client.Call, error) { return ann.Call(ctx, crew, client.CallOptions{}) })
	rig.Connect(t, ben.Member, cleo)
	rig.Eventually(t, func() error {
		if s.Metric(t, "mcptt_call_control_messages_total", `type="Disconnect"`) == 0 {
			return errors.New("no Disconnect was sent")
		}
		return nil
	})
	own, err := outcome()
	rig.Must(t, err)
	heard(t, ann.carries(t, own, true), 1, ben)
}

// A call that is given up before its REFER has an answer must not lend its Connect to the next.
func TestClientIsNeverConnectedToACallThatItGaveUp_11_1_1_2_2_1(t *testing.T) {
	s, ctx := start(t, entitled("ann", "ben", "cleo")), rig.Context(t)
	ann, g := s.behindGate("ann")
	s.Access.SignOn(t, "ben")
	cleo := withSession(t, s.Access, "cleo")
	impatient, giveUp := context.WithCancel(ctx)
	gaveUp := make(chan struct{})
	outcome := g.hold(t, func() (*client.Call, error) {
		defer close(gaveUp)
		return ann.CallUser(impatient, rig.ID("ben"), client.CallOptions{})
	})
	giveUp()
	<-gaveUp
	call, err := ann.CallUser(ctx, rig.ID("cleo"), client.CallOptions{})
	rig.Must(t, err)
	_, err = outcome()
	rig.Equal(t, "the error", err, context.Canceled)
	rig.Eventually(t, func() error {
		if !g.left.Load() {
			return errors.New("the client has not left the call that it gave up")
		}
		return nil
	})
	s.AwaitMetric(t, relaysGauge, 2)
	heard(t, ann.carries(t, call, false), 1, cleo)
}
