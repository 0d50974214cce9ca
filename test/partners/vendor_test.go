package partners

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	theirFocus, theirRegroup = "sip:controlling@far.example", "sip:storm@far.example"
	theirSpare               = "sip:spare@far.example"
	nonControlling           = "sip:non-controlling@mc.example"
	// annexed is the vendor's group, though it is named in our domain.
	annexed = "sip:annexed@mc.example"
)

// vendor is the system at home, with scripted functions in the place of far's.
type vendor struct {
	*rig.System
	t *testing.T
	// These take the connection of one of our functions each.
	participating, controlling, nonControlling *handset.Agent
	// These lead to our functions.
	toParticipating, toControlling, toNonControlling *handset.Agent
}

func startVendor(t *testing.T, aid string) vendor {
	t.Helper()
	t.Parallel()
	v := vendor{t: t, participating: handset.Listen(t), controlling: handset.Listen(t), nonControlling: handset.Listen(t)}
	far := rig.Partner{
		Domain: "far.example", Aid: aid, IP: rig.Loopback(t), Groups: []string{`"` + annexed + `"`},
		Participating: v.participating.Addr(), Controlling: v.controlling.Addr(), NonControlling: v.nonControlling.Addr(),
	}
	v.System = start(t, homeFleet(), "--partners", rig.Partners(t, far))
	to := func(l *link.Link) *handset.Agent { return handset.DialFrom(t, "tcp", far.IP, l.Addr().String()) }
	v.toParticipating, v.toControlling, v.toNonControlling = to(v.Participating), to(v.Controlling), to(v.NonControlling)
	return v
}

// publish returns the PUBLISH with which a participating function affiliates a user's one client (9.2.2.2.6).
func (v vendor) publish(name, group string) handset.Message {
	pidf := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mc="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + group + `"><tuple id="` + id(name) +
		`"><status><mc:affiliation client="client-of-` + name + `"/></status></tuple><mc:p-id>1</mc:p-id></presence>`
	return v.toControlling.Request("PUBLISH", handset.Controlling, "sip:participating@far.example").With("Event", "presence").With("Expires", handset.Forever).
		WithBody(handset.Info(handset.URI("mcptt-request-uri", group), by(name)), handset.Part{Type: handset.PresenceType, Text: pidf})
}

func by(name string) string { return handset.URI("mcptt-calling-user-id", id(name)) }

// inviteGroup returns a controlling function's INVITE for one of our groups.
func (v vendor) inviteGroup(group, caller, temporary string) handset.Message {
	return v.toNonControlling.Terminate(group, id(caller), temporary, handset.NewMedia(v.t)).To(nonControlling).With("P-Asserted-Identity", "<"+theirFocus+">")
}

func (v vendor) regroup(action, name, regroup string, groups ...string) handset.Message {
	return v.toNonControlling.Message(nonControlling, "sip:chief@ims.far.example", handset.Info(by(name)), handset.Regroup(action, regroup, theirSpare, groups, nil))
}

func noRequests(t *testing.T, a *handset.Agent) {
	t.Helper()
	for _, m := range a.Unread() {
		if m.Method() != "" {
			t.Errorf("there is a further request:\n%s", m)
		}
	}
}

