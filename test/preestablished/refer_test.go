package preestablished

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestEveryKindOfCallFollowsOnOneSession_10_1_1_3_1_2_10_1_2_3_2_1_11_1_1_3_1_2(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben := s.session("ann"), s.handset("ben")
	connect := func(kind byte, group, streams string) handset.Control {
		t.Helper()
		m := ann.Take(handset.Connect)
		rig.Equal(t, "the session type", m.Field(handset.SessionIdentity)[0], kind)
		rig.Equal(t, "the group", m.Field(handset.GroupIdentity), group)
		rig.Equal(t, "the streams", m.Field(handset.MediaStreams), streams)
		return m
	}
	converse := func(peer *handset.Dialog) {
		t.Helper()
		ann.Media.Press().Reach(peer.Media)
		ann.Media.SendFloor(handset.FloorRelease)
		peer.Media.Press().Reach(ann.Media)
	}

	ann.Do(ann.Refer(entry(crew, prearranged)), 200)
	peer := ben.Answer()
	rig.Equal(t, "the caller", peer.First.Info("mcptt-calling-user-id"), rig.ID("ann"))
	m := connect(3, crew, "\x01\x02")
	converse(peer)
	ann.Do(ann.Leave(m.Identity()), 200)
	peer.Serve("BYE")

	ann.Do(ann.Refer(entry(lounge, chat)), 200)
	m, media := connect(4, lounge, "\x01\x02"), handset.NewMedia(t)
	peer = ben.Establish(ben.Send(ben.Chat(lounge, media)), media)
	converse(peer)
	peer.Hangup()
	ann.Do(ann.Leave(m.Identity()), 200)

	ann.Do(ann.Refer(entry(rig.ID("ben"), private)), 200)
	peer, m = ben.Answer(), connect(1, "", "\x01\x02")
	rig.Equal(t, "the answer state", m.Field(handset.AnswerState), "\x00\x01")
	converse(peer)
	peer.Hangup()
	rig.Equal(t, "the identity", ann.Take(handset.Disconnect).Identity(), m.Identity())

	ann.Do(ann.Refer(entry(rig.ID("ben"), private, withoutFloor(ann.Media))), 200)
	invite, media := ben.Expect("INVITE"), handset.NewMedia(t)
	rig.Lacks(t, invite, "m=application")
	peer = ben.Accept(invite.Replace("a=rtpmap:99", "m=application 9 udp MCPTT\r\na=rtpmap:99"), ben.OK(invite, media).WithBody(withoutFloor(media)), media)
	m = connect(1, "", "\x01\x00")
	ann.Media.Reach(media)
	media.Reach(ann.Media)
	ann.Do(ann.Leave(m.Identity()), 200)
	peer.Serve("BYE")

	cleo := s.handset("cleo")
	ann.Do(ann.Refer(entry(rig.ID("ben"), first), entry(rig.ID("cleo"), first)), 200)
	ringing := ben.Expect("INVITE")
	ben.Reply(ringing, 180)
	peer, m = cleo.Answer(), connect(1, "", "\x01\x02")
	rig.Equal(t, "who answered", m.Field(handset.InvitedUser), rig.ID("cleo"))
	ben.Serve("CANCEL")
	ben.Reply(ringing, 487)
	converse(peer)
	ann.Do(ann.Leave(m.Identity()), 200)
	peer.Serve("BYE")

	s.AwaitMetric(t, relaysGauge, 0)
	rig.NoRequest(t, ann.Agent, "INVITE")
	rig.Equal(t, "Disconnects after leaving", len(ann.Controls(handset.Disconnect)), 0)
}

