package groups

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// requiring returns a crew in which chief is required.
func requiring(tng1 time.Duration, abandon bool) *fleet {
	f := crewOf("ann", "ben", "cleo", "chief")
	f.member("chief").Required, f.group.RequiredTimeout, f.group.Abandon = true, tng1, abandon
	return f
}

func TestCallerWaitsForRequiredMembersDespiteUnconfirmedAnswers_10_1_1_4_2_Step14gii(t *testing.T) {
	s := requiring(time.Hour, true).start(t)
	ann, ben, chief, desk := s.handset("ann"), s.handset("ben"), s.handset("chief"), s.handset("chief")
	invite, media := s.invite(ann)
	ben.Answer()
	desk.Reply(desk.Expect("INVITE"), 486) // one of a user's devices is enough
	desk.Expect("ACK")
	unanswered(t, ann)
	chief.Answer()
	ok := ann.Establish(invite, media).OK
	rig.Equal(t, "Warning and P-Answer-State", ok.Header("Warning")+ok.Header("P-Answer-State"), "")
}

func TestRequiredMemberWhoIsNotAffiliatedIsNotAwaited_10_1_1_4_2_Step14gii(t *testing.T) {
	s := requiring(time.Hour, true).start(t)
	rig.Warns(t, s.handset("ann").Call(crew, s.handset("ben"))[0].OK, "")
}

func TestCallProceedsAfterTNG1AndNamesWhoIsMissing_6_3_3_3(t *testing.T) {
	f := requiring(time.Second, false)
	f.user("ann").Rights.ReceiveNonAcknowledgedUsersInformation = true
	s := f.start(t)
	ann, _, chief := s.client("ann"), s.client("ben"), s.client("chief", rig.AnsweringManually)
	began := time.Now()
	call := s.call(ann, client.CallOptions{})
	rig.NotBefore(t, began, time.Second)
	rig.Equal(t, "warnings", fmt.Sprint(call.Warnings()), "[111]")
	rig.Equal(t, "missing", fmt.Sprint(rig.Next[client.MembersMissing](t, ann).Users), "["+rig.ID("chief")+"]")
	late := rig.Next[client.Ringing](t, chief).Call
	rig.Must(t, late.Answer(rig.Context(t)))
	rig.Turn(t, late, 1, ann)
}

func TestInfoOnMissingMembersNeedsTheRightAndFollowsTheAck_6_3_3_3(t *testing.T) {
	for _, right := range []bool{true, false} {
		t.Run(fmt.Sprint("right=", right), func(t *testing.T) {
			f := requiring(time.Hour, false)
			f.user("ann").Rights.ReceiveNonAcknowledgedUsersInformation = right
			s := f.start(t)
			ann, ben, chief := s.handset("ann"), s.handset("ben"), s.handset("chief")
			invite, media := s.invite(ann)
			callee := ben.Answer()
			chief.Reply(chief.Expect("INVITE"), 486)
			caller := ann.Dialog(invite, ann.Want(invite, 200))
			rig.Warns(t, caller.OK, "111")
			media.Connect(caller.OK)
			media.Press().Reach(callee.Media)
			rig.NoRequest(t, ann.Agent, "INFO")
			ann.Send(caller.Request("ACK"))
			if right {
				info := caller.Serve("INFO")
				rig.Equal(t, "missing", info.Info("non-acknowledged-user"), chief.User)
				testkit.ValidateXML(t, []byte(info.Part(handset.InfoType)))
			}
			rig.NoRequest(t, ann.Agent, "INFO")
		})
	}
}

func TestRequiredMemberWhoDeclinesButCallsInIsNotMissing_6_3_3_3(t *testing.T) {
	f := requiring(time.Hour, false)
	f.member("ben").Required = true
	s := f.start(t)
	ann, ben, chief := s.handset("ann"), s.handset("ben"), s.handset("chief")
	invite, media := s.invite(ann)
	chief.Reply(chief.Expect("INVITE"), 486)
	s.Logs.Await(t, "msg", "leg ended", "user", chief.User)
	own, ownMedia := s.invite(chief)
	s.Logs.Await(t, "msg", "caller waits", "user", chief.User)
	ben.Answer()
	rig.Warns(t, ann.Establish(invite, media).OK, "")
	rig.Warns(t, chief.Establish(own, ownMedia).OK, "123")
}

