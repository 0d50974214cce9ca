package signalling

import (
	"testing"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	notAffiliated = "120 user is not affiliated to this group"
	noSettings    = "146 T-PF unable to determine the service settings for the called user"
)

type edit func(handset.Message) handset.Message

func replacing(old, text string) edit {
	return func(m handset.Message) handset.Message { return m.Replace(old, text) }
}

func with(name string, values ...string) edit {
	return func(m handset.Message) handset.Message { return m.With(name, values...) }
}

// Each request also breaks a later rule where it can, so the table pins the order.
func TestCallsAreRefusedInTheClausesOrder_10_1_1_3_1_1_And_10_1_1_4_2(t *testing.T) {
	fleet, ben := rig.Fleet("ann", "ben", "barred"), fleetxml.Members(rig.User("ben"))
	withAnn := append([]fleetxml.Member{{ID: rig.User("ann"), NoInitiate: true}}, ben...)
	fleet.Groups = append(fleet.Groups,
		fleetxml.Group{ID: rig.Group("closed"), Members: ben, Disabled: true}, fleetxml.Group{ID: rig.Group("bens"), Members: ben, Chat: true},
		fleetxml.Group{ID: rig.Group("chat"), Members: withAnn, Chat: true}, fleetxml.Group{ID: rig.Group("spare"), Members: withAnn, PreconfiguredOnly: true},
		fleetxml.Group{ID: rig.Group("north"), Members: withAnn}, fleetxml.Group{ID: rig.Group("south"), Members: withAnn})
	fleet.Users[0].Implicit = []ident.Group{rig.Group("south")}
	s := start(t, fleet, "--no-group-calls", rig.ID("barred"))
	const far, opf, cf = "sip:far@partner.invalid", "10.1.1.3.1.1 step ", "10.1.1.4.2 step "
	ann, pcmu := rig.ID("ann"), replacing("AMR-WB/16000", "PCMU/8000")
	noFloor := func(m handset.Message) handset.Message {
		return m.Replace("m=application"+handset.Between(string(m), "m=application", "mc_priority=1")+"mc_priority=1\r\n", "").With("Accept-Contact")
	}
	for _, c := range []struct {
		sender string
		edit   edit
		want   refusal
	}{
		{"", pcmu, refusal{404, unknownUser, "", far, opf + "2"}},
		{"barred", pcmu, refusal{403, "109 user not authorised to make prearranged group calls", rig.ID("barred"), far, opf + "3"}},
		{"ann", pcmu, refusal{488, "AMR-WB", ann, far, opf + "4"}},
		{"ann", noFloor, refusal{404, "142 unable to determine the controlling function", ann, far, opf + "8"}},
		{"ann", noFloor, refusal{488, "floor control", ann, rig.ID("nowhere"), cf + "2"}},
		{"ann", with("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"), refusal{403, "Accept-Contact", ann, rig.ID("nowhere"), cf + "3"}},
		{"ann", with("Resource-Priority", "mcpttp.15"), refusal{404, "113 group document does not exist", ann, rig.ID("nowhere"), cf + "5 a"}},
		{"ann", nil, refusal{403, "115 group is disabled", ann, rig.ID("closed"), "6.3.5.2"}},
		{"ann", nil, refusal{403, "116 user is not part of the MCPTT group", ann, rig.ID("bens"), "6.3.5.2"}},
		{"ann", replacing(">prearranged<", ">chat<"), refusal{404, "117 the group identity indicated in the request is a prearranged group", ann, rig.ID("north"), "6.3.5.2"}},
		{"ann", nil, refusal{404, "118 the group identity indicated in the request is a chat group", ann, rig.ID("chat"), "6.3.5.2"}},
		{"ann", nil, refusal{403, "167 call is not allowed on the preconfigured group", ann, rig.ID("spare"), "6.3.5.2"}},
		{"ann", with("Resource-Priority", "mcpttp.15"), refusal{403, "mcpttp.15", ann, rig.ID("north"), cf + "12"}},
		{"ann", with("Resource-Priority", "ets.0, MCPTTP.8"), refusal{403, "mcpttp.8", ann, rig.ID("north"), cf + "12"}},
		{"ann", nil, refusal{403, notAffiliated, ann, rig.ID("north"), cf + "14 a"}},
		{"ann", nil, refusal{403, "119 user is not authorised to initiate the group call", ann, rig.ID("south"), cf + "14 b"}},
	} {
		t.Run(c.want.warning, func(t *testing.T) {
			h := s.in(t).over("udp", "ann")
			if c.sender != "" {
				h = s.in(t).signOn(c.sender)
			}
			invite, before := h.Invite(c.want.group, handset.NewMedia(t)), refusals(s.Logs)
			if c.edit != nil {
				invite = c.edit(invite)
			}
			c.want.check(t, h.Final(h.Send(invite)), s.Logs, before)
		})
	}
	s.awaitIdle()
}

func TestJoinersAreRefusedInTheClausesOrder_10_1_1_4_2_Step15(t *testing.T) {
	fleet := rig.Fleet("ann", "ben", "cleo", "dev")
	fleet.Groups[0].Members[2].NoJoin, fleet.Users[2].Implicit = true, nil
	fleet.Groups[0].Members[3].NoInitiate = true
	s := start(t, fleet)
	call, cleo := s.signOn("ann").Call(crew, s.signOn("ben")), s.signOn("cleo")
	refusal{403, notAffiliated, cleo.User, crew, "10.1.1.4.2 step 15 a"}.check(t, cleo.Final(s.invite(cleo, crew)), s.Logs, 0)
	cleo.Do(cleo.Affiliate("1", crew), 200)
	refusal{403, "121 user is not authorised to join the group call", cleo.User, crew, "10.1.1.4.2 step 15 b"}.
		check(t, cleo.Final(s.invite(cleo, crew)), s.Logs, 1)
	s.signOn("dev").Call(crew)[0].Media.Press().Reach(call[0].Media)
}

func TestInvitationsAreRefusedInTheClausesOrder_10_1_1_3_2(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"))
	ann, ben, focus := s.signOn("ann"), s.over("udp", "ben"), handset.Dial(t, "udp", s.Participating.Addr().String())
	ben.Do(ben.Register(), 200)
	invite := func() handset.Message { return focus.Terminate(ben.User, ann.User, crew, handset.NewMedia(t)) }
	refusal{403, "104 isfocus not assigned", ben.User, crew, "10.1.1.3.2 step 2"}.
		check(t, focus.Final(focus.Send(invite().With("Contact", focus.Contact()))), s.Logs, 0)
	unset := refusal{480, noSettings, ben.User, crew, "10.1.1.3.2 step 3"}
	unset.check(t, focus.Final(focus.Send(invite().Replace("AMR-WB/16000", "PCMU/8000"))), s.Logs, 1)
	unset.check(t, ann.Final(s.invite(ann, crew)), s.Logs, 2) // the caller learns it too
	rig.NoRequest(t, ben.Agent, "INVITE")
}
