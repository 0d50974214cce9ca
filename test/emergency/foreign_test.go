package emergency

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const keys = "<MKFC-GKTPs>secret</MKFC-GKTPs><anyExt><MKFC-GKTPs>secret</MKFC-GKTPs></anyExt>"

func keyless(t *testing.T, messages ...handset.Message) {
	t.Helper()
	for _, m := range messages {
		if strings.Contains(string(m), "MKFC") || strings.Contains(string(m), "secret") {
			t.Errorf("keys have reached a client:\n%s", m)
		}
	}
}

func TestAnotherClientsKeysReachNobody(t *testing.T) {
	s := start(t, entitled("ann", "ben"))
	ann, ben := s.handset("ann"), s.handset("ben")
	ann.Do(message(ann, handset.Yes(alertInd)+keys), 200)
	keyless(t, ann.Serve("MESSAGE"), ben.Serve("MESSAGE"))
	calling := s.establish(ann, s.invite(ann, keys))
	callee := ben.Answer()
	keyless(t, calling.OK, callee.First, change(calling, emergencyCall()+keys, urgent), callee.AcceptReinvite())
	calling.Do(calling.Request("BYE").WithBody(handset.Info(keys)), 200)
	keyless(t, callee.Serve("BYE"))
}

// The participating function runs alone here, and the test is its controlling function.
func TestWhatPassesTheParticipatingFunction_10_1_1_3_1_1(t *testing.T) {
	fleet := entitled("ann", "ben")
	fleet.Users[0].Rights.LocationInfoWhenTalking = true
	shared := rig.Shared(t)
	s, focus := start(t, fleet, shared...), handset.Listen(t)
	access := s.StartEdge(t, shared, focus.Addr())
	ann, ben := access.Handset(t, "tcp", "ann").SignOn(), access.Handset(t, "tcp", "ben").SignOn()
	locationSteps14And16(s, focus, ann, ben)
	keysNote11(s, focus, ann)
}

func locationSteps14And16(s system, focus *handset.Agent, allowed, private *handset.Handset) {
	stored, sent := report(1), report(2)
	for _, h := range []*handset.Handset{allowed, private} {
		h.Do(h.Request("MESSAGE").WithBody(report(3)), 200)
		h.Do(h.Request("MESSAGE").WithBody(stored), 200)
		h.Do(h.Request("MESSAGE").WithBody(handset.Part{Type: locationType, Text: "<location-info"}), 400)
		h.Do(h.Request("MESSAGE").WithBody(handset.Part{Type: locationType, Text: stored.Text + strings.Repeat(" ", 4096)}), 413)
	}
	for name, c := range map[string]struct {
		from   *handset.Handset
		invite handset.Message
		want   string
	}{
		"sent, without the right":        {private, attaching(s.invite(private, ""), sent), sent.Text},
		"sent, with a floor request":     {allowed, attaching(talking(s.invite(allowed, "")), sent), sent.Text},
		"stored":                         {allowed, talking(s.invite(allowed, "")), stored.Text},
		"stored, but no floor request":   {allowed, s.invite(allowed, ""), ""},
		"stored, but no right":           {private, talking(s.invite(private, "")), ""},
		"stored, no right, and an alert": {private, talking(s.invite(private, handset.Yes(emergencyInd)+handset.Yes(alertInd), urgent)), ""},
	} {
		c.from.Send(c.invite)
		invite := focus.Expect("INVITE")
		rig.Equal(s.t, "the location that is "+name, invite.Part(locationType), c.want)
		prioritised(s.t, invite, c.invite.Header("Resource-Priority")) // step 15
		focus.Send(invite.Reply(403, "focus").WithBody(handset.Info(handset.No(emergencyInd), keys)))
		focus.Expect("ACK")
		keyless(s.t, rig.Says(s.t, c.from.Want(c.invite, 403), emergencyInd, "false"))
	}
}

func keysNote11(s system, focus *handset.Agent, ann *handset.Handset) {
	t, near, far, info := s.t, handset.NewMedia(s.t), handset.NewMedia(s.t), handset.Info(emergencyCall(), keys)
	sent := ann.Send(ann.Invite(crew, near))
	invite := focus.Expect("INVITE")
	focus.Send(invite.Reply(183, "scripted").WithBody(info))
	keyless(t, ann.Provisional(sent, 183))
	network := focus.Accept(invite, focus.OK(invite, far).With("Contact", focus.Contact()+";isfocus").WithBody(far.SDP(), info), far)
	dialog := ann.Establish(sent, near)
	change(network, emergencyCall()+keys, urgent)
	keyless(t, dialog.OK, dialog.AcceptReinvite())
	network.Do(network.Request("INFO").With("Info-Package", "g.3gpp.mcptt-info").WithBody(info), 200)
	keyless(t, dialog.Serve("INFO"))

	sent = dialog.Send(reinvite(dialog, emergencyCall(), urgent))
	focus.Send(focus.OK(network.Expect("INVITE"), far).WithBody(far.SDP(), info))
	keyless(t, dialog.Want(sent, 200))
	dialog.Send(dialog.Request("ACK"))
	sent = ann.Send(message(ann, handset.Yes(alertInd)))
	focus.Send(focus.Expect("MESSAGE").Reply(403, "focus").WithBody(info))
	keyless(t, ann.Want(sent, 403))
	focus.Send(focus.Request("MESSAGE", handset.Participating, handset.Controlling).WithBody(info).Adding(handset.URI("mcptt-request-uri", ann.User)))
	keyless(t, ann.Serve("MESSAGE"))
	network.Do(network.Request("BYE").WithBody(info), 200)
	keyless(t, dialog.Serve("BYE"))

	chat := focus.Terminate(ann.User, rig.ID("far"), crew, far).Adding(keys).Replace("prearranged", "chat")
	warns(t, focus.Do(chat.With("Contact", focus.Contact()), 403), "104", true) // 10.1.2.3.1.3 step 2
	focus.Send(focus.Terminate(ann.User, rig.ID("far"), crew, far).Adding(keys).Replace("prearranged", "chat"))
	keyless(t, ann.Expect("INVITE"))
}