func TestCallIsAbandonedOnEveryLeg_6_3_3_3(t *testing.T) {
	for name, c := range map[string]struct {
		tng1            time.Duration
		refusal, status int
	}{"TNG1 expires": {2 * time.Second, 0, 480}, "declined": {time.Hour, 480, 480}, "busy": {time.Hour, 486, 486}} {
		t.Run(name, func(t *testing.T) {
			s := requiring(c.tng1, true).start(t)
			ann, ben, cleo, chief := s.handset("ann"), s.handset("ben"), s.handset("cleo"), s.handset("chief")
			invite, _ := s.invite(ann)
			answered, ringing, required := ben.Answer(), cleo.Ring(), chief.Ring()
			if c.refusal != 0 {
				chief.Reply(required, c.refusal)
			} else {
				chief.Cancelled(required)
			}
			rig.Warns(t, ann.Want(invite, c.status), "112")
			answered.Serve("BYE")
			cleo.Cancelled(ringing)
			s.AwaitMetric(t, "mcptt_calls", 0)
			s.AwaitMetric(t, "mcptt_relays", 0)
		})
	}
}

func TestMinimumNumberToStartIsCounted_10_1_1_4_2_Step8(t *testing.T) {
	f := crewOf("ann", "ben", "cleo")
	f.group.MinimumToStart = 2
	s := f.start(t)
	ann, ben, cleo := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	invite, _ := s.invite(ann)
	first := ben.Answer()
	cleo.Reply(cleo.Expect("INVITE"), 486)
	cleo.Expect("ACK")
	ann.Want(invite, 486)
	first.Serve("BYE")

	invite, media := s.invite(ann)
	ben.Answer()
	unanswered(t, ann)
	cleo.Answer()
	rig.Equal(t, "P-Answer-State", ann.Establish(invite, media).OK.Header("P-Answer-State"), "")
}

func TestCallNeedsEnoughAffiliatedMembersThroughout_10_1_1_4_2_Step14giA(t *testing.T) {
	f := crewOf("ann", "ben", "cleo")
	f.group.MinimumAffiliated = 3
	s := f.start(t)
	ann, ben, desk := s.client("ann"), s.client("ben"), s.client("ben")
	s.refuses(ann, crew, client.CallOptions{}, 480, 162)
	cleo := s.client("cleo")
	rig.Connect(t, ann, ben, desk, cleo)
	rig.Must(t, cleo.Affiliate(rig.Context(t)))
	rig.Ends(t, "too few members affiliated", ann, ben, desk)
}

func TestCallNeedsThoseWhoseAffiliationIsRequired_10_1_1_4_2_Step14giB(t *testing.T) {
	f := crewOf("ann", "ben", "chief")
	f.member("chief").AffiliationRequired = true
	s := f.start(t)
	ann, ben := s.client("ann"), s.client("ben")
	s.refuses(ann, crew, client.CallOptions{}, 480, 162)
	rig.Connect(t, ann, ben, s.client("chief"))
}

func TestTNG3EndsACallInWhichSomebodyTalks_10_1_1_4_2_Step14e(t *testing.T) {
	f := crewOf("ann", "ben")
	f.group.MaximumDuration = 2 * time.Second
	s := f.start(t)
	ann, ben := s.client("ann"), s.client("ben")
	began := time.Now()
	s.call(ann, client.CallOptions{RequestFloor: true})
	rig.Ends(t, "maximum duration", ann, ben)
	rig.NotBefore(t, began, f.group.MaximumDuration)
}

func TestHangTimerRunsOnlyWhileTheFloorIsIdle_6_3_8_1(t *testing.T) {
	f := crewOf("ann", "ben")
	f.group.HangTimer, f.Floor.T1 = 500*time.Millisecond, time.Second
	s := f.start(t)
	ann, ben := s.client("ann"), s.client("ben")
	began := time.Now()
	s.call(ann, client.CallOptions{RequestFloor: true})
	rig.Ends(t, "floor idle", ann, ben)
	rig.NotBefore(t, began, f.Floor.T1+f.group.HangTimer)
}
