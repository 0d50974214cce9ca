package preestablished

import (
	"bytes"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestSessionIsSetUpModifiedAndReleased_8_2_2_8_3_2_8_4_2(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.session("ann"), s.handset("ben")
	rig.Holds(t, ann.OK.Header("P-Asserted-Identity"), handset.PreEstablished)
	rig.Holds(t, ann.OK.Header("Supported"), "norefersub")
	rig.Holds(t, ann.OK.Body(), "AMR-WB/16000", "udp MCPTT")
	s.AwaitMetric(t, sessionsGauge, 1)
	rig.Equal(t, "relays", s.Metric(t, relaysGauge), 0)

	for _, method := range []string{"INVITE", "UPDATE"} {
		ann.Media = handset.NewMedia(t)
		ann.Media.Connect(ann.Do(ann.Request(method).WithBody(ann.Media.SDP()), 200))
		if method == "INVITE" {
			ann.Send(ann.Request("ACK"))
		}
		ann.Do(ann.Request(method).WithBody(withoutFloor(ann.Media)), 488)
		callee := ben.Call(crew)[0]
		ann.Take(handset.Connect)
		ann.Media.Press().Reach(callee.Media)
		callee.Hangup()
		ann.Take(handset.Disconnect)
		s.AwaitMetric(t, relaysGauge, 0)
	}
	ann.Do(ann.Request("INVITE").With("Resource-Priority", urgent).WithBody(ann.Media.SDP(), info(prearranged, emergency())), 403)

	ann.Do(ann.Refer(entry(rig.ID("ben"), private)), 200)
	callee := ben.Answer()
	ann.Take(handset.Connect)
	ann.Hangup()
	callee.Serve("BYE")
	ann.Do(ann.Refer(entry(crew, prearranged)), 481)
	s.AwaitMetric(t, sessionsGauge, 0)
	s.AwaitMetric(t, relaysGauge, 0)
}

func TestSessionIsRefused_8_2_2(t *testing.T) {
	s := start(t, entitled("ann"), "--pre-established-sessions", "2")
	ann, media := s.handset("ann"), handset.NewMedia(t)
	stranger := handset.Dial(t, "tcp", s.Addresses.SIP).Handset(rig.ID("ann"), "")
	rig.Holds(t, stranger.Do(stranger.SessionInvite(media), 404).Warning(), "141 ")
	ann.Do(ann.SessionInvite(media).Replace("AMR-WB/16000", "PCMU/8000"), 488)
	ann.Do(ann.SessionInvite(media).WithBody(withoutFloor(media)), 488)
	ann.Do(ann.SessionInvite(media).WithBody(), 488)
	one := ann.PreEstablish()
	ann.PreEstablish()
	rig.Holds(t, ann.Do(ann.SessionInvite(media), 500).Warning(), "pre-established-sessions")
	one.Hangup()
	ann.PreEstablish()
	s.AwaitMetric(t, sessionsGauge, 2)
	ann.Do(ann.Register().With("Expires", "0"), 200)
	ann.Serve("BYE")
	ann.Serve("BYE")
	s.AwaitMetric(t, sessionsGauge, 0)
}

func TestSessionsAreSwitchedOff_8_2_2(t *testing.T) {
	ann := start(t, entitled("ann"), "--pre-established-sessions", "0").handset("ann")
	rig.Equal(t, "the warning", ann.Do(ann.SessionInvite(handset.NewMedia(t)), 403).Warning(), "100 function not allowed due to pre-established session not supported")
}

func TestEachSessionCarriesItsOwnCall_8_1(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	one, ben, cleo := s.session("ann"), s.handset("ben"), s.handset("cleo")
	two := one.Owner.PreEstablish()
	two.Do(two.Refer(entry(rig.ID("ben"), private)), 200)
	withBen := ben.Answer()
	two.Take(handset.Connect)
	two.Do(two.Refer(entry(rig.ID("cleo"), private)), 486)
	one.Do(one.Refer(entry(rig.ID("cleo"), private)), 200)
	withCleo := cleo.Answer()
	one.Take(handset.Connect)
	withBen.Media.Press().Reach(two.Media)
	rig.Equal(t, "packets on the other session", len(one.Media.Voice.Unread()), 0)
	withBen.Hangup()
	two.Take(handset.Disconnect)
	one.Media.Press().Reach(withCleo.Media)
}

func TestNoMediaIsRelayedWhileIdle_8_1(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben, cleo := s.session("ann"), s.handset("ben"), s.handset("cleo")
	calls := ben.Call(crew, cleo)
	identity := ann.Take(handset.Connect).Identity()
	ann.Media.Press().Reach(calls[0].Media)
	ann.Do(ann.Leave(identity), 200)
	s.AwaitMetric(t, relaysGauge, 2)
	unheard := [][]byte{ann.Media.Speak()}
	calls[0].Media.Press()
	unheard = append(unheard, calls[0].Media.Speak())
	calls[0].Media.Reach(calls[1].Media)

	ann.Do(ann.Refer(entry(crew, prearranged)), 200)
	rig.Holds(t, ann.Take(handset.Connect).Field(handset.WarningText), "123 ")
	calls[0].Media.Reach(ann.Media)
	for i, listener := range []*handset.Media{calls[0].Media, ann.Media} {
		for _, packet := range listener.Voice.Unread() {
			rig.Equal(t, "speech has passed an idle session", bytes.HasSuffix(packet, unheard[i]), false)
		}
	}
}

func TestOnlyItsOwnClientRefersIntoASession_RFC4538_4(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben := s.session("ann"), s.handset("ben")
	others := []*handset.Handset{s.session("cleo").Owner, s.handset("ann")}
	try := func(build func(*handset.Session) handset.Message) {
		for _, other := range others {
			req := build(&handset.Session{Dialog: ann.Dialog, Owner: other})
			other.Do(req.With("P-Asserted-Identity", "<"+ann.Owner.Identity+">"), 481)
			other.Do(build(&handset.Session{Dialog: ann.Dialog, Owner: other}).With("Target-Dialog"), 481)
		}
	}
	try(func(p *handset.Session) handset.Message { return p.Refer(entry(rig.ID("ben"), private)) })
	ann.Do(ann.Refer(entry(rig.ID("ben"), private)).With("Target-Dialog", strings.Replace(ann.TargetDialog(), "remote-tag=", "remote-tag=x", 1)), 481)
	rig.NoRequest(t, ben.Agent, "INVITE")

	ann.Do(ann.Refer(entry(rig.ID("ben"), private)), 200)
	callee := ben.Answer()
	identity := ann.Take(handset.Connect).Identity()
	try(func(p *handset.Session) handset.Message { return p.Leave(identity) })
	ann.Media.Press().Reach(callee.Media)
}
