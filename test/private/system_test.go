// Package private tests on-demand calls between two users, and the services in MESSAGE. Clauses are those of TS 24.379.
package private

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // most tests wait for a timer; the command line still overrides this
	rig.Main(m)
}

const (
	private, first, ambient = "private", "first-to-answer", "ambient-listening"
	emergencyInd, alertInd  = "emergency-ind", "alert-ind"
	urgent, routine         = "mcpttp.15", "mcpttp.0"
	// short is a timer that a test waits for.
	short = 400 * time.Millisecond
)

// The users, by their place in a fleet.
const (
	ann = iota
	ben
	cleo
	dan
)

func ids(names ...string) (users []string) {
	for _, name := range names {
		users = append(users, rig.ID(name))
	}
	return users
}

// entitled returns ann, ben, cleo and dan with every right that is about another user, and a floor that is never taken back.
func entitled() fleetxml.Fleet {
	fleet := rig.Fleet("ann", "ben", "cleo", "dan")
	fleet.Floor, fleet.Private.HangTime = fleetxml.Floor{T1: time.Minute, T2: time.Minute, T3: 100 * time.Millisecond}, time.Hour
	for i := range fleet.Users {
		fleet.Users[i].Rights = fleetxml.Rights{
			PrivateCall: true, PrivateCallParticipation: true, ManualCommencement: true, AutomaticCommencement: true, ForceAutoAnswer: true,
			EmergencyPrivateCall: true, CancelPrivateEmergencyCall: true, ActivateEmergencyAlert: true, CancelEmergencyAlert: true,
			FirstToAnswerCall: true, RemoteAmbientListening: true, LocalAmbientListening: true,
			CallBack: true, CancelCallBack: true, RemotePrivateCall: true, RemoteGroupCall: true,
		}
	}
	return fleet
}

type system struct {
	*rig.System
	t *testing.T
}

// start runs the test in parallel, on a system of its own.
func start(t *testing.T, fleet fleetxml.Fleet, args ...string) system {
	t.Helper()
	t.Parallel()
	return system{rig.Start(t, fleet, args...), t}
}

func (s system) client(name string, adjust ...func(*client.Config)) *rig.Member {
	s.t.Helper()
	return s.Access.SignOn(s.t, name, adjust...)
}

func (s system) handset(name string) *handset.Handset {
	s.t.Helper()
	return s.Access.Handset(s.t, "tcp", name).SignOn()
}

func (s system) invite(h *handset.Handset, kind string, names ...string) handset.Message {
	return h.Invite("", handset.NewMedia(s.t)).AsPersonal(kind, ids(names...)...)
}

// connect sends an INVITE whose media the test does not use, and has the callee answer.
func (s system) connect(caller *handset.Handset, invite handset.Message, callee *handset.Handset) (calling, called *handset.Dialog) {
	s.t.Helper()
	caller.Send(invite)
	called = callee.Answer()
	return caller.Establish(invite, handset.NewMedia(s.t)), called
}

// probe returns an INVITE as the callee gets it, and refuses it.
func probe(caller *handset.Handset, invite handset.Message, callee *handset.Handset) handset.Message {
	caller.Send(invite)
	got := callee.Expect("INVITE")
	callee.Reply(got, 486)
	caller.Want(invite, 486)
	return got
}

// settles waits until no call is left.
func (s system) settles() {
	s.t.Helper()
	for _, name := range []string{"mcptt_calls", "mcptt_call_participants", "mcptt_relays"} {
		s.AwaitMetric(s.t, name, 0)
	}
}

// call returns both ends of a call that is answered automatically.
func call(t *testing.T, caller, callee *rig.Member, options client.CallOptions) (calling, called *client.Call) {
	t.Helper()
	_, err := caller.CallUser(rig.Context(t), callee.User(), options)
	rig.Must(t, err)
	return rig.Connected(t, caller), rig.Connected(t, callee)
}

// placing places a call in the background. Its result waits for the outcome.
func placing(place func() (*client.Call, error)) func() (*client.Call, error) {
	var placed *client.Call
	outcome := make(chan error, 1)
	go func() {
		var err error
		placed, err = place()
		outcome <- err
	}()
	return func() (*client.Call, error) {
		err := <-outcome
		return placed, err
	}
}

func calling(t *testing.T, m *rig.Member, user string, options client.CallOptions) func() (*client.Call, error) {
	ctx := rig.Context(t)
	return placing(func() (*client.Call, error) { return m.CallUser(ctx, user, options) })
}

func answered(t *testing.T, outcome func() (*client.Call, error)) *client.Call {
	t.Helper()
	placed, err := outcome()
	rig.Must(t, err)
	return placed
}

func ringing(t *testing.T, m *rig.Member) *client.Call {
	t.Helper()
	return rig.Next[client.Ringing](t, m).Call
}

// reaches talks, without asking for the floor, until the listener hears it.
func reaches(t *testing.T, c *client.Call, mark byte, listener *rig.Member) {
	t.Helper()
	frame := rig.Frames(mark, 1)[0]
	rig.Eventually(t, func() error {
		err := c.Send(frame)
		if slices.ContainsFunc(rig.Taken[client.Voice](listener), func(v client.Voice) bool { return slices.Equal(v.Frame, frame) }) {
			return nil
		}
		return errors.Join(fmt.Errorf("%s hears nothing", listener.User()), err)
	})
}

func inEmergency(invite handset.Message) handset.Message {
	return invite.Adding(handset.Yes(emergencyInd)+handset.No(alertInd)).With("Resource-Priority", urgent)
}

func talking(invite handset.Message) handset.Message {
	return invite.Replace("mc_priority=1", "mc_priority=1;mc_implicit_request")
}

func fails(t *testing.T, outcome func() (*client.Call, error), status, warning int) {
	t.Helper()
	_, err := outcome()
	rig.Refused(t, err, status, warning)
}

// none fails the test if a message that begins so has reached a handset.
func none(t *testing.T, h *handset.Handset, beginning string) {
	t.Helper()
	for _, m := range h.Unread() {
		if strings.HasPrefix(string(m), beginning) {
			t.Errorf("%s got:\n%s", h.User, m)
		}
	}
}

func (s system) accept(h *handset.Handset, invite handset.Message) *handset.Dialog {
	s.t.Helper()
	media := handset.NewMedia(s.t)
	return h.Accept(invite, h.OK(invite, media), media)
}
