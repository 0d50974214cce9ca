package private

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

var (
	sos        = client.CallOptions{Priority: client.Emergency}
	own        = client.EmergencyState{Call: client.StageGranted, Priority: client.StageGranted}
	inProgress = client.EmergencyState{Priority: client.StageGranted}
)

func stands(t *testing.T, m *rig.Member, towards string, want client.EmergencyState) {
	t.Helper()
	rig.Eventually(t, func() error {
		if got := m.EmergencyState(towards); got != want {
			return fmt.Errorf("%s stands at %+v towards %s, want %+v", m.User(), got, towards, want)
		}
		return nil
	})
}

func TestAnEmergencyBeginsOutlivesItsCallAndIsCancelled_11_1_1_4_2_Step9(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben", rig.AnsweringManually)
	outcome := calling(t, a, b.User(), client.CallOptions{Priority: client.Emergency, Alert: true})
	in := ringing(t, b)
	stands(t, a, b.User(), client.EmergencyState{Call: client.StageRequested, Priority: client.StageRequested, Alert: client.StageRequested})
	stands(t, b, a.User(), inProgress)
	rig.Equal(t, "the news", rig.Next[client.PriorityChanged](t, b), client.PriorityChanged{Peer: a.User(), Priority: client.Emergency, By: a.User()})
	rig.Equal(t, "the alert's user", rig.Next[client.AlertRaised](t, b).User, a.User())
	rig.Must(t, in.Answer(rig.Context(t)))
	answered(t, outcome)
	stands(t, a, b.User(), client.EmergencyState{Call: client.StageGranted, Priority: client.StageGranted, Alert: client.StageGranted})
	rig.HangUp(t, in, a, b)

	rig.Connected(t, a)
	rig.Connected(t, b)
	out, in := call(t, b, a, client.CallOptions{})
	rig.Equal(t, "the priorities", [2]client.Priority{out.Priority(), in.Priority()}, [2]client.Priority{client.Emergency, client.Emergency})
	rig.Must(t, in.CancelPriority(rig.Context(t)))
	stands(t, a, b.User(), client.EmergencyState{})
	stands(t, b, a.User(), client.EmergencyState{})
	rig.Equal(t, "whose alert is over", rig.Next[client.AlertCancelled](t, b).User, a.User())
	rig.HangUp(t, in, a, b)
	out, _ = call(t, b, a, client.CallOptions{})
	rig.Equal(t, "the next call's priority", out.Priority(), client.Normal)
}

func TestAnUpgradePreemptsAndOnlyTheEntitledCancel_11_1_1_4_3(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].Rights.CancelPrivateEmergencyCall, fleet.Users[ann].Rights.EmergencyPrivateCall = false, false
	s := start(t, fleet)
	a, b := s.client("ann"), s.client("ben")
	out, in := call(t, a, b, client.CallOptions{RequestFloor: true})
	rig.Next[client.FloorGranted](t, a)
	rig.Refused(t, out.Upgrade(rig.Context(t), sos), 403, 0)
	stands(t, a, b.User(), client.EmergencyState{})

	rig.Must(t, in.Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency, RequestFloor: true}))
	rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, a).Cause, 4)
	rig.Next[client.FloorGranted](t, b)
	reaches(t, in, 1, a)
	stands(t, b, a.User(), own)
	stands(t, a, b.User(), inProgress)
	err := out.CancelPriority(rig.Context(t))
	rig.Refused(t, err, 403, 0)
	s.Logs.Await(t, "msg", "refused", "reason", "the user's profile lacks allow-cancel-private-emergency-call")
	stands(t, a, b.User(), inProgress)
	rig.Must(t, in.CancelPriority(rig.Context(t)))
	stands(t, a, b.User(), client.EmergencyState{})
}

func TestUpgradeAndCancellationOnTheWire_11_1_1_4_5(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.handset("ben")
	outcome := calling(t, a, b.User, client.CallOptions{})
	in, out := b.Answer(), answered(t, outcome)
	rig.Must(t, out.Upgrade(rig.Context(t), sos))
	got := rig.Says(t, in.AcceptReinvite(), emergencyInd, "true", alertInd, "false", "session-type", private, "mcptt-calling-user-id", a.User(), "mcptt-calling-group-id", "")
	rig.Equal(t, "Resource-Priority", got.Header("Resource-Priority"), urgent)
	rig.Must(t, out.Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency, Alert: true}))
	rig.Says(t, in.AcceptReinvite(), alertInd, "true")
	rig.Must(t, out.CancelPriority(rig.Context(t)))
	got = rig.Says(t, in.AcceptReinvite(), emergencyInd, "false", alertInd, "false")
	rig.Equal(t, "Resource-Priority", got.Header("Resource-Priority"), routine)
}