func TestOneMessageForEachParticipatingFunction_16_2_4_1(t *testing.T) {
	v := startVendor(t, "ordinary")
	ann, cleo := v.Access.SignOn(t, "ann"), v.Access.SignOn(t, "cleo")
	for _, affiliation := range [][2]string{{"xena", north}, {"yuri", north}, {"yuri", south}} { // zoe is a member too
		v.toControlling.Do(v.publish(affiliation[0], affiliation[1]), 200)
	}
	request := v.regroup("create", "xena", theirRegroup, south, river, north)
	request = request.With("Accept-Contact", append(request.Headers("Accept-Contact"), `*;+x.own="1"`)...).With("Reject-Contact", "*;video")
	v.toNonControlling.Do(request, 200)

	notice := v.participating.Serve("MESSAGE")
	rig.Equal(t, "Request-URI", notice.URI(), "sip:participating@far.example") // step 7 c
	for _, name := range []string{"Accept-Contact", "Reject-Contact", "P-Asserted-Identity"} {
		rig.Equal(t, name, notice.Header(name), request.Header(name)) // steps 7 b and g
	}
	rig.Equal(t, "mcptt-info", notice.Part(handset.InfoType), request.Part(handset.InfoType)) // step 7 d
	for _, element := range []string{"group", "mcptt-regroup-uri", "preconfigured-group", "regroup-action"} {
		rig.Equal(t, element, notice.Regrouping(element), request.Regrouping(element)) // step 7 e
	}
	rig.Equal(t, "users", notice.Regrouping("user"), id("xena")+" "+id("yuri")) // steps 5, 6 and 7 f
	each[client.RegroupCreated](t, ann, cleo)
	rig.Holds(t, v.toNonControlling.Do(v.regroup("create", "xena", "sip:other@far.example", north), 403).Warning(), "148 ") // step 2
	noRequests(t, v.participating)

	v.toControlling.Do(v.publish("zoe", south), 200)
	rig.Equal(t, "users who are told later", v.participating.Serve("MESSAGE").Regrouping("user"), id("zoe"))
	rig.Refused(t, rig.TryCall(t, ann, north), 403, 148)

	removal := v.toNonControlling.Send(v.regroup("remove", "xena", theirRegroup)) // it need not list the groups
	rig.Equal(t, "action", v.participating.Serve("MESSAGE").Regrouping("regroup-action"), "remove")
	v.toNonControlling.Want(removal, 200)
	each[client.RegroupRemoved](t, ann, cleo)
	v.toNonControlling.Do(v.regroup("create", "xena", "sip:other@far.example", north), 200)
}

func TestMutualAidOnTheWire_10_1_1_5_2_2(t *testing.T) {
	t.Run("none", func(t *testing.T) {
		v := startVendor(t, "none")
		res := v.toNonControlling.Do(v.inviteGroup(north, "xena", theirRegroup), 403)
		rig.Holds(t, res.Warning(), "128 ")
		rig.Lacks(t, res, "P-Refused-URI-List")
		rig.Holds(t, v.toNonControlling.Do(v.regroup("create", "xena", theirRegroup, north), 403).Warning(), "128 ")
	})
	t.Run("ordinary", func(t *testing.T) {
		v := startVendor(t, "ordinary")
		ann := v.Access.SignOn(t, "ann")
		rig.Lacks(t, v.toNonControlling.Do(v.inviteGroup(north, "xena", theirRegroup), 200), "trunk")
		each[client.Connected](t, ann)
	})
	t.Run("trusted", func(t *testing.T) {
		v := startVendor(t, "trusted")
		ann := v.Access.SignOn(t, "ann")
		res := v.toNonControlling.Do(v.inviteGroup(north, "xena", theirRegroup), 403)
		rig.Holds(t, res.Header("P-Refused-URI-List"), north, "members=<cid:"+strings.Trim(res.Header("Content-ID"), "<>")+">")
		rig.Holds(t, res.Body(), `uri="`+id("ann")+`"`)
		rig.Lacks(t, res.Body(), id("ben")) // who is not affiliated
		invite := v.toParticipating.Terminate(id("ann"), id("xena"), theirRegroup, handset.NewMedia(t))
		v.toParticipating.Do(invite.Replace("</mcptt-Params>", handset.URI("associated-group-id", north)+"</mcptt-Params>"), 200)
		each[client.Connected](t, ann)
	})
}

