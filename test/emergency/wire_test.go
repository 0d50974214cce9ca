package emergency

import (
	"testing"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const caller = "mcptt-calling-user-id"

// trio has ann and ben in an ordinary call, which cleo has declined.
func (s system) trio() (ann, ben *handset.Dialog, cleo *handset.Handset) {
	s.t.Helper()
	first, second, cleo := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	dialogs := first.Call(crew, second)
	cleo.Reply(cleo.Expect("INVITE"), 486)
	cleo.Expect("ACK")
	s.Logs.Await(s.t, "msg", "leg ended", "user", cleo.User)
	return dialogs[0], dialogs[1], cleo
}

func TestInvalidCombinationsGet150_10_1_1_4_2_Step4(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, _, cleo := s.trio()
	for _, elements := range []string{handset.Yes(emergencyInd), emergencyCall() + handset.Yes(perilInd), handset.No(emergencyInd) + handset.No(perilInd), handset.Yes(perilInd) + handset.Yes(alertInd)} {
		warns(t, cleo.Do(s.invite(cleo, elements), 403), "150", true)
		warns(t, ann.Do(reinvite(ann, elements), 403), "150", true)
	}
}

func TestMCOPsNeedlessAlertIndIsIgnored_10_1_1_4_2_Step4(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben, cleo := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	ann.Do(message(ann, handset.Yes(alertInd)), 200)
	ben.Serve("MESSAGE")
	s.establish(ann, s.invite(ann, handset.No(alertInd)))
	dialog := ben.Answer()
	rig.Says(t, dialog.First, alertInd, "", emergencyInd, "")
	s.establish(cleo, s.invite(cleo, handset.Yes(perilInd)+handset.No(alertInd)+handset.No(alertInd), perilous))
	rig.Says(t, dialog.AcceptReinvite(), perilInd, "true", alertInd, "")
	none(t, "MESSAGE", ben)
}

func TestEachRightIsChecked_10_1_1_4_2_Steps10And11(t *testing.T) {
	fleet := entitled("profile", "group", "elsewhere", "here", "ben")
	other := rig.Group("other")
	addGroup(&fleet, "other")
	fleet.Users[0].Rights, fleet.Groups[0].Members[1] = fleetxml.Rights{}, fleetxml.Member{ID: rig.User("group")}
	u := fleet.Users
	u[2].EmergencyGroup, u[2].ImminentPerilGroup, u[2].AlertGroup = other, other, other
	u[3].EmergencyGroup, u[3].ImminentPerilGroup, u[3].AlertGroup = crew, crew, crew
	s := start(t, fleet)
	ben := s.handset("ben")
	for _, name := range []string{"profile", "group", "elsewhere"} {
		h := s.handset(name)
		rig.Says(t, h.Do(s.invite(h, emergencyCall(), urgent), 403), emergencyInd, "false", alertInd, "false", perilInd, "")
		rig.Says(t, h.Do(s.invite(h, handset.Yes(perilInd), perilous), 403), perilInd, "false", emergencyInd, "")
		rig.Says(t, h.Do(message(h, handset.Yes(alertInd)), 403), alertInd, "false")
	}
	none(t, "INVITE", ben)
	none(t, "MESSAGE", ben)
	here := s.handset("here")
	here.Do(message(here, handset.Yes(alertInd)), 200)
	warns(t, s.establish(here, s.invite(here, handset.Yes(perilInd), perilous)).OK, "149", false)
	s.establish(here, s.invite(here, emergencyCall(), urgent))
}

func TestResourcePriorityIsConfiguredAndChecked_10_1_1_4_2_Step12(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.EmergencyPriority, fleet.ImminentPerilPriority = fleetxml.ResourcePriority{Namespace: "mcpttq", Priority: 12}, fleetxml.ResourcePriority{Priority: 10}
	fleet.NormalPriority = fleetxml.ResourcePriority{Priority: 2}
	s := start(t, fleet)
	ann, ben, cleo := s.trio()
	for _, priority := range []string{"mcpttq.12", "MCPTTQ.12", "mcpttp.10", "mcpttp.2, mcpttq.12"} {
		cleo.Do(s.invite(cleo, "", priority), 403)
		ann.Do(reinvite(ann, "", priority), 403)
	}
	cleo.Do(s.invite(cleo, handset.Yes(perilInd), "mcpttq.12"), 403)
	change(ann, "", urgent) // the default means nothing here
	change(ann, handset.Yes(perilInd), "mcpttp.10")
	prioritised(t, ben.AcceptReinvite(), "mcpttp.10")
	change(ben, "", "mcpttp.10")
	change(ann, emergencyCall(), "mcpttq.12")
	prioritised(t, ben.AcceptReinvite(), "mcpttq.12")
	rig.Says(t, s.establish(cleo, s.invite(cleo, "", "mcpttq.12")).OK, emergencyInd, "true")
	change(ann, handset.No(emergencyInd), "mcpttp.2")
	prioritised(t, ben.AcceptReinvite(), "mcpttp.2")
}

func TestWrongPriorityIsCorrected_6_3_3_1_8(t *testing.T) {
	s := start(t, entitled("ann", "ben"), "--media-buffer=0")
	ann, ben := s.handset("ann"), s.handset("ben")
	invite := ann.Send(s.invite(ann, emergencyCall(), routine).With("Supported", "timer, 100rel"))
	progress := ann.Await("a reliable 183", func(m handset.Message) bool { return m.Status() == 183 && m.Header("RSeq") != "" })
	rig.Equal(t, "Require", progress.Header("Require"), "100rel")
	none(t, "UPDATE", ann)
	early := ann.Dialog(invite, progress)
	early.Do(early.Request("PRACK").With("RAck", progress.Header("RSeq")+" 1 INVITE"), 200)
	prioritised(t, early.Serve("UPDATE"), urgent)
	prioritised(t, ben.Answer().First, urgent)
	ann.Establish(invite, handset.NewMedia(t))
}

func TestWrongPriorityIsCorrectedAfterTheACKWithout100rel_6_3_3_1_8(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann := s.handset("ann")
	s.handset("ben")
	prioritised(t, s.establish(ann, s.invite(ann, handset.Yes(perilInd))).Serve("UPDATE"), perilous)
}

func TestEmergencyCallStartsWithItsAlert_10_1_1_4_2_Step14giii(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.handset("ann"), s.handset("ben")
	warns(t, s.establish(ann, attaching(s.invite(ann, handset.Yes(emergencyInd)+handset.Yes(alertInd), urgent), report(7))).OK, "149", false)
	invite := rig.Says(t, ben.Answer().First, emergencyInd, "true", alertInd, "true", caller, rig.ID("ann"), "mc-org", "Fire &amp; &lt;Rescue&gt;")
	prioritised(t, invite, urgent)
	rig.Equal(t, "the location", invite.Part(locationType), report(7).Text)
	none(t, "MESSAGE", ben)
	none(t, "UPDATE", ann)
}

func TestUpgradeAndCancelReachEverybodyOnce_10_1_1_4_7(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben, cleo := s.trio()
	for _, step := range []struct{ elements, priority, element, value string }{
		{handset.Yes(perilInd), perilous, perilInd, "true"},
		{handset.No(perilInd), routine, perilInd, "false"},
		{handset.Yes(perilInd), perilous, perilInd, "true"},
		{emergencyCall(), urgent, emergencyInd, "true"}, // it replaces imminent peril
		{handset.No(emergencyInd), routine, emergencyInd, "false"},
	} {
		warns(t, change(ann, step.elements, step.priority), "149", false)
		prioritised(t, rig.Says(t, ben.AcceptReinvite(), step.element, step.value, caller, rig.ID("ann")), step.priority)
		notice := rig.Says(t, cleo.Serve("MESSAGE"), step.element, step.value, caller, rig.ID("ann"), "mcptt-request-uri", rig.ID("cleo"), "mcptt-calling-group-id", crew)
		rig.Equal(t, "P-Asserted-Identity", notice.Header("P-Asserted-Identity"), "<"+handset.Controlling+">")
		rig.Equal(t, "P-Asserted-Service", notice.Header("P-Asserted-Service"), handset.ICSI)
	}
	cleo.Do(s.invite(cleo, "", perilous), 403) // the peril has not come back
	nothingMore(t, ann.Agent, ben.Agent, cleo.Agent)
}

func nothingMore(t *testing.T, agents ...*handset.Agent) {
	t.Helper()
	for _, a := range agents {
		none(t, "INVITE", &handset.Handset{Agent: a})
		none(t, "MESSAGE", &handset.Handset{Agent: a})
	}
}

func TestJoinerRaisesTheCall_10_1_1_4_2_Steps15fiiiAnd15gii(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben, cleo := s.trio()
	for _, step := range []struct{ elements, priority, element string }{{handset.Yes(perilInd), perilous, perilInd}, {emergencyCall(), urgent, emergencyInd}} {
		joined := s.establish(cleo, s.invite(cleo, step.elements, step.priority))
		warns(t, joined.OK, "123", true)
		for _, d := range []*handset.Dialog{ann, ben} {
			prioritised(t, rig.Says(t, d.AcceptReinvite(), step.element, "true", caller, rig.ID("cleo")), step.priority)
		}
		none(t, "INVITE", cleo)
		joined.Hangup()
	}
}

func TestSecondCallerIsAnnouncedByMessage_10_1_1_4_2_Steps15fivAnd15giii(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben, cleo := s.trio()
	for _, step := range []struct{ elements, priority, element string }{{handset.Yes(perilInd), perilous, perilInd}, {emergencyCall(), urgent, emergencyInd}} {
		change(ann, step.elements, step.priority)
		ben.AcceptReinvite()
		cleo.Serve("MESSAGE")
		joined := s.establish(cleo, s.invite(cleo, step.elements, step.priority))
		rig.Says(t, ann.Agent.Serve("MESSAGE"), step.element, "true", caller, rig.ID("cleo"))
		rig.Says(t, ben.Agent.Serve("MESSAGE"), step.element, "true", caller, rig.ID("cleo"))
		change(ben, step.elements, step.priority)
		rig.Says(t, ann.Agent.Serve("MESSAGE"), step.element, "true", caller, rig.ID("ben"))
		rig.Says(t, cleo.Serve("MESSAGE"), step.element, "true", caller, rig.ID("ben"))
		joined.Hangup()
	}
	nothingMore(t, ann.Agent, ben.Agent)
}

func TestReinviteWithoutTheRightIsRefused_10_1_1_4_7(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.Users[1].Rights = fleetxml.Rights{ActivateEmergencyAlert: true}
	s := start(t, fleet)
	ann, ben, _ := s.trio()
	rig.Says(t, ben.Do(reinvite(ben, emergencyCall(), urgent), 403), emergencyInd, "false", alertInd, "false")
	rig.Says(t, ben.Do(reinvite(ben, handset.Yes(perilInd), perilous), 403), perilInd, "false")
	change(ann, handset.Yes(perilInd), perilous)
	ben.AcceptReinvite()
	rig.Says(t, ben.Do(reinvite(ben, handset.No(perilInd), routine), 403), perilInd, "true")
	change(ann, emergencyCall(), urgent)
	ben.AcceptReinvite()
	rig.Says(t, ben.Do(reinvite(ben, handset.No(emergencyInd), routine), 403), emergencyInd, "true", alertInd, "")
	rig.Says(t, ben.Do(reinvite(ben, handset.No(emergencyInd)+handset.No(alertInd)+handset.URI("originated-by", rig.ID("ann")), routine), 403), emergencyInd, "true", alertInd, "")
	change(ben, handset.Yes(alertInd), urgent)
	rig.Says(t, ben.Do(reinvite(ben, handset.No(emergencyInd)+handset.No(alertInd), routine), 403), emergencyInd, "true", alertInd, "true")
	ann.Media.Press().Reach(ben.Media)
}

// pending sends an INVITE that must get 200 with warning 149, and returns the INFO, which must wait for the ACK. d is nil for an initial INVITE.
func pending(t *testing.T, a *handset.Agent, d *handset.Dialog, invite handset.Message) handset.Message {
	t.Helper()
	res := a.Do(invite, 200)
	warns(t, res, "149", true)
	if d == nil {
		d = a.Dialog(invite, res)
	}
	a.AwaitCopy(res) // by now an INFO that did not wait would be here
	none(t, "INFO", &handset.Handset{Agent: a})
	d.Send(d.Request("ACK"))
	info := d.Serve("INFO")
	rig.Equal(t, "Info-Package", info.Header("Info-Package"), "g.3gpp.mcptt-info")
	return info
}

func TestInfoFollowsTheACKOfAnInvite_10_1_1_4_2_Steps15k15l15q(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo", "dev")
	fleet.Users[0].Rights.ActivateEmergencyAlert, fleet.Groups[0].Members[2].Alert = false, false
	s := start(t, fleet)
	ann, ben, cleo, dev := s.handset("ann"), s.handset("ben"), s.handset("cleo"), s.handset("dev")
	alerting := handset.Yes(emergencyInd) + handset.Yes(alertInd)
	rig.Says(t, pending(t, ann.Agent, nil, s.invite(ann, alerting, urgent)), emergencyInd, "true", alertInd, "false")
	rig.Says(t, ben.Answer().First, emergencyInd, "true", alertInd, "false")
	rig.Says(t, pending(t, cleo.Agent, nil, s.invite(cleo, alerting, urgent)), emergencyInd, "true", alertInd, "false")
	rig.Says(t, ben.Serve("MESSAGE"), emergencyInd, "true", alertInd, "")
	rig.Says(t, pending(t, dev.Agent, nil, s.invite(dev, handset.Yes(perilInd), perilous)), perilInd, "false", emergencyInd, "true")
}

func TestInfoFollowsTheACKOfAReinvite_10_1_1_4_7(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.Users[0].Rights.ActivateEmergencyAlert, fleet.Users[1].Rights.CancelEmergencyAlert = false, false
	s := start(t, fleet)
	ann, ben, _ := s.trio()
	rig.Says(t, pending(t, ann.Agent, ann, reinvite(ann, handset.Yes(emergencyInd)+handset.Yes(alertInd), urgent)), emergencyInd, "true", alertInd, "false")
	rig.Says(t, ben.AcceptReinvite(), emergencyInd, "true", alertInd, "false")
	rig.Says(t, pending(t, ben.Agent, ben, reinvite(ben, handset.Yes(perilInd), perilous)), perilInd, "false", emergencyInd, "true")
	change(ben, handset.Yes(emergencyInd)+handset.Yes(alertInd), urgent)
	rig.Says(t, pending(t, ben.Agent, ben, reinvite(ben, handset.No(emergencyInd)+handset.No(alertInd), routine)), alertInd, "true")
	rig.Says(t, ann.AcceptReinvite(), emergencyInd, "false", alertInd, "")
}

func TestAlertOnTheWire_12_1_3(t *testing.T) {
	s := start(t, entitled("ann", "ben", "cleo"))
	ann, ben := s.handset("ann"), s.handset("ben")
	ann.Do(message(ann, emergencyCall()), 403)
	ann.Do(message(ann, handset.Yes(alertInd)).With("Accept-Contact"), 403)
	ann.Do(attaching(message(ann, handset.Yes(alertInd)), report(7)), 200)
	rig.Says(t, ann.Serve("MESSAGE"), alertInd, "true", "alert-ind-rcvd", "true", "mcptt-client-id", ann.Client)
	cleo := s.handset("cleo")
	for _, h := range []*handset.Handset{ben, cleo} {
		notice := rig.Says(t, h.Serve("MESSAGE"), alertInd, "true", caller, rig.ID("ann"), "mcptt-calling-group-id", crew, "mcptt-request-uri", h.User)
		rig.Equal(t, "the location", notice.Part(locationType), report(7).Text)
		h.SignOn().Do(h.Affiliate("1", crew), 200) // refreshing is not arriving
	}
	ben.Do(message(ben, handset.No(alertInd)+handset.URI("originated-by", rig.ID("ann"))), 200)
	rig.Says(t, ben.Serve("MESSAGE"), alertInd, "false", "alert-ind-rcvd", "true")
	for _, h := range []*handset.Handset{ann, cleo} {
		rig.Says(t, h.Serve("MESSAGE"), alertInd, "false", caller, rig.ID("ben"), "originated-by", rig.ID("ann"))
	}
	none(t, "MESSAGE", ann, ben, cleo)
}

func TestNewsArrivesInOrder_12_1_3(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.handset("ann"), s.handset("ben")
	values := []string{"true", "false"}
	for i := range 40 {
		ann.Do(message(ann, handset.Boolean(alertInd, values[i%2])), 200)
	}
	for i := range 40 {
		rig.Equal(t, alertInd, ben.Serve("MESSAGE").Info(alertInd), values[i%2])
	}
}