func TestAFullDuplexCallCanBeUpgraded(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben")
	out, in := call(t, a, b, client.CallOptions{FullDuplex: true})
	rig.Must(t, out.Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency, RequestFloor: true}))
	stands(t, b, a.User(), inProgress)
	reaches(t, out, 1, b)
	reaches(t, in, 2, a)
	rig.Must(t, in.CancelPriority(rig.Context(t)))
	stands(t, a, b.User(), client.EmergencyState{})
	reaches(t, out, 3, b)
	reaches(t, in, 4, a)
}

func TestOnlyThePreconfiguredRecipientIsCalledInAnEmergency_6_3_3_1_13(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].EmergencyCallee, fleet.Users[ann].AlertCallee = rig.User("ben"), rig.User("cleo")
	s := start(t, fleet)
	a, b, c := s.client("ann"), s.client("ben"), s.client("cleo")
	fails(t, calling(t, a, c.User(), sos), 403, 0)
	stands(t, a, c.User(), client.EmergencyState{})
	fails(t, callingFirst(t, a, sos, "ben", "cleo"), 403, 0)
	call(t, a, b, client.CallOptions{Priority: client.Emergency, Alert: true})
	rig.Next[client.AlertRefused](t, a)
	stands(t, a, b.User(), own)
	rig.Equal(t, "ben's alerts", len(rig.Taken[client.AlertRaised](b)), 0)
}

func TestEmergencyResourcePriorityNeedsAnEmergency_11_1_1_4_2_Step8(t *testing.T) {
	s := start(t, entitled())
	a, b, c := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	bare := func(h *handset.Handset, name string) handset.Message {
		return s.invite(h, private, name).With("Resource-Priority", urgent)
	}
	a.Do(bare(a, "ben"), 403)
	got := rig.Says(t, probe(a, inEmergency(s.invite(a, private, "ben")), b), emergencyInd, "true", alertInd, "false")
	rig.Equal(t, "Resource-Priority", got.Header("Resource-Priority"), urgent)
	rig.Says(t, probe(a, bare(a, "ben"), b), emergencyInd, "true")
	rig.Says(t, probe(b, bare(b, "ann"), a), emergencyInd, "true")
	a.Do(bare(a, "cleo"), 403)
	c.Do(bare(c, "ben"), 403)
}

func TestAnUnauthorisedAlertGets149AndAnInfoAfterTheAck_11_1_1_4_2(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].Rights.ActivateEmergencyAlert = false
	s := start(t, fleet)
	a, b := s.handset("ann"), s.handset("ben")
	for _, kind := range []string{private, first} {
		invite := a.Send(inEmergency(s.invite(a, kind, "ben")).Replace(handset.No(alertInd), handset.Yes(alertInd)))
		in := b.Answer()
		rig.Says(t, in.First, emergencyInd, "true", alertInd, "false")
		out := a.Dialog(invite, a.Want(invite, 200))
		rig.Warns(t, out.OK, "149")
		none(t, a, "INFO")
		a.Send(out.Request("ACK"))
		rig.Says(t, out.Serve("INFO"), emergencyInd, "true", alertInd, "false")
		out.Hangup()
		in.Serve("BYE")
	}
}

func TestTheTimeLimitEndsAnEmergencyAndTheDurationRunsOnlyAfterIt(t *testing.T) {
	fleet := entitled()
	fleet.Private.EmergencyTimeLimit, fleet.Private.MaxDuration = 2*short, short
	s := start(t, fleet)
	a, b, began := s.client("ann"), s.client("ben"), time.Now()
	call(t, a, b, sos)
	rig.Ends(t, "maximum duration", a, b)
	rig.NotBefore(t, began, 3*short)
	stands(t, a, b.User(), client.EmergencyState{})
	stands(t, b, a.User(), client.EmergencyState{})
}

func TestTheTimeLimitEndsAnEmergencyBetweenCalls_11_1_1_2_1_1_Step16(t *testing.T) {
	fleet := entitled()
	fleet.Private.EmergencyTimeLimit = 2 * short
	s := start(t, fleet)
	a, b, other := s.client("ann"), s.client("ben"), s.handset("ben")
	outcome := calling(t, a, b.User(), sos)
	other.Reply(other.Expect("INVITE"), 486)
	rig.HangUp(t, answered(t, outcome), a, b)
	rig.Eventually(t, func() error {
		invite := other.Send(s.invite(other, private, "ann").With("Resource-Priority", urgent).With("Answer-Mode", "Manual"))
		if other.Await("an outcome", func(m handset.Message) bool { return m.Status() == 180 || m.Status() == 403 }).Status() == 403 {
			return nil
		}
		other.Do(invite.Cancel(), 200)
		return errors.New("the emergency stands")
	})
	outcome = calling(t, a, b.User(), client.CallOptions{})
	other.Reply(rig.Says(t, other.Expect("INVITE"), emergencyInd, ""), 486)
	rig.Equal(t, "the priority", answered(t, outcome).Priority(), client.Normal)
	stands(t, a, b.User(), client.EmergencyState{})
}