func TestMembersInARefusalAreInvitedWithoutATrunk_10_1_1_4_2(t *testing.T) {
	v := startVendor(t, "trusted")
	v.Access.SignOn(t, "ben") // who is not affiliated to river
	dispatch, cleo, done := v.Access.SignOn(t, "dispatch"), v.Access.SignOn(t, "cleo"), make(chan error)
	go func() {
		done <- dispatch.CreateRegroup(t.Context(), client.Regroup{ID: flood, Preconfigured: spare, Groups: []string{south, river}})
	}()
	v.nonControlling.Serve("MESSAGE")
	rig.Must(t, <-done)
	go func() { done <- rig.TryCall(t, cleo, flood) }()
	invite := v.nonControlling.Expect("INVITE")
	rig.Equal(t, "the groups", invite.Info("mcptt-request-uri")+" "+invite.Info("mcptt-calling-group-id"), river+" "+flood)
	v.nonControlling.Send(invite.Reply(403, "far").With("P-Refused-URI-List", "<"+river+">;members=<cid:list@far.example>").
		With("Content-ID", "<list@far.example>").WithBody(handset.Recipients(id("ben"), id("xena"), "sip:stranger@third.example")))
	xena := v.participating.Answer()
	rig.Must(t, <-done)
	rig.Equal(t, "the invited", xena.First.Info("mcptt-request-uri"), id("xena"))
	rig.Lacks(t, invite+xena.First, "trunk")
	rig.Holds(t, invite, "mc_priority=16")
	xena.Media.Press().Speak()
	each[client.Voice](t, cleo)
	rig.Equal(t, "relays", v.Metric(t, "mcptt_relays"), 1)
	noRequests(t, v.participating)
}

func TestOurUserAffiliatesAndCallsByNamedGroupWithoutATrunk_9_2_2_2_6(t *testing.T) {
	v := startVendor(t, "none")
	ann, done := v.Access.SignOn(t, "ann"), make(chan error)
	go func() { done <- ann.Affiliate(t.Context(), annexed) }()
	publish := v.controlling.Expect("PUBLISH")
	rig.Equal(t, "the PUBLISH", publish.URI()+" "+publish.Header("Expires")+" "+publish.Info("mcptt-calling-user-id"), theirFocus+" "+handset.Forever+" "+id("ann"))
	rig.Holds(t, publish.Part(handset.PresenceType), `entity="`+annexed+`"`, `id="`+id("ann")+`"`, "client=")
	rig.Equal(t, "affiliations before the answer", strings.Contains(strings.Join(ann.Affiliations(), " "), annexed), false)
	for _, passing := range []int{480, 408} {
		v.controlling.Reply(publish, passing)
		publish = v.controlling.Expect("PUBLISH")
	}
	v.controlling.Send(publish.Reply(404, "far").With("Warning", `399 far "114 unable to retrieve group document"`))
	v.controlling.Serve("PUBLISH")
	rig.Must(t, <-done)

	go func() { done <- rig.TryCall(t, ann, annexed) }()
	leg := v.controlling.Answer()
	rig.Must(t, <-done)
	rig.Lacks(t, leg.First, "trunk")
	rig.Must(t, ann.Affiliate(rig.Context(t)))
	rig.Equal(t, "Expires", v.controlling.Serve("PUBLISH").Header("Expires"), "0")
}