func TestFormsOfRefer_6_3_2_1_4_RFC4488_RFC5368(t *testing.T) {
	s := start(t, entitled("ann"))
	ann := s.session("ann")
	plain, both := entry(lounge, chat), entry(lounge, chat, ann.Media.SDP())
	untyped := func(uri string) string {
		return strings.Replace(uri, handset.Between(uri, "?", "body="), "", 1)
	}
	swapped := strings.NewReplacer("local-tag", "remote-tag", "remote-tag", "local-tag").Replace(ann.TargetDialog())
	labelled := func(label, uri string) handset.Part {
		list := handset.Recipients(uri)
		list.Type += "\r\nContent-ID: <" + label + ">"
		return list
	}
	for name, refer := range map[string]handset.Message{
		"two bodies":              ann.Refer(both),
		"one body without type":   ann.Refer(untyped(plain)),
		"two bodies without type": ann.Refer(untyped(both)),
		"tags swapped":            ann.Refer(plain).With("Target-Dialog", swapped),
		"no Target-Dialog":        ann.Refer(plain).With("Target-Dialog"),
		"to the service identity": ann.Refer(plain).To(handset.PreEstablished),
		"one list of two":         ann.Refer().With("Refer-To", "<cid:b%40x>").WithBody(labelled("a@x", entry(crew, prearranged)), labelled("b@x", plain)),
	} {
		t.Log(name)
		rig.Equal(t, "Refer-Sub", ann.Do(refer, 200).Header("Refer-Sub"), "false")
		m := ann.Take(handset.Connect)
		rig.Equal(t, "the group", m.Field(handset.GroupIdentity), lounge)
		ann.Do(ann.Leave(m.Identity()), 200)
	}
	for _, refer := range []handset.Message{
		ann.Refer(plain).With("Refer-To", "<"+lounge+">"), ann.Refer(), ann.Refer(entry(rig.ID("ann"), first)),
		ann.Refer(plain, plain), ann.Refer(plain, entry(rig.ID("ann"), first)),
	} {
		rig.Holds(t, ann.Do(refer, 403).Warning(), "145 ")
	}
	ann.Do(ann.Refer(lounge+"?body=%zz"), 400)
	rig.NoRequest(t, ann.Agent, "NOTIFY")

	rig.Equal(t, "Refer-Sub", ann.Do(ann.Refer(plain).With("Refer-Sub"), 200).Header("Refer-Sub"), "")
	notify := ann.Agent.Serve("NOTIFY")
	rig.Holds(t, notify, "Event: refer", "Subscription-State: terminated", "SIP/2.0 100 Trying")
	ann.Take(handset.Connect)
}

func TestImplicitFloorRequest_6_3_2_1_4_step_9(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.handset("ann"), s.handset("ben")
	for _, c := range []struct {
		name          string
		session, call func(*handset.Media) handset.Part
		granted       bool
	}{
		{"in the REFER", (*handset.Media).SDP, askingForFloor, true},
		{"in the session", askingForFloor, nil, true},
		{"withdrawn by the REFER", askingForFloor, (*handset.Media).SDP, false},
		{"nowhere", (*handset.Media).SDP, nil, false},
	} {
		t.Log(c.name)
		media := handset.NewMedia(t)
		p := &handset.Session{Dialog: ann.Establish(ann.Send(ann.SessionInvite(media).WithBody(c.session(media))), media), Owner: ann}
		p.Do(p.Request("UPDATE").WithBody(media.SDP()), 200)
		uri := entry(crew, prearranged)
		if c.call != nil {
			uri = entry(crew, prearranged, c.call(media))
		}
		p.Do(p.Refer(uri), 200)
		callee := ben.Answer()
		if p.Take(handset.Connect); c.granted {
			media.AwaitFloor(handset.FloorGranted)
			media.Reach(callee.Media)
		} else {
			callee.Media.Press()
		}
		p.Hangup()
		callee.Serve("BYE")
	}
}

