package preestablished

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// member is our client with one session, whose calls all receive speech at one address.
type member struct {
	*rig.Member
	session *client.Session
	speech  netip.AddrPort
}

// withSession learns the session's address from a visit to the chat group.
func withSession(t *testing.T, access rig.Access, name string, adjust ...func(*client.Config)) *member {
	t.Helper()
	m := &member{Member: access.SignOn(t, name, adjust...)}
	var err error
	m.session, err = m.PreEstablish(rig.Context(t), client.SessionOptions{})
	rig.Must(t, err)
	call, err := m.Call(rig.Context(t), lounge, client.CallOptions{Chat: true})
	rig.Must(t, err)
	m.speech = rig.Connected(t, m.Member).SpeechAddr()
	hangUp(t, call, m)
	return m
}

func (m *member) carries(t *testing.T, call *client.Call, want bool) *client.Call {
	t.Helper()
	rig.Equal(t, m.User()+"'s call is on the session", call.SpeechAddr() == m.speech, want)
	return call
}

func (m *member) connected(t *testing.T) *client.Call {
	t.Helper()
	return rig.Connected(t, m.Member)
}

// heard has a call's user talk until the listener hears it. Unlike rig.Turn, it bears other calls and lost packets.
func heard(t *testing.T, call *client.Call, mark byte, listener *member) {
	t.Helper()
	frame := rig.Frames(mark, 1)[0]
	rig.Eventually(t, func() error {
		if err := errors.Join(call.Press(rig.Context(t)), call.Send(frame)); err != nil {
			return err
		}
		if !slices.ContainsFunc(rig.Taken[client.Voice](listener.Member), func(v client.Voice) bool { return bytes.Equal(v.Frame, frame) }) {
			return fmt.Errorf("%s hears nothing", listener.User())
		}
		return nil
	})
	call.Release()
}

// hangUp waits until the call has ended for each of the members.
func hangUp(t *testing.T, call *client.Call, members ...*member) {
	t.Helper()
	rig.Must(t, call.Hangup(rig.Context(t)))
	for _, m := range members {
		rig.Next[client.Ended](t, m.Member)
	}
}