func TestPartnerAssertsOnlyItsOwnUsersAndGroups_RFC3325(t *testing.T) {
	v := startVendor(t, "trusted")
	dispatch, ann := v.Access.SignOn(t, "dispatch"), handset.Dial(t, "tcp", v.Addresses.SIP).Handset(id("ann"), v.Access.Token(t, "ann")).SignOn()
	rig.Must(t, dispatch.CreateRegroup(rig.Context(t), client.Regroup{ID: flood, Preconfigured: spare, Users: []string{id("ann"), id("dispatch")}}))
	ann.Serve("MESSAGE")
	p, c, n, media := v.toParticipating, v.toControlling, v.toNonControlling, handset.NewMedia(t)
	alert, group := handset.Boolean("alert-ind", "true"), handset.URI("mcptt-request-uri", north)
	private := func(m handset.Message) handset.Message {
		return m.Replace(handset.Prearranged, "<session-type>private</session-type>")
	}
	notice := func(action, name, regroup string, groups ...string) handset.Message {
		return p.Message(handset.Participating, theirFocus, handset.Info(by(name)), handset.Regroup(action, regroup, spare, groups, []string{id("ann")}))
	}
	for name, attempt := range map[string]struct {
		*handset.Agent
		handset.Message
	}{
		"a group call":                 {c, c.Originate(id("ben"), north, media)},
		"a call of a third system's":   {c, c.Originate("sip:xena@third.example", north, media)},
		"an affiliation":               {c, v.publish("ben", north)},
		"an alert":                     {c, c.Message(handset.Controlling, theirFocus, handset.Info(group, by("ben"), alert))},
		"a subscription":               {c, c.Request("SUBSCRIBE", handset.Controlling, theirFocus).With("Event", "conference").WithBody(handset.Info(group, by("ben")))},
		"a regroup":                    {c, c.Message(handset.Controlling, theirFocus, handset.Info(by("dispatch")), handset.Regroup("create", "sip:new@mc.example", spare, []string{north}, nil))},
		"a removal":                    {c, c.Message(handset.Controlling, theirFocus, handset.Info(by("dispatch")), handset.Regroup("remove", flood, spare, nil, nil))},
		"a private call controlled":    {c, private(c.Originate(id("ben"), id("ann"), media))},
		"a regroup of its own":         {n, v.regroup("create", "dispatch", theirRegroup, north)},
		"a regroup with our URI":       {n, v.regroup("create", "xena", "sip:new@mc.example", north)},
		"a temporary group of ours":    {n, v.inviteGroup(north, "xena", flood)},
		"a member's call":              {n, n.Originate(id("ben"), north, media).To(nonControlling)},
		"a private call":               {p, private(p.Terminate(id("ann"), id("ben"), river, media))},
		"an invitation to our group":   {p, p.Terminate(id("ann"), id("xena"), north, media)},
		"an invitation to our regroup": {p, p.Terminate(id("ann"), id("xena"), flood, media)},
		"an alert in our group":        {p, p.Message(handset.Participating, theirFocus, handset.Info(handset.URI("mcptt-request-uri", id("ann")), by("xena"), handset.URI("mcptt-calling-group-id", north), alert))},
		"a notice of our regroup":      {p, notice("remove", "xena", flood)},
		"our group as a regroup":       {p, notice("create", "xena", north, river)},
		"its group in our regroup":     {p, notice("create", "xena", flood, river)},
		"a notice for our group":       {p, notice("create", "xena", theirRegroup, north)},
	} {
		rig.Equal(t, "the response to "+name, attempt.Final(attempt.Send(attempt.Message)).Status(), 403)
	}

	t.Log("naming a group of its own gives it no say over others")
	p.Do(notice("remove", "xena", flood, river), 200)
	p.Do(notice("create", "xena", theirRegroup, river, north), 200)
	noRequests(t, ann.Agent)

	t.Log("what it may send goes without a name that is not its own")
	p.Do(notice("create", "dispatch", theirRegroup), 200)
	rig.Lacks(t, ann.Serve("MESSAGE"), id("dispatch"))
	p.Send(p.Terminate(id("ann"), id("dispatch"), theirRegroup, media))
	rig.Lacks(t, ann.Expect("INVITE"), id("dispatch"))
}

func TestPartnerCannotDisplaceACallOfOurGroup_RFC3325(t *testing.T) {
	v := startVendor(t, "ordinary")
	ann, ben, p, done := v.Access.SignOn(t, "ann"), v.Access.SignOn(t, "ben"), v.toParticipating, make(chan error)
	go func() { done <- ann.Affiliate(t.Context(), north, river) }()
	v.controlling.Serve("PUBLISH")
	rig.Must(t, <-done)
	through := func(m handset.Message, group string) handset.Message {
		return m.Replace("</mcptt-Params>", handset.URI("associated-group-id", group)+"</mcptt-Params>")
	}
	media, ours := handset.NewMedia(t), handset.URI("mcptt-calling-group-id", north)
	p.Do(through(p.Terminate(id("ann"), id("xena"), north, media), river), 403)
	p.Do(through(p.Message(handset.Participating, theirFocus, handset.Info(handset.URI("mcptt-request-uri", id("ann")), by("xena"), ours, handset.Boolean("alert-ind", "true"))), river), 403)

	t.Log("nor does a regroup of its own let it invite through our group")
	p.Do(p.Message(handset.Participating, theirFocus, handset.Info(by("xena")), handset.Regroup("create", theirRegroup, theirSpare, []string{river, north}, []string{id("ann")})), 200)
	each[client.RegroupCreated](t, ann)
	p.Do(through(p.Terminate(id("ann"), id("xena"), theirRegroup, media), north), 403)

	calls := rig.ConnectTo(t, north, ben, ann)
	leg := p.Establish(p.Send(p.Terminate(id("ann"), id("xena"), river, media)), media)
	p.Do(leg.Request("INVITE").WithBody(media.SDP(), handset.Info(ours, handset.URI("associated-group-id", river), "<floor-state>floor-taken</floor-state>")), 403)
	rig.Turn(t, calls[0], 'b', ann)
}