func TestLeavingByRefer_6_3_2_1_7(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.handset("ben")
	ann.Do(ann.Leave(ann.OK.Contact()), 200) // there is nothing to leave
	ann.Do(ann.Refer(entry(rig.ID("ben"), private)), 200)
	ringing := ben.Expect("INVITE")
	ben.Reply(ringing, 180)
	ann.Do(ann.Leave(ann.OK.Contact()), 200)
	ben.Serve("CANCEL")
	ben.Reply(ringing, 487)

	ann.Do(ann.Refer(entry(lounge, chat)), 200)
	earlier := ann.AwaitControl(handset.Connect).Identity()
	ann.Do(ann.Leave(earlier), 200)
	caller := ben.Call(crew)[0]
	ann.Take(handset.Connect)
	ann.Do(ann.Leave(earlier), 200)
	ann.Do(ann.Leave(ann.OK.Contact()), 200) // as if it had crossed the Connect
	ann.Media.Press().Reach(caller.Media)
}

func TestRefusalAfterThe200IsADisconnect_10_1_2_3_2_1_9_2_2_2_14(t *testing.T) {
	fleet := entitled("ann", "ben")
	fleet.Groups[1].Members[0].NoJoin, fleet.Groups[1].Members[0].NoInitiate = true, true
	s := start(t, fleet)
	ann, ben := s.session("ann"), s.handset("ben")
	ann.Do(ann.Owner.Subscribe("presence", rig.ID("ann")), 200)
	rig.Lacks(t, ann.Agent.Serve("NOTIFY"), lounge)
	ann.Do(ann.Refer(entry(lounge, chat)), 200)
	refused := ann.Take(handset.Disconnect)
	rig.Holds(t, refused.Field(handset.WarningText), "authorised")
	rig.Holds(t, refused.Identity(), "sip:")
	rig.Holds(t, ann.Agent.Serve("NOTIFY"), lounge)
	rig.Lacks(t, ann.Agent.Serve("NOTIFY"), lounge)

	ann.Do(ann.Refer(entry(rig.ID("ben"), private)), 200)
	ben.Reply(ben.Expect("INVITE"), 486)
	busy := ann.Take(handset.Disconnect)
	rig.Equal(t, "the cause", busy.Field(handset.ReasonCause), "\x00\x00")
	rig.Equal(t, "two calls have one identity", busy.Identity() == refused.Identity(), false)
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestDeaffiliationEndsTheCallAndKeepsTheSession_9_2_2_2_3(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.handset("ben")
	caller := ben.Call(crew)[0]
	identity := ann.Take(handset.Connect).Identity()
	ann.Media.Press()
	ann.Do(ann.Owner.Affiliate("1"), 200)
	rig.Equal(t, "the identity", ann.Take(handset.Disconnect).Identity(), identity)
	caller.Serve("BYE")
	ann.Do(ann.Refer(entry(lounge, chat)), 200)
	ann.Take(handset.Connect)
}

func TestPriorityIsConfirmedByReinvite_6_3_2_1_8_5_6_3_2_1_8_6(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.Users[2].Rights.ActivateEmergencyAlert = false
	s := start(t, fleet)
	ann, ben := s.session("ann"), s.handset("ben")
	for _, c := range []struct{ uri, kind, elements, priority string }{
		{crew, prearranged, handset.Yes("imminentperil-ind"), "mcpttp.8"}, {crew, prearranged, emergency(), urgent}, {rig.ID("ben"), private, emergency(), urgent},
	} {
		ann.Do(ann.Refer(handset.Entry(c.uri, nil, info(c.kind, c.elements))).With("Resource-Priority", c.priority), 200)
		callee := ben.Answer()
		rig.Equal(t, "the callee's priority", callee.First.Header("Resource-Priority"), c.priority)
		m := ann.Take(handset.Connect)
		rig.Equal(t, "the warning", m.Field(handset.WarningText), "")
		rig.Equal(t, "the caller's priority", ann.Reinvited().Header("Resource-Priority"), c.priority)
		ann.Media.Press().Reach(callee.Media)
		ann.Do(ann.Leave(m.Identity()), 200)
		callee.Serve("BYE")
	}

	cleo := s.session("cleo")
	cleo.Do(cleo.Refer(handset.Entry(rig.ID("ben"), nil, info(private, handset.Yes("emergency-ind"), handset.Yes("alert-ind")))).With("Resource-Priority", urgent), 200)
	ben.Answer()
	rig.Holds(t, cleo.Take(handset.Connect).Field(handset.WarningText), "149 ")
	told := cleo.Reinvited()
	rig.Equal(t, "alert-ind", told.Info("alert-ind"), "false")
	rig.Equal(t, "the priority", told.Header("Resource-Priority"), urgent)
	rig.NoRequest(t, cleo.Agent, "INFO")
}

func TestFirstToAnswerKeyComesBeforeConnect_6_3_2_1_8_7(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben := s.session("ann"), s.handset("ben")
	call := func() (*handset.Dialog, handset.Message) {
		ann.Do(ann.Refer(entry(rig.ID("ben"), first), entry(rig.ID("cleo"), first)), 200)
		invite, media := ben.Expect("INVITE"), handset.NewMedia(t)
		callee, offer := ben.Accept(invite, ben.OK(invite, media).WithBody(keyed(media)), media), ann.Expect("INVITE")
		rig.Holds(t, offer, key)
		rig.Equal(t, "Connects before the 2xx", len(settled(ann).Controls(handset.Connect)), 0)
		return callee, offer
	}
	callee, offer := call()
	ann.Reply(offer, 488)
	ann.Expect("ACK")
	ann.Take(handset.Disconnect)
	callee.Serve("BYE")

	callee, offer = call()
	ann.Accept(offer, ann.Agent.OK(offer, ann.Media), ann.Media)
	identity := ann.Take(handset.Connect).Identity()
	ann.Media.Press().Reach(callee.Media)
	ann.Do(ann.Leave(identity), 200)
	rig.Lacks(t, ann.Do(ann.Request("INVITE"), 200), key) // the session's next offer
	ann.Send(ann.Request("ACK").WithBody(ann.Media.SDP()))
}

func TestAliasIsShownOnlyIfActive_6_3_2_1_4_step_11A(t *testing.T) {
	const chief = "sip:chief@mc.example"
	fleet := entitled("ann", "ben")
	fleet.Aliases, fleet.Users[0].Aliases = []fleetxml.Alias{{ID: chief}}, []string{chief}
	s := start(t, fleet)
	ann, ben := withSession(t, s.Access, "ann"), s.handset("ben")
	for _, want := range []string{"", chief} {
		placed := make(chan error, 1)
		go func() {
			_, err := ann.CallUser(rig.Context(t), rig.ID("ben"), client.CallOptions{Alias: chief})
			placed <- err
		}()
		callee := ben.Answer()
		rig.Must(t, <-placed)
		rig.Equal(t, fmt.Sprintf("the alias, when %q is active,", want), callee.First.Info("functional-alias-URI"), want)
		ann.carries(t, rig.Connected(t, ann.Member), true)
		callee.Hangup()
		rig.Next[client.Ended](t, ann.Member)
		rig.Must(t, ann.ActivateAliases(rig.Context(t), chief))
	}
}

func TestReferWithinTheDialog(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.handset("ben")
	ann.Do(ann.Dialog.Request("REFER").With("Refer-To", "<cid:list@ims.example>").With("Refer-Sub", "false").WithBody(handset.Recipients(entry(rig.ID("ben"), private))), 200)
	called := ben.Answer()
	ann.Take(handset.Connect)
	ann.Media.Press().Reach(called.Media)
}

func TestReferCanChangeTheFormOfSpeech_6_3_2_1_4_Step8(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.handset("ben")
	offer := ann.Media.SDP()
	offer.Text = strings.NewReplacer("AVP 99", "AVP 104", ":99 ", ":104 ").Replace(offer.Text)
	ann.Do(ann.Refer(entry(rig.ID("ben"), private, offer)), 200)
	called := ben.Answer()
	ann.Take(handset.Connect)
	called.Media.Press().Speak()
	ann.Media.Voice.Await("speech with payload type 104", func(packet []byte) bool { return len(packet) > 12 && packet[1]&0x7f == 104 })
}
