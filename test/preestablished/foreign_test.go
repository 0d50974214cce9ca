package preestablished

import (
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// edge is a participating function that runs alone. The test is its controlling function.
type edge struct {
	t     *testing.T
	focus *handset.Agent
}

// passed returns the INVITE that a REFER leads to, and refuses it.
func (e edge) passed(p *handset.Session, refer handset.Message) handset.Message {
	e.t.Helper()
	p.Do(refer, 200)
	invite := e.focus.Expect("INVITE")
	e.focus.Reply(invite, 403)
	e.focus.Expect("ACK")
	p.Take(handset.Disconnect)
	return invite
}

func TestWhatAControllingFunctionReceives_6_3_2_1_4(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo", "dev")
	fleet.Users[0].Rights.LocationInfoWhenTalking = true
	fleet.Users[1].Callees = []ident.User{rig.User("ann"), rig.User("cleo")}
	shared := rig.Shared(t)
	s, e := start(t, fleet, shared...), edge{t, handset.Listen(t)}
	access := s.StartEdge(t, shared, e.focus.Addr())
	ann, ben := access.Handset(t, "tcp", "ann").SignOn().PreEstablish(), access.Handset(t, "tcp", "ben").SignOn().PreEstablish()
	e.headers(ann)
	e.answerModes(ann)
	e.callees(ben)
	e.location(ann, ben)
	e.missingInfo(ann)
}

func (e edge) headers(p *handset.Session) {
	t, boss := e.t, rig.ID("boss")
	invite := e.passed(p, p.Refer(handset.Entry(crew, []string{
		"Subject", "smoke", "X-Unit", "7", "Accept-Contact", "*;+g.3gpp.mcptt;require;explicit", "Resource-Priority", "mcpttp.1",
		"P-Asserted-Identity", boss, "p-asserted-identity", boss, "f", boss, "From", boss, "Route", boss, "Contact", boss, "Call-ID", boss, "Via", boss,
	}, info(prearranged, handset.URI("mcptt-calling-user-id", boss), handset.URI("mcptt-request-uri", boss)), handset.Recipients(rig.ID("cleo")))).With("Resource-Priority", "mcpttp.2"))
	rig.Lacks(t, invite, "boss")
	for name, want := range map[string]string{
		"Subject": "smoke", "X-Unit": "7", "Resource-Priority": "mcpttp.2", "P-Asserted-Identity": "<" + p.Owner.Identity + ">", "P-Asserted-Service": handset.ICSI,
	} {
		rig.Equal(t, name, invite.Header(name), want)
	}
	rig.Equal(t, "the caller", invite.Info("mcptt-calling-user-id"), rig.ID("ann"))
	rig.Equal(t, "the group", invite.Info("mcptt-request-uri"), crew)
	rig.Holds(t, invite.Header("Supported"), "timer", "tdialog")
	rig.Holds(t, invite.Header("Contact"), "+g.3gpp.mcptt", "+g.3gpp.icsi-ref")
	rig.Holds(t, invite, "Session-Expires: ", rig.ID("cleo"))
	testkit.ValidateXML(t, []byte(invite.Part(handset.InfoType)))
	for _, header := range [][]string{{"Subject", "a\r\nP-Asserted-Identity: <" + boss + ">"}, {"Subject", "a\nb"}, {"X-a%0D%0Ab", "c"}} {
		rig.Holds(t, p.Do(p.Refer(handset.Entry(crew, header, info(prearranged))), 400).Warning(), "line break")
	}
}

// answerModes is 11.1.1.3.1.2 step 18.
func (e edge) answerModes(p *handset.Session) {
	for _, c := range []struct{ uri, kind, privileged, want string }{
		{rig.ID("ben"), private, "Auto", "Auto,"}, {rig.ID("ben"), private, "Manual", "Manual,Auto"}, {rig.ID("ben"), private, "", ",Auto"}, {crew, prearranged, "Auto", ","},
	} {
		invite := e.passed(p, p.Refer(handset.Entry(c.uri, []string{"Priv-Answer-Mode", c.privileged, "Answer-Mode", "Automatic"}, info(c.kind))))
		rig.Equal(e.t, "the modes", invite.Header("Priv-Answer-Mode")+","+invite.Header("Answer-Mode"), c.want)
	}
}

// callees is 11.1.1.3.1.2 step 16.
func (e edge) callees(p *handset.Session) {
	smuggled := entry(rig.ID("ann"), first, handset.Recipients(rig.ID("dev")))
	two := e.passed(p, p.Refer(smuggled, entry(rig.ID("dev"), first), entry(rig.ID("cleo"), first)))
	rig.Holds(e.t, two, rig.ID("ann"), rig.ID("cleo"), ">first-to-answer<")
	one := e.passed(p, p.Refer(smuggled, entry(rig.ID("dev"), first)))
	rig.Holds(e.t, one, rig.ID("ann"), ">private<")
	rig.Lacks(e.t, one+two, rig.ID("dev"))
}

// location is 10.1.1.3.1.2 step 18a and its twins.
func (e edge) location(allowed, hidden *handset.Session) {
	report := func(longitude int) handset.Part {
		return handset.Part{Type: "application/vnd.3gpp.mcptt-location-info+xml", Text: fmt.Sprintf(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">`+
			`<Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>%d</threebytes></longitude>`+
			`<latitude type="Normal"><threebytes>9</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`, longitude)}
	}
	for _, c := range []struct {
		p     *handset.Session
		offer func(*handset.Media) handset.Part
		sent  []handset.Part
		want  string
	}{
		{allowed, askingForFloor, []handset.Part{report(2)}, "2"}, {allowed, askingForFloor, nil, "1"},
		{allowed, (*handset.Media).SDP, []handset.Part{report(2)}, ""}, {hidden, askingForFloor, []handset.Part{report(2)}, ""},
	} {
		c.p.Do(c.p.Owner.Request("MESSAGE").WithBody(report(1)), 200)
		for kind, uri := range map[string]string{prearranged: crew, chat: lounge, private: rig.ID("cleo")} {
			invite := e.passed(c.p, c.p.Refer().WithBody(append(c.sent, handset.Recipients(entry(uri, kind, c.offer(c.p.Media))))...))
			rig.Equal(e.t, "the longitude in a call that is "+kind, handset.Between(invite.Body(), "<threebytes>", "<"), c.want)
		}
	}
}

// missingInfo has the INFO that warning 149 promises stay away. The key and Connect must come nevertheless.
func (e edge) missingInfo(p *handset.Session) {
	call := info(first, emergency())
	p.Do(p.Refer(handset.Entry(rig.ID("ben"), nil, call), handset.Entry(rig.ID("cleo"), nil, call)).With("Resource-Priority", urgent), 200)
	invite, media := e.focus.Expect("INVITE"), handset.NewMedia(e.t)
	e.focus.Accept(invite, e.focus.OK(invite, media).With("Warning", `399 far "149 SIP INFO request pending"`).WithBody(keyed(media)), media)
	rig.Holds(e.t, p.Reinvited(), key, urgent)
	p.Take(handset.Connect)
	media.Reach(p.Media)
}
