package preestablished

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// privately returns a controlling function's INVITE for a private call.
func privately(focus *handset.Agent, callee string, offer handset.Part, media *handset.Media) handset.Message {
	return focus.Terminate(rig.ID(callee), rig.ID("far"), crew, media).
		WithBody(offer, info(private, handset.URI("mcptt-request-uri", rig.ID(callee)), handset.URI("mcptt-calling-user-id", rig.ID("far"))))
}

func TestCalledMemberGetsConnect_6_3_2_2_5_3(t *testing.T) {
	s := start(t, entitled("ann"))
	ann, focus, media := s.session("ann"), s.focus(), handset.NewMedia(t)
	invite := focus.Send(focus.Terminate(rig.ID("ann"), rig.ID("far"), crew, media))
	rig.Equal(t, "P-Answer-State", focus.Provisional(invite, 183).Header("P-Answer-State"), "Unconfirmed")
	m := ann.AwaitControl(handset.Connect)
	rig.Equal(t, "the caller", m.Field(handset.InvitingUser), rig.ID("far"))
	rig.Equal(t, "the group", m.Field(handset.GroupIdentity), crew)
	for _, res := range focus.Unread() {
		rig.Equal(t, "a 200 before the Acknowledge", res.Status() == 200, false)
	}
	ann.Acknowledge(0)
	leg := focus.Establish(invite, media)
	media.Reach(ann.Media)
	ann.Media.Reach(media)
	rig.NoRequest(t, ann.Agent, "INVITE")

	other := focus.Send(privately(focus, "ann", media.SDP(), media)) // the session is busy
	ann.Reply(ann.Agent.Expect("INVITE"), 486)
	focus.Want(other, 486)

	leg.Do(leg.Request("BYE").WithBody(handset.Info("<anyExt><release-reason>private-call-expiry</release-reason></anyExt>")), 200)
	gone := ann.Take(handset.Disconnect)
	rig.Equal(t, "the identity", gone.Identity(), m.Identity())
	rig.Equal(t, "the reason", gone.Field(handset.WarningText), "private-call-expiry")
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestInviteWhereConnectWillNotDo_6_3_2_2_5_3(t *testing.T) {
	s := start(t, entitled("ann"))
	ann, focus, media := s.session("ann"), s.focus(), handset.NewMedia(t)
	call := func(offer handset.Part) handset.Message { return privately(focus, "ann", offer, media) }
	invited := func(name string, invite handset.Message) {
		t.Log(name)
		focus.Send(invite)
		ann.Reply(ann.Agent.Expect("INVITE"), 486)
		focus.Want(invite, 486)
	}
	invited("asked to ring", call(media.SDP()).With("Answer-Mode", "Manual"))
	invited("first-to-answer", call(media.SDP()).Replace(">private<", ">first-to-answer<"))
	invited("other modes", call(edited(media.SDP(), "octet-align=1", "octet-align=1;mode-set=0")))
	invited("a key too long", call(edited(keyed(media), "c2Vj", strings.Repeat("c2Vj", 400))))
	invited("a group's key", focus.Terminate(rig.ID("ann"), rig.ID("far"), crew, media).Replace("m=audio", key+"m=audio"))
	ann.Do(ann.Owner.Authorise("manual"), 200)
	invited("set to manual", call(media.SDP()))
	invited("set to manual, and asked to answer", call(media.SDP()).With("Answer-Mode", "Auto"))
	rig.Equal(t, "Connects", len(ann.Controls(handset.Connect)), 0)

	forced := focus.Send(call(keyed(media)).With("Priv-Answer-Mode", "Auto"))
	rig.Equal(t, "the key", ann.Take(handset.Connect).Field(handset.KeyMessage), "secret")
	focus.Establish(forced, media)
}

func TestPrivateCallsKeyGoesFromReferToConnect_11_1_1_2_2_1(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.session("ben")
	ann.Do(ann.Refer(entry(rig.ID("ben"), private, keyed(ann.Media))), 200)
	m := ben.Take(handset.Connect)
	rig.Equal(t, "the key", m.Field(handset.KeyMessage), "secret")
	rig.Equal(t, "the caller", m.Field(handset.InvitingUser), rig.ID("ann"))
	ann.Take(handset.Connect)
	ann.Media.Press().Reach(ben.Media)
}

func TestAMemberWhoseAcknowledgeIsLostHearsTheGroup(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben, cleo := s.handset("ann"), s.handset("ben"), s.session("cleo")
	talker := ann.Call(crew, ben)[0]
	cleo.AwaitControl(handset.Connect)
	talker.Media.Press().Reach(cleo.Media)
}

func TestAcknowledgeCodes_TS24380_9_3_2(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo", "dev", "eva"))
	focus, media := s.focus(), handset.NewMedia(t)
	for i, c := range []struct {
		name   string
		status int
	}{{"ann", 486}, {"ben", 480}, {"cleo", 488}, {"dev", 488}, {"eva", 488}} {
		p := s.session(c.name)
		invite := focus.Send(privately(focus, c.name, media.SDP(), media))
		identity := p.AwaitControl(handset.Connect).Identity()
		p.Acknowledge(byte(1 + i))
		focus.Want(invite, c.status)
		rig.Equal(t, "the identity", p.Take(handset.Disconnect).Identity(), identity)
	}
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestCallerThatRefusesConnectLeavesTheCall_TS24380_9_3_2(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.handset("ben")
	ann.Do(ann.Refer(entry(rig.ID("ben"), private)), 200)
	callee := ben.Answer()
	ann.AwaitControl(handset.Connect)
	ann.Acknowledge(2)
	callee.Serve("BYE")
	ann.AwaitControl(handset.Disconnect)
	ann.Do(ann.Refer(entry(lounge, chat)), 200) // it need not acknowledge first
	ann.Take(handset.Connect)
}

func TestCancelBeforeAcknowledgeIsADisconnect_TS24380_9_3_2(t *testing.T) {
	s := start(t, entitled("ann"))
	ann, focus, media := s.session("ann"), s.focus(), handset.NewMedia(t)
	invite := focus.Send(privately(focus, "ann", media.SDP(), media))
	identity := ann.AwaitControl(handset.Connect).Identity()
	focus.Do(invite.Cancel(), 200)
	focus.Want(invite, 487)
	ann.Acknowledge(0)
	rig.Equal(t, "the identity", ann.Take(handset.Disconnect).Identity(), identity)
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestConnectAndDisconnectAreRepeated_T55_T56(t *testing.T) {
	const t55, t56, copies = 100 * time.Millisecond, 150 * time.Millisecond, 3
	fleet := entitled("ann")
	fleet.Floor.T55, fleet.Floor.T56 = t55, t56
	s := start(t, fleet)
	ann, focus, media, began := s.session("ann"), s.focus(), handset.NewMedia(t), time.Now()
	focus.Do(privately(focus, "ann", media.SDP(), media), 480)
	rig.Equal(t, "too soon", time.Since(began) < copies*t55, false)
	for range copies {
		ann.AwaitControl(handset.Connect)
		ann.AwaitControl(handset.Disconnect)
	}
	rig.Equal(t, "too soon", time.Since(began) < copies*t55+(copies-1)*t56, false)
	probe := ann.Expect("INVITE")
	ann.Reply(probe, 481) // the client has lost the session
	s.AwaitMetric(t, sessionsGauge, 0)
	rig.Equal(t, "messages", s.Metric(t, "mcptt_call_control_messages_total"), 2*copies)
}

func TestCalledMemberLearnsOfAnEmergencyByReinvite_6_3_2_2_5_3(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.session("ben")
	ann.Do(ann.Refer(handset.Entry(crew, nil, info(prearranged, emergency()))).With("Resource-Priority", urgent), 200)
	ben.Take(handset.Connect)
	told := ben.Reinvited()
	rig.Equal(t, "emergency-ind", told.Info("emergency-ind"), "true")
	rig.Equal(t, "the priority", told.Header("Resource-Priority"), urgent)
}
