package signalling

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestCallOverEachTransport_10_1_1_3_1_1(t *testing.T) {
	for _, network := range []string{"udp", "tcp"} {
		t.Run(network, func(t *testing.T) {
			s := start(t, rig.Fleet("ann", "ben"))
			ann, ben := s.over(network, "ann").SignOn(), s.over(network, "ben").SignOn()
			call := ann.Call(crew, ben)
			invite, ok := call[1].First, call[0].OK
			if len(invite) <= 1300 || len(call[0].First) <= 1300 {
				t.Errorf("INVITEs of %d and %d bytes do not test large messages", len(call[0].First), len(invite))
			}
			rig.Holds(t, invite.Header("Via"), "SIP/2.0/"+strings.ToUpper(network))
			headers(t, ok, "P-Asserted-Identity", "<"+handset.Controlling+">", "Require", "timer", "Session-Expires", "1800;refresher=uac", "Warning", "")
			rig.Holds(t, ok.Header("Contact"), "@"+s.Addresses.SIP, ";gr=", ";isfocus", ";+g.3gpp.mcptt;")
			rig.Equal(t, "the callee's session identity", invite.Header("Contact"), ok.Header("Contact"))
			rig.Lacks(t, ok+invite, "trunk", s.Controlling.Addr().String(), s.Participating.Addr().String())

			call[0].Media.Press().Reach(call[1].Media)
			rig.Holds(t, string(call[1].Media.AwaitFloor(handset.FloorTaken)), ann.User)
			call[0].Hangup()
			call[1].Serve("BYE")
			s.awaitIdle()
		})
	}
}

func TestCommencementFollowsTheCalleesSetting_10_1_1_3_2(t *testing.T) {
	s, ann, ben := pair(t)
	cleo := s.signOn("cleo")
	cleo.Do(cleo.Publish("poc-settings").WithBody(handset.Settings(cleo.Client, "manual")), 200)
	ann.Send(ann.Invite(crew, handset.NewMedia(t)).With("Answer-Mode", "Auto").With("Priv-Answer-Mode", "Auto"))
	for callee, mode := range map[*handset.Handset]string{ben: "Auto", cleo: "Manual"} {
		invite := callee.Expect("INVITE")
		headers(t, invite, "Answer-Mode", mode, "Priv-Answer-Mode", "", "P-Asserted-Service", handset.ICSI, "To", "<"+callee.Identity+">",
			"Supported", "timer, tdialog, norefersub, 100rel", "Session-Expires", "1800", "Require", "", "Resource-Priority", "")
		rig.Equal(t, "Request-URI", invite.URI(), handset.Between(callee.Contact(), "<", ">"))
		rig.Holds(t, invite.Header("Accept-Contact"), "*;+g.3gpp.mcptt;require;explicit", "icsi.mcptt\";require;explicit")
		for element, want := range map[string]string{
			"session-type": "prearranged", "mcptt-request-uri": callee.User, "mcptt-calling-user-id": ann.User, "mcptt-calling-group-id": crew,
		} {
			rig.Equal(t, element, invite.Info(element), want)
		}
	}
}

func TestCallerGetsTheMostTellingRefusal_10_1_1_4_2(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben", "cleo"), "--media-buffer", "0") // or the caller is answered on trust
	ann, ben, cleo := s.signOn("ann"), s.signOn("ben"), s.signOn("cleo")
	invite := s.invite(ann, crew)
	ben.Reply(ben.Expect("INVITE"), 404)
	cleo.Send(cleo.Expect("INVITE").Reply(480, "c").With("Warning", `399 handset "110 user declined the call invitation"`))
	rig.Equal(t, "warning", ann.Want(invite, 480).Warning(), "110 user declined the call invitation")
	ben.Expect("ACK")
	s.awaitIdle()
}

func TestJoinerIsToldThatTheSessionExists_10_1_1_4_2_Step15(t *testing.T) {
	s, ann, ben := pair(t)
	call := ann.Call(crew, ben)
	joined := s.signOn("cleo").Call(crew)[0]
	rig.Equal(t, "warning", joined.OK.Warning(), "123 MCPTT session already exists")
	rig.Equal(t, "session identity", joined.OK.Header("Contact"), call[0].OK.Header("Contact"))
	joined.Media.Press().Reach(call[0].Media, call[1].Media)
	joined.Hangup()
	call[1].Media.Press().Reach(call[0].Media)
	rig.NoRequest(t, ann.Agent, "BYE")
}

func TestByeCarriesInfoToTheLastMember_6_3_3_2_4(t *testing.T) {
	s, ann, ben := pair(t)
	call := ann.Call(crew, ben)
	ann.Do(call[0].Request("BYE").With("P-Asserted-Identity", "<sip:chief@ims.example>").WithBody(handset.Info(
		handset.String("mcptt-access-token", ann.Token), handset.URI("mcptt-calling-user-id", rig.ID("cleo")),
		"<anyExt><release-reason>administrator-action</release-reason></anyExt>")), 200)
	bye := call[1].Serve("BYE")
	headers(t, bye, "P-Asserted-Identity", "<"+handset.Controlling+">")
	rig.Equal(t, "release-reason", bye.Info("release-reason"), "administrator-action")
	rig.Equal(t, "calling user", bye.Info("mcptt-calling-user-id"), ann.User)
	rig.Lacks(t, bye, ann.Token, "chief")
	s.awaitIdle()
}

func TestLogOffAndDeaffiliationEndTheCall_7_3_5(t *testing.T) {
	s, ann, ben := pair(t)
	cleo := s.signOn("cleo")
	call := ann.Call(crew, ben, cleo)
	cleo.Do(cleo.Affiliate("none"), 200)
	call[2].Serve("BYE")
	ann.Do(ann.Register(), 200) // a refresh disturbs nothing
	call[0].Media.Press().Reach(call[1].Media)
	ben.Do(ben.Register().With("Expires", "0"), 200)
	call[1].Serve("BYE")
	call[0].Serve("BYE")
	s.awaitIdle()
}