func TestTheClientsStatesTowardsAGroup_AnnexG(t *testing.T) {
	fleet := entitled()
	member, may := &fleet.Groups[0].Members[ann], &fleet.Users[ann].Rights
	member.Emergency, member.ImminentPeril, member.Alert = true, true, true
	may.EmergencyGroupCall, may.ImminentPerilCall, may.CancelGroupEmergency = true, true, true
	s := start(t, fleet)
	a, b, ctx := s.client("ann"), s.client("ben", rig.AnsweringManually), rig.Context(t)
	outcome := placing(func() (*client.Call, error) {
		return a.Call(ctx, rig.Crew, client.CallOptions{Priority: client.ImminentPeril})
	})
	in := ringing(t, b)
	stands(t, a, rig.Crew, client.EmergencyState{PerilCall: client.StageRequested, Peril: client.StageRequested})
	rig.Must(t, in.Answer(ctx))
	out := answered(t, outcome)
	stands(t, a, rig.Crew, client.EmergencyState{PerilCall: client.StageGranted, Peril: client.StageGranted})
	stands(t, b, rig.Crew, client.EmergencyState{Peril: client.StageGranted})
	rig.Must(t, out.Upgrade(ctx, client.CallOptions{Priority: client.Emergency, Alert: true}))
	stands(t, a, rig.Crew, client.EmergencyState{Call: client.StageGranted, Priority: client.StageGranted, Alert: client.StageGranted})
	stands(t, b, rig.Crew, inProgress)
	rig.Must(t, out.CancelPriority(ctx))
	stands(t, a, rig.Crew, client.EmergencyState{Alert: client.StageGranted})
}

func TestAnAlertOutlivesTheEmergencyUntilItsUserCancelsIt(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben")
	_, in := call(t, a, b, client.CallOptions{Priority: client.Emergency, Alert: true})
	rig.Must(t, in.CancelPriority(rig.Context(t)))
	stands(t, a, b.User(), client.EmergencyState{Alert: client.StageGranted})
	rig.HangUp(t, in, a, b)
	out, _ := call(t, a, b, client.CallOptions{})
	rig.Must(t, out.CancelPriority(rig.Context(t)))
	stands(t, a, b.User(), client.EmergencyState{})
	rig.Equal(t, "whose alert is over", rig.Next[client.AlertCancelled](t, b).User, a.User())
}

func TestAnotherCallOfThePairGivesNoRightToCancel(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].Rights.CancelPrivateEmergencyCall = false
	s := start(t, fleet)
	a, b := s.handset("ann"), s.handset("ben")
	cancel := func(d *handset.Dialog) {
		t.Helper()
		d.Do(d.Request("INVITE").WithBody(d.Media.SDP(), handset.Info(handset.No(emergencyInd))), 403)
	}
	earlier, _ := s.connect(a, s.invite(a, private, "ben"), b)
	probe(a, inEmergency(s.invite(a, private, "ben")), b)
	cancel(earlier)
	listening, _ := s.connect(a, s.ambientInvite(a, "remote-init", "recvonly", "ben"), b)
	cancel(listening)
	rig.Says(t, probe(a, s.invite(a, private, "ben"), b), emergencyInd, "true")
}

func TestTheWinnerOfAnOrdinaryCallInheritsThePairsEmergency(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben")
	s.client("cleo")
	out, _ := call(t, a, b, sos)
	rig.HangUp(t, out, a, b)
	outcome := callingFirst(t, a, client.CallOptions{}, "ben", "cleo")
	rig.Must(t, ringing(t, b).Answer(rig.Context(t)))
	rig.Equal(t, "the priority", answered(t, outcome).Priority(), client.Emergency)
	stands(t, b, a.User(), inProgress)
}

func TestFailedAuthenticationEndsNoEmergencyOfTheCallees_11_1_1_4_2(t *testing.T) {
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	probe(b, inEmergency(s.invite(b, private, "ann")), a)
	out, in := s.connect(a, inEmergency(s.invite(a, first, "ben")), b)
	out.Do(out.Request("BYE").WithBody(handset.Info("<anyExt><release-reason>authentication of the MIKEY-SAKE I_MESSAGE failed</release-reason></anyExt>")), 200)
	in.Serve("BYE")
	s.settles()
	rig.Says(t, probe(a, s.invite(a, private, "ben"), b), emergencyInd, "true")
}

func TestAnEmergencyThatReachedNobodyIsTakenBack(t *testing.T) {
	s := start(t, entitled())
	a := s.handset("ann")
	rig.Warns(t, a.Do(inEmergency(s.invite(a, private, "ben")), 480), "146")
	b := s.handset("ben")
	rig.Eventually(t, func() error {
		if probe(a, s.invite(a, private, "ben"), b).Info(emergencyInd) != "" {
			return errors.New("the emergency stands")
		}
		return nil
	})
}