func TestOurUserIsAuthorisedForAPartnersTemporaryGroup_10_1_1_5_4(t *testing.T) {
	v := startVendor(t, "ordinary")
	v.Access.SignOn(t, "ann")
	for name, want := range map[string]struct {
		status  int
		warning string
	}{"ann": {200, "147 "}, "ben": {403, "120 "}, "cleo": {403, "116 "}} {
		question := v.toNonControlling.Request("OPTIONS", nonControlling, theirFocus).
			WithBody(handset.Info(handset.URI("mcptt-request-uri", north), by(name), handset.URI("mcptt-calling-group-id", theirRegroup)))
		rig.Holds(t, v.toNonControlling.Do(question, want.status).Warning(), want.warning)
	}
}

func TestLateNoticeThatARemovalOvertakesIsTakenBack_16_3(t *testing.T) {
	v := startVendor(t, "ordinary")
	dispatch, p, done := v.Access.SignOn(t, "dispatch"), v.participating, make(chan error, 2)
	go func() {
		done <- dispatch.CreateRegroup(t.Context(), client.Regroup{ID: flood, Preconfigured: spare, Users: []string{id("ann"), id("xena")}})
	}()
	p.Serve("MESSAGE")
	rig.Must(t, <-done)
	ann := v.Access.SignOn(t, "ann")
	each[client.RegroupCreated](t, ann)
	go func() { done <- rig.TryCall(t, ann, flood) }()
	p.Send(p.Expect("INVITE").Reply(480, "far").With("Warning", `399 far "120 user is not affiliated to this group"`))
	late := p.Expect("MESSAGE")
	rig.Equal(t, "the late notice", late.Regrouping("regroup-action"), "create")
	go func() { done <- dispatch.RemoveRegroup(t.Context(), flood) }()
	rig.Equal(t, "what overtakes it", p.Serve("MESSAGE").Regrouping("regroup-action"), "remove")
	p.Reply(late, 200)
	rig.Equal(t, "the last word", p.Serve("MESSAGE").Regrouping("regroup-action"), "remove")
}

func TestAPartnersRemovalLeavesOurGroupsMembersToOurOwnNotice_16_2_2_5(t *testing.T) {
	v := startVendor(t, "ordinary")
	ann := v.Access.Handset(t, "tcp", "ann").SignOn()
	v.toNonControlling.Do(v.regroup("create", "xena", theirRegroup, north, river), 200)
	rig.Equal(t, "the first notice", ann.Serve("MESSAGE").Regrouping("regroup-action"), "create")

	early := handset.Regroup("remove", theirRegroup, spare, []string{north, river}, []string{id("ann")})
	v.toParticipating.Do(v.toParticipating.Message(handset.Participating, theirFocus, handset.Info(by("xena")), early), 200)
	ann.Do(ann.Request("OPTIONS"), 200)
	rig.NoRequest(t, ann.Agent, "MESSAGE")

	v.toNonControlling.Send(v.regroup("remove", "xena", theirRegroup))
	rig.Equal(t, "the second notice", ann.Serve("MESSAGE").Regrouping("regroup-action"), "remove")
}
