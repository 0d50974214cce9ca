package groups

import (
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// limited returns a crew whose members' priorities fall in the order given.
func limited(seats uint16, names ...string) *fleet {
	f := crewOf(names...)
	f.group.MaxParticipants = seats
	for i, name := range names {
		f.member(name).Priority = uint8(len(names) - i)
	}
	return f
}

func TestRequiredAndHigherMembersGetTheSeatsAndTheRestWait_10_1_1_4_2_Step14gi(t *testing.T) {
	f := limited(3, "ann", "high", "middle", "low", "chief")
	f.member("chief").Required = true
	s := f.start(t)
	low, middle, high, chief, ann := s.handset("low"), s.handset("middle"), s.handset("high"), s.handset("chief"), s.handset("ann")
	calls := ann.Call(crew, high, chief)
	rig.Warns(t, calls[0].OK, "122")
	rig.NoRequest(t, middle.Agent, "INVITE")
	calls[1].Hangup()
	invite := middle.Expect("INVITE")
	rig.NoRequest(t, low.Agent, "INVITE")
	middle.Reply(invite, 486)
	calls[0].Media.Press().Reach(low.Answer().Media)
}

func TestReserveIsCalledWhenTheOnlyInvitedMemberRefuses_10_1_1_4_2_Step14gi(t *testing.T) {
	for _, buffer := range []string{"0", "5s"} {
		t.Run("buffer="+buffer, func(t *testing.T) {
			s := limited(2, "ann", "high", "middle", "low").start(t, "--media-buffer", buffer)
			ann, high, middle, low := s.handset("ann"), s.handset("high"), s.handset("middle"), s.handset("low")
			invite, media := s.invite(ann)
			high.Reply(high.Expect("INVITE"), 486)
			callee, caller := middle.Answer(), ann.Establish(invite, media)
			rig.Warns(t, caller.OK, "122")
			media.Press().Reach(callee.Media)
			callee.Hangup()
			caller.Serve("BYE")
			rig.NoRequest(t, low.Agent, "INVITE") // nobody is rung for a call that is ending
		})
	}
}

func TestReserveLosesThoseWhoHaveGoneOrHadTheirTurn_10_1_1_4_2_Step14gi(t *testing.T) {
	f := limited(3, "ann", "ben", "cleo", "gone", "visitor", "patient", "last")
	f.member("cleo").Required, f.member("cleo").Priority = true, 0
	s := f.start(t)
	ann, ben, cleo := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	gone, visitor, patient := s.handset("gone"), s.handset("visitor"), s.handset("patient")
	calls := ann.Call(crew, ben, cleo)
	gone.Do(gone.Affiliate("away"), 200)
	s.Logs.Await(t, "msg", "member leaves the reserve", "user", gone.User)
	visit := visitor.Call(crew)[0]
	calls[2].Serve("BYE")
	visit.Hangup()
	patient.Answer()
	rig.NoRequest(t, gone.Agent, "INVITE")
	rig.NoRequest(t, visitor.Agent, "INVITE")
}

func TestFullCallRefusesAJoinerOfNoHigherPriority_10_1_1_4_2_Step15dii(t *testing.T) {
	f := limited(2, "ann", "ben", "cleo")
	f.member("cleo").Priority = f.member("ben").Priority
	s := f.start(t)
	ann, ben := s.client("ann"), s.client("ben")
	calls := rig.Connect(t, ann, ben)
	s.refuses(s.client("cleo"), crew, client.CallOptions{}, 486, 122)
	rig.Turn(t, calls[0], 1, ben)
}

func TestHigherPriorityDisplacesTheLowestIfPolicyAllows_10_1_1_4_2_Step15di(t *testing.T) {
	for _, displace := range []bool{true, false} {
		t.Run(fmt.Sprint("displace=", displace), func(t *testing.T) {
			s := limited(3, "chief", "ann", "ben", "low").start(t, fmt.Sprint("--displace=", displace))
			ann, ben, low := s.client("ann"), s.client("ben"), s.client("low")
			rig.Must(t, rig.Connect(t, ann, ben, low)[2].Press(rig.Context(t)))
			chief := s.client("chief")
			if !displace {
				s.refuses(chief, crew, client.CallOptions{}, 486, 122)
				return
			}
			call := s.call(chief, client.CallOptions{})
			rig.Ends(t, "displaced", low)
			rig.Turn(t, call, 1, ann, ben)
		})
	}
}

func TestBroadcasterIsNeverDisplaced_10_1_1_4_2_Step15di(t *testing.T) {
	s := limited(2, "chief", "ben", "ann").start(t)
	ann, ben := s.client("ann"), s.client("ben")
	call := s.call(ann, client.CallOptions{Broadcast: true})
	rig.Connected(t, ben)
	chief := s.client("chief")
	s.call(chief, client.CallOptions{})
	rig.Ends(t, "displaced", ben)
	rig.Turn(t, call, 1, chief)
}

func TestRingingMemberGivesWayUnlessRequired_10_1_1_4_2_Step15di(t *testing.T) {
	f := limited(3, "ann", "ben", "chief", "low")
	f.member("chief").Required, f.group.Abandon = true, true
	s := f.start(t)
	ann, ben, chief := s.handset("ann"), s.handset("ben"), s.handset("chief")
	invite, media := s.invite(ann)
	ringing, required := ben.Ring(), chief.Ring()
	low := s.handset("low")
	own, ownMedia := s.invite(low)
	ben.Cancelled(ringing)
	rig.Warns(t, ben.Do(ben.Invite(crew, handset.NewMedia(t)), 486), "122")
	s.answer(chief, required)
	ann.Establish(invite, media)
	rig.Warns(t, low.Establish(own, ownMedia).OK, "123")
}