func TestClientCallsInBothDirections_10_1_2_2_2_1_11_1_1_2_2_1(t *testing.T) {
	s, ctx := start(t, entitled("ann", "ben", "cleo")), rig.Context(t)
	ann, ben := withSession(t, s.Access, "ann"), withSession(t, s.Access, "ben", rig.OverTCP)
	rig.Must(t, ben.session.Modify(ctx, client.SessionOptions{BandwidthEfficient: true}))
	_, err := ann.Call(ctx, crew, client.CallOptions{RequestFloor: true})
	rig.Must(t, err)
	own, theirs := ann.carries(t, ann.connected(t), true), ben.carries(t, ben.connected(t), true)
	rig.Equal(t, "the caller", theirs.Caller(), rig.ID("ann"))
	rig.Equal(t, "a group call's peer", own.Peer(), "")
	rig.Next[client.FloorGranted](t, ann.Member)
	rig.Turn(t, own, 1, ben.Member)
	rig.Turn(t, theirs, 2, ann.Member)
	hangUp(t, theirs, ann, ben)
	rig.Equal(t, "Send after the end", theirs.Send(rig.Frames(0, 1)[0]), client.ErrCallEnded)

	_, err = ben.CallUser(ctx, rig.ID("ann"), client.CallOptions{FullDuplex: true})
	rig.Must(t, err)
	own, theirs = ann.connected(t), ben.carries(t, ben.connected(t), true)
	rig.Equal(t, "full duplex", own.FullDuplex() && theirs.FullDuplex(), true)
	rig.Equal(t, "the peer", own.Peer(), rig.ID("ben"))
	rig.Say(t, own, rig.Frames(3, 5))
	rig.Say(t, theirs, rig.Frames(4, 5))
	rig.Hear(t, rig.Frames(3, 5), ben.Member)
	rig.Hear(t, rig.Frames(4, 5), ann.Member)
	hangUp(t, own, ann, ben)

	cleo := s.Access.SignOn(t, "cleo", rig.AnsweringManually)
	go func() { _ = rig.Next[client.Ringing](t, ben.Member).Call.Answer(ctx) }() // CallFirst fails if this does
	own, err = ann.CallFirst(ctx, []string{rig.ID("ben"), cleo.User()}, client.CallOptions{})
	rig.Must(t, err)
	rig.Equal(t, "who answered", ann.carries(t, own, true).Peer(), rig.ID("ben"))
	rig.Turn(t, own, 5, ben.Member)

	rig.Must(t, ann.session.Release(ctx))
	<-ann.session.Done()
	<-own.Done()
	rig.Next[client.Ended](t, ben.Member)
	rig.Must(t, ben.Close(ctx))
	s.AwaitMetric(t, sessionsGauge, 0)
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestClientIsRefused_8_2_1(t *testing.T) {
	ann := start(t, entitled("ann"), "--pre-established-sessions", "0").Access.SignOn(t, "ann")
	_, err := ann.PreEstablish(rig.Context(t), client.SessionOptions{})
	rig.Refused(t, err, 403, 100)
}

func TestClientKeepsItsSessionAfterRefusalsAndGivingUp_11_1_1_2_2_1(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.Users[0].Rights.ForceAutoAnswer, fleet.Users[2].Rights.PrivateCallParticipation = false, false
	s, ctx := start(t, fleet), rig.Context(t)
	ann, ben := withSession(t, s.Access, "ann"), s.handset("ben")
	s.handset("cleo")
	_, err := ann.CallUser(ctx, rig.ID("ben"), client.CallOptions{Commencement: client.Forced})
	rig.Refused(t, err, 403, 143)
	for range 2 {
		_, err = ann.CallUser(ctx, rig.ID("cleo"), client.CallOptions{})
		rig.Refused(t, err, 0, 127)
	}

	impatient, giveUp := context.WithCancel(ctx)
	placed := make(chan error, 1)
	go func() {
		_, err := ann.CallUser(impatient, rig.ID("ben"), client.CallOptions{})
		placed <- err
	}()
	ringing := ben.Expect("INVITE")
	ben.Reply(ringing, 180)
	giveUp()
	rig.Equal(t, "the error", <-placed, context.Canceled)
	ben.Serve("CANCEL")
	ben.Reply(ringing, 487)
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestClientsCrossingCallsAllConnect_TS24380_9_2_2(t *testing.T) {
	s, ctx := start(t, entitled("ann", "ben")), rig.Context(t)
	members := []*member{withSession(t, s.Access, "ann"), withSession(t, s.Access, "ben")}
	for round := range byte(20) {
		var calls [2]*client.Call
		var errs [2]error
		var both sync.WaitGroup
		for i, m := range members {
			both.Go(func() {
				if round%2 == 0 {
					calls[i], errs[i] = m.Call(ctx, crew, client.CallOptions{})
				} else {
					calls[i], errs[i] = m.CallUser(ctx, members[1-i].User(), client.CallOptions{})
				}
			})
		}
		both.Wait()
		rig.Must(t, errors.Join(errs[:]...))
		for i, call := range calls {
			heard(t, call, 2*round+byte(i), members[1-i])
		}
		for _, call := range calls {
			rig.Must(t, call.Hangup(ctx))
		}
		s.AwaitMetric(t, relaysGauge, 0)
	}
	s.AwaitMetric(t, sessionsGauge, 2)
}

func TestClientCallsOnDemandWhileItsSessionIsBusy_10_1_1_2_1_1(t *testing.T) {
	s, ctx := start(t, entitled("ann", "ben")), rig.Context(t)
	ann, ben := withSession(t, s.Access, "ann"), withSession(t, s.Access, "ben")
	calls := rig.Connect(t, ann.Member, ben.Member)
	_, err := ann.CallUser(ctx, rig.ID("ben"), client.CallOptions{})
	rig.Must(t, err)
	ann.carries(t, ann.connected(t), false)
	heard(t, ben.carries(t, ben.connected(t), false), 1, ann)
	heard(t, ann.carries(t, calls[0], true), 2, ben)
}

func TestClientsPriorityOnASession_6_2_8_1_16_10_1_1_2_1_3(t *testing.T) {
	fleet := entitled("ann", "ben")
	fleet.Users[0].Rights.ActivateEmergencyAlert = false
	s, ctx := start(t, fleet), rig.Context(t)
	ann, ben := withSession(t, s.Access, "ann"), withSession(t, s.Access, "ben")
	told := func(want client.Priority) {
		t.Helper()
		for _, m := range []*member{ann, ben} {
			rig.Equal(t, m.User()+"'s news", rig.Next[client.PriorityChanged](t, m.Member).Priority, want)
		}
	}
	calls := rig.Connect(t, ann.Member, ben.Member)
	rig.Must(t, ben.carries(t, calls[1], true).Upgrade(ctx, client.CallOptions{Priority: client.Emergency, RequestFloor: true}))
	told(client.Emergency)
	rig.Next[client.FloorGranted](t, ben.Member)
	rig.Turn(t, calls[1], 1, ann.Member)
	rig.Must(t, calls[1].CancelPriority(ctx))
	told(client.Normal)
	hangUp(t, calls[0], ann, ben)

	call, err := ann.CallUser(ctx, rig.ID("ben"), client.CallOptions{Priority: client.Emergency, Alert: true})
	rig.Must(t, err)
	told(client.Emergency)
	rig.Next[client.AlertRefused](t, ann.Member)
	rig.Turn(t, ann.carries(t, call, true), 2, ben.Member)
}

// The server corrects a wrong Resource-Priority (6.3.3.1.8), so only a scripted controlling function shows what the client has sent.
func TestClientInheritsItsGroupsPriorityUntilThatIsRefused_10_1_2_2_2_1_Steps5And7(t *testing.T) {
	shared, focus := rig.Shared(t), handset.Listen(t)
	ann := start(t, entitled("ann"), shared...).StartEdge(t, shared, focus.Addr()).SignOn(t, "ann")
	_, err := ann.PreEstablish(rig.Context(t), client.SessionOptions{})
	rig.Must(t, err)
	joining := func(priority client.Priority) <-chan error {
		outcome := make(chan error, 1)
		go func(ctx context.Context) {
			_, err := ann.Call(ctx, lounge, client.CallOptions{Chat: true, Priority: priority})
			outcome <- err
		}(rig.Context(t))
		return outcome
	}
	acceptAndRelease := func(invite handset.Message, outcome <-chan error) {
		t.Helper()
		media := handset.NewMedia(t)
		leg := focus.Accept(invite, focus.OK(invite, media), media)
		rig.Must(t, <-outcome)
		leg.Hangup()
		rig.Ends(t, "", ann)
	}
	for _, c := range []struct {
		priority client.Priority
		value    string
	}{{client.ImminentPeril, "mcpttp.8"}, {client.Emergency, urgent}} {
		outcome := joining(c.priority)
		acceptAndRelease(focus.Expect("INVITE"), outcome)

		outcome = joining(client.Normal)
		invite := rig.Says(t, focus.Expect("INVITE"), "emergency-ind", "", "imminentperil-ind", "")
		rig.Equal(t, "Resource-Priority", invite.Header("Resource-Priority"), c.value)
		focus.Send(invite.Reply(403, "focus").With("Warning", `399 focus "Resource-Priority is for emergency and imminent peril calls"`))
		focus.Expect("ACK")
		invite = focus.Expect("INVITE")
		rig.Equal(t, "Resource-Priority of the second attempt", invite.Header("Resource-Priority"), "")
		acceptAndRelease(invite, outcome)
	}
}
