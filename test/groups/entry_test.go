package groups

import (
	"errors"
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestRejoinNeverBeginsACall_10_1_1_4_5_1_And_10_1_1_4_2_Step15j(t *testing.T) {
	s := crewOf("ann", "ben", "cleo").start(t)
	ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
	calls := rig.Connect(t, ann, ben, cleo)
	s.hangUp(calls[2])
	again, err := cleo.Rejoin(rig.Context(t), calls[2], client.CallOptions{})
	rig.Must(t, err)
	rig.Equal(t, "warnings", fmt.Sprint(again.Warnings()), "[123]")
	rig.Turn(t, again, 1, ann, ben)
	s.hangUp(again, calls[1])
	rig.Ends(t, "one participant left", ann)

	rejoinFails := func() {
		_, err = cleo.Rejoin(rig.Context(t), again, client.CallOptions{})
		rig.Refused(t, err, 404, 0)
		rig.Equal(t, "the call has ended", errors.Is(err, client.ErrCallEnded), true)
	}
	rejoinFails()
	rig.Taken[client.Connected](cleo)
	s.call(ann, client.CallOptions{})
	s.hangUp(rig.Connected(t, cleo))
	rejoinFails() // the group's next call has another identity
}

func TestRejoinNeedsAffiliationAndTheRightToJoin_10_1_1_4_2_Steps15a15b(t *testing.T) {
	f := crewOf("ann", "ben", "cleo", "dan")
	f.member("dan").NoJoin = true
	s := f.start(t)
	ann, ben, cleo, dan := s.client("ann"), s.client("ben"), s.client("cleo"), s.client("dan")
	calls := rig.Connect(t, ann, ben, cleo, dan)
	rig.Must(t, cleo.Affiliate(rig.Context(t)))
	rig.Next[client.Ended](t, cleo)
	_, err := cleo.Rejoin(rig.Context(t), calls[2], client.CallOptions{})
	rig.Refused(t, err, 403, 120)
	s.hangUp(calls[3])
	_, err = dan.Rejoin(rig.Context(t), calls[3], client.CallOptions{})
	rig.Refused(t, err, 403, 121)
}

func TestMemberWhoSignsOnOrAffiliatesIsInvitedAndHearsTheTalker_10_1_1_4_6(t *testing.T) {
	f := crewOf("ann", "ben", "cleo", "dan")
	f.user("dan").Implicit = nil
	s := f.start(t)
	ann, ben, dan := s.client("ann"), s.client("ben"), s.client("dan")
	call := rig.Connect(t, ann, ben)[0]
	rig.Must(t, call.Press(rig.Context(t)))
	cleo := s.client("cleo")
	rig.Must(t, dan.Affiliate(rig.Context(t), crew))
	for _, late := range []*rig.Member{cleo, dan} {
		rig.Equal(t, "caller", rig.Connected(t, late).Caller(), rig.ID("ann"))
		rig.Equal(t, "talker", rig.Next[client.FloorTaken](t, late).Talker, rig.ID("ann"))
	}
	rig.Say(t, call, rig.Frames(1, 10))
	rig.Hear(t, rig.Frames(1, 10), ben, cleo, dan)
}

// settle returns once the call has considered every change to users' records so far, by having one more member invited.
func (s system) settle(name string) { s.handset(name).Answer() }

func TestMemberWhoHasLeftOrDeclinedIsNotCalledBack_10_1_1_4_6(t *testing.T) {
	s := crewOf("ann", "ben", "left", "declined", "last").start(t)
	ann, ben, left, declined := s.handset("ann"), s.handset("ben"), s.handset("left"), s.handset("declined")
	ann.Call(crew, ben, left)[2].Hangup()
	declined.Reply(declined.Expect("INVITE"), 486)
	declined.Expect("ACK")
	for _, h := range []*handset.Handset{left, declined} {
		h.SignOn().Do(h.Affiliate("again", crew), 200)
	}
	s.settle("last")
	rig.NoRequest(t, left.Agent, "INVITE")
	rig.NoRequest(t, declined.Agent, "INVITE")

	left.Do(left.Affiliate("away"), 200)
	left.Do(left.Affiliate("back", crew), 200)
	left.Answer()
}

func TestRestartedClientIsInvitedAgain_10_1_1_4_6(t *testing.T) {
	s := crewOf("ann", "ben", "cleo").start(t)
	ann, ben, cleo := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	talker := ann.Call(crew, ben, cleo)[0].Media.Press()
	cleo.Close()
	restarted := s.client("cleo", func(c *client.Config) { c.ClientID = cleo.Client })
	rig.Connected(t, restarted)
	rig.Equal(t, "talker", rig.Next[client.FloorTaken](t, restarted).Talker, rig.ID("ann"))
	talker.Speak()
	rig.Next[client.Voice](t, restarted)
}

func TestEachDeviceOfAMemberIsInvited_6_3_5_5(t *testing.T) {
	s := crewOf("ann", "ben").start(t)
	ann, radio, desk := s.client("ann"), s.client("ben"), s.client("ben")
	calls := rig.Connect(t, ann, radio, desk)
	rig.Turn(t, calls[0], 1, radio, desk)
	s.hangUp(calls[1])
	rig.Turn(t, calls[2], 2, ann)
}

func TestCallersOtherDeviceIsNotInvited_6_3_5_5(t *testing.T) {
	s := crewOf("ann", "ben", "last").start(t)
	ann, desk := s.handset("ann"), s.handset("ann")
	ann.Do(ann.Invite(crew, handset.NewMedia(t)), 480)
	ann.Call(crew, s.handset("ben"))
	desk.SignOn()
	s.settle("last")
	rig.NoRequest(t, desk.Agent, "INVITE")
	rig.Warns(t, desk.Call(crew)[0].OK, "123")
}

func TestDevicesAreCountedAndLimited_7_3_2_And_7_3_3(t *testing.T) {
	f := crewOf("ann", "ben")
	f.MaxAuthorizations, f.user("ann").MaxAuthorizations = 1, 2
	s := f.start(t)
	first, second, third := s.over("tcp", "ann"), s.over("tcp", "ann"), s.over("tcp", "ann")
	rig.Equal(t, "multiple-devices-ind", first.Do(first.Authorise("automatic"), 200).Info("multiple-devices-ind"), "")
	rig.Equal(t, "multiple-devices-ind", second.Do(second.Authorise("automatic"), 200).Info("multiple-devices-ind"), "true")
	rig.Warns(t, third.Do(third.Authorise("automatic"), 486), "164")
	rig.Warns(t, third.Do(third.Register(), 486), "164")
	second.SignOn()
	first.Do(first.Authorise("automatic").With("Expires", "0"), 200)
	third.SignOn()

	s.client("ben")
	_, err := client.SignOn(rig.Context(t), client.Config{Servers: s.Access.Servers, Token: s.Access.Token(t, "ben")})
	rig.Refused(t, err, 486, 164)
}
