package signalling

import (
	"regexp"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const infoNamespace = ` xmlns="urn:3gpp:ns:mcpttInfo:1.0"`

func TestInvitesAsRealClientsWriteThem_F_1_3(t *testing.T) {
	s, ann, ben := pair(t, "--request-rate", "1000")
	call := ann.Call(crew, ben)
	call[0].Media.Press()
	named, noAlert := handset.URI("mcptt-request-uri", crew), handset.Boolean("alert-ind", "false")
	list := handset.Part{Type: "application/resource-lists+xml", Text: `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + crew + `"/></list></resource-lists>`}
	for name, edits := range map[string][]edit{
		"elements out of order":   {replacing(handset.Prearranged, ""), replacing("</mcptt-Params>", noAlert+handset.Boolean("emergency-ind", "false")+handset.Prearranged+"</mcptt-Params>")},
		"alert-ind twice":         {replacing("</mcptt-Params>", noAlert+noAlert+"</mcptt-Params>")},
		"no namespace":            {replacing(infoNamespace, "")},
		"no type attribute":       {replacing(` type="Normal"`, "")},
		"bare values":             {replacing(named, "<mcptt-request-uri>"+crew+"</mcptt-request-uri>")},
		"indented XML":            {replacing("><", ">\r\n    <"), replacing(crew, "\r\n  "+crew+"\r\n")},
		"no client ID":            {replacing("mcptt-client-id", "other")},
		"tags run together":       {with("Accept-Contact", `*;+g.3gpp.mcptt;require;explicit+g.3gpp.icsi-ref="`+handset.ICSI+`"`)},
		"further headers":         {with("Answer-Mode", "Auto"), with("X-Framed-IP-Address-Port", "x"), with("Resource-Priority", "mcptt.0")},
		"group in Request-URI":    {replacing(named, ""), replacing("INVITE "+handset.Participating, "INVITE "+crew)},
		"group in a callee list":  {replacing(named, ""), replacing(">prearranged<", ">private<"), adding(list), with("Require", "recipient-list-invite")},
		"upper-case UDP, floorid": {replacing("udp MCPTT\r\n", "UDP MCPTT\r\na=floorid:0 mstrm:1\r\n")},
		"misspelt fmtp":           {replacing("mc_priority=1", "mc_queing;mc_priority=0;mc_granted;mc_implicit_request")},
		"fmtp names MCPTT twice":  {replacing("fmtp:MCPTT ", "fmtp:MCPTT MCPTT ")},
		"i= after a=":             {replacing("i=speech\r\n", ""), replacing("a=sendrecv", "i=speech")},
		"PCMU first":              {replacing("RTP/AVP 99", "RTP/AVP 0 99")},
		"no rtpmap":               {replacing("a=rtpmap:99 AMR-WB/16000\r\n", "")},
		"charset and short type":  {replacing(handset.InfoType, "application/vnd.3gpp.mcptt-info; charset=UTF-8")},
		"quoted boundary":         {replacing("boundary=0b5e", `boundary="0b5e`), replacing("7e19\r\nContent-Length", "7e19\"\r\nContent-Length")},
	} {
		t.Run(name, func(t *testing.T) {
			cleo, media := s.in(t).signOn("cleo"), handset.NewMedia(t)
			invite := cleo.Invite(crew, media)
			for _, e := range edits {
				invite = e(invite)
			}
			joined := cleo.Establish(cleo.Send(invite), media)
			rig.Lacks(t, joined.OK, "mc_granted", "mc_queueing")
			call[0].Media.Reach(media)
			joined.Hangup()
			cleo.Do(cleo.Register().With("Expires", "0"), 200)
		})
	}
}

func TestMCOPClientSignsOnAffiliatesAndAnswers(t *testing.T) {
	fleet := regions()
	fleet.Groups[0].Members[1].Priority = 200
	s := start(t, fleet, "--max-expires", "2147483647")
	ann, ben := s.signOn("ann"), s.over("udp", "ben")
	ben.Client = "sip:handset-b@ims.example"
	ben.Do(ben.Register(), 200)
	res := ben.Do(ben.Publish("poc-settings").WithBody(ben.Credentials(), handset.Settings("7c9e6679-7425-40de-944b-e07fc1f90ae7", "automatic")), 200)
	headers(t, res, "Expires", "2147483647")
	const spelt = "sip:ben@MC.example"
	status := subscribe(ben, ben.Subscribe("presence", spelt).Replace(infoNamespace, ""))
	headers(t, status.OK, "Expires", "2147483647")
	status.Serve("NOTIFY")
	headers(t, ben.Do(ben.Affiliate("p", crew, rig.ID("north")).Replace(infoNamespace, ""), 200), "Expires", "2147483647")
	rig.Holds(t, notified(t, status, "crew north", "p"), `entity="`+spelt+`"`, `<tuple id="`+ben.Client+`"`)

	talker, media := handset.NewMedia(t), handset.NewMedia(t)
	invite := ann.Send(ann.Invite(crew, talker).With("Resource-Priority", "mcpttp.0").Replace("mc_priority=1", "mc_priority=1;mc_granted;mc_implicit_request"))
	offered := ben.Expect("INVITE")
	headers(t, offered, "Answer-Mode", "Auto", "Resource-Priority", "mcpttp.0")
	rig.Equal(t, "first part", offered.Parts()[0].Type, handset.SDPType)
	rig.Holds(t, offered.Part(handset.SDPType), "udp MCPTT\r\n", "i=speech")
	rig.Holds(t, offered.Part(handset.InfoType), "</mcpttinfo>")
	if regexp.MustCompile(`mc_priority=\d\d|mc_granted|<[\w-]+( type="Normal")?/>`).MatchString(offered.Body()) {
		t.Errorf("the client would misread:\n%s", offered)
	}
	ben.Accept(offered, ben.OK(offered, media).WithBody(media.SDP(), handset.Info(handset.URI("mcptt-called-party-id", ben.User))).
		Replace(infoNamespace, "").Replace("mc_priority=1", "mc_priority=0;mc_granted;mc_implicit_request"), media)
	rig.Holds(t, ann.Establish(invite, talker).OK, "mc_granted", "mc_implicit_request")
	talker.Reach(media)
}

func TestTelIdentitiesWork(t *testing.T) {
	fleet := rig.Fleet("ann", "ben")
	fleet.Groups[0].ID, fleet.Users[0].Implicit, fleet.Users[1].Implicit = "tel:g006", nil, nil
	s := start(t, fleet)
	ann, ben := s.signOn("ann"), s.over("udp", "ben")
	ben.Identity = "tel:+15550101"
	for _, h := range []*handset.Handset{ann, ben.SignOn()} {
		h.Do(h.Affiliate("1", "tel:g006"), 200)
	}
	rig.Equal(t, "group", ann.Call("tel:g006", ben)[1].First.Info("mcptt-calling-group-id"), "tel:g006")
}

func TestEveryKindOfXMLThatIsSentValidates_F_1(t *testing.T) {
	s, ann, ben := pair(t)
	validate := func(m handset.Message, mediaType string) {
		t.Helper()
		// The PIDF schema makes a tuple's id an xs:ID, which no client ID in URN form is.
		testkit.ValidateXML(t, []byte(strings.ReplaceAll(m.Part(mediaType), `<tuple id="urn:uuid:`, `<tuple id="uuid-`)))
	}
	status := subscribe(ann, ann.Subscribe("presence", ann.User))
	validate(status.Serve("NOTIFY"), handset.PresenceType)
	ann.Do(ann.Affiliate("1", crew), 200)
	validate(status.Serve("NOTIFY"), handset.PresenceType)
	validate(subscribe(ben, ben.Subscribe("poc-settings", ben.User)).Serve("NOTIFY"), handset.SettingsType)
	for _, kind := range []string{"emergency-ind", "imminentperil-ind"} {
		res := ann.Do(ann.Invite(crew, handset.NewMedia(t)).Replace(handset.Prearranged, handset.Boolean(kind, "true")+handset.Boolean("alert-ind", "false")+handset.Prearranged), 403)
		rig.Equal(t, kind, res.Info(kind), "false")
		validate(res, handset.InfoType)
	}

	call := ann.Call(crew, ben)
	validate(call[1].First, handset.InfoType)
	ann.Do(call[0].Request("BYE").WithBody(handset.Info("<anyExt><release-reason>administrator-action</release-reason></anyExt>", handset.Prearranged)).Replace(infoNamespace, ""), 200)
	validate(call[1].Serve("BYE"), handset.InfoType)

	focus := handset.Dial(t, "tcp", s.Participating.Addr().String())
	invite := focus.Send(focus.Terminate(ben.User, ann.User, crew, handset.NewMedia(t)))
	ben.Answer()
	validate(focus.Want(invite, 200), handset.InfoType)
	second := s.over("udp", "ann")
	validate(second.Do(second.Authorise("manual"), 200), handset.InfoType)
}
