package gmsadapter_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	gocmp "github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

func drawName(t *rapid.T) string {
	return rapid.StringMatching(`([a-zé<>&"'消]([ \n\t]?[a-z\]<>&🚒]){0,5})?`).Draw(t, "name")
}

func drawDuration(t *rapid.T) time.Duration {
	return time.Duration(rapid.Int64Min(0).Draw(t, "duration"))
}

func drawFleet(t *rapid.T) fleetxml.Fleet {
	users := []ident.User{"sip:a@x", "sip:O'Neil&co@y", "tel:+15550100", "sip:ü@x"}
	groups := []ident.Group{"sip:g@x", "sip:../h@x"}
	var fleet fleetxml.Fleet
	for _, id := range groups {
		group := rapid.Make[fleetxml.Group]().Draw(t, "group")
		group.ID, group.DisplayName, group.HangTimer, group.MaximumDuration = id, drawName(t), drawDuration(t), drawDuration(t)
		group.RequiredTimeout = drawDuration(t)
		group.Members = group.Members[:min(len(group.Members), len(users))]
		group.Constituents = rapid.SliceOfDistinct(rapid.SampledFrom([]ident.Group{"sip:c@x", "sip:r&d@y"}), rapid.ID).Draw(t, "constituents")
		group.RegroupedInto = rapid.SampledFrom([]ident.Group{"", "sip:t&u@x"}).Draw(t, "regrouped into")
		all := group.Everyone
		group.Everyone = fleetxml.Member{Emergency: all.Emergency, ImminentPeril: all.ImminentPeril, Alert: all.Alert, ConferenceState: all.ConferenceState}
		for i := range group.Members {
			m := &group.Members[i]
			m.ID, m.DisplayName = users[i], drawName(t)
			m.Emergency, m.ImminentPeril = m.Emergency || all.Emergency, m.ImminentPeril || all.ImminentPeril
			m.Alert, m.ConferenceState = m.Alert || all.Alert, m.ConferenceState || all.ConferenceState
		}
		fleet.Groups = append(fleet.Groups, group)
	}
	aliases := rapid.SliceOfDistinct(rapid.SampledFrom([]string{"sip:chief@x", "sip:r&d@x"}), rapid.ID)
	dedicated := rapid.SampledFrom(append([]ident.Group{""}, groups...))
	some, one := rapid.SliceOfDistinct(rapid.SampledFrom(users), rapid.ID), rapid.SampledFrom(append([]ident.User{""}, users...))
	for _, id := range users {
		fleet.Users = append(fleet.Users, fleetxml.User{
			ID: id, DisplayName: drawName(t), Disabled: rapid.Bool().Draw(t, "disabled"),
			N2: rapid.Ptr(rapid.IntRange(0, 1000), true).Draw(t, "N2"), N6: rapid.IntRange(0, 1000).Draw(t, "N6"),
			Implicit: rapid.SliceOfDistinct(rapid.SampledFrom(groups), rapid.ID).Draw(t, "implicit"),
			Rights:   rapid.Make[fleetxml.Rights]().Draw(t, "rights"), Organisation: drawName(t), Aliases: aliases.Draw(t, "aliases"),
			EmergencyGroup: dedicated.Draw(t, "emergency"), ImminentPerilGroup: dedicated.Draw(t, "peril"), AlertGroup: dedicated.Draw(t, "alert"),
			MaxAuthorizations: rapid.Uint16().Draw(t, "clients"),
			Callees:           some.Draw(t, "callees"), Callers: some.Draw(t, "callers"), Steered: some.Draw(t, "steered"),
			EmergencyCallee: one.Draw(t, "emergency callee"), AlertCallee: one.Draw(t, "alert callee"),
		})
	}
	for _, id := range aliases.Draw(t, "aliases") {
		fleet.Aliases = append(fleet.Aliases, fleetxml.Alias{
			ID: id, MaxActivations: rapid.Uint16().Draw(t, "activations"), TakeOver: rapid.Bool().Draw(t, "take-over"),
			Users: some.Draw(t, "holders"),
		})
	}
	fleet.EmergencyTimeLimit, fleet.MaxAuthorizations = drawDuration(t), rapid.Uint16().Draw(t, "clients")
	for _, p := range []*fleetxml.ResourcePriority{&fleet.EmergencyPriority, &fleet.ImminentPerilPriority, &fleet.NormalPriority} {
		p.Namespace, p.Priority = rapid.StringMatching("mcptt[pq]").Draw(t, "namespace"), rapid.Uint8Max(15).Draw(t, "priority")
	}
	fleet.Private = fleetxml.PrivateCalls{HangTime: drawDuration(t), MaxDuration: drawDuration(t), MaxDuplexDuration: drawDuration(t), EmergencyTimeLimit: drawDuration(t)}
	fleet.Floor = rapid.Make[fleetxml.Floor]().Draw(t, "floor")
	for _, timer := range []*time.Duration{&fleet.Floor.T1, &fleet.Floor.T2, &fleet.Floor.T3, &fleet.Floor.T7, &fleet.Floor.T8, &fleet.Floor.T20, &fleet.Floor.T55, &fleet.Floor.T56} {
		*timer = drawDuration(t)
	}
	return fleet
}

func groupFrom(g *mcpttv1.Group) fleetxml.Group {
	group := fleetxml.Group{
		ID: ident.Group(g.GetId()), DisplayName: g.GetDisplayName(), Chat: g.GetType() == mcpttv1.GroupType_GROUP_TYPE_CHAT,
		Disabled: g.GetDisabled(), PreconfiguredOnly: g.GetPreconfiguredGroupUseOnly(), Protected: g.GetProtectMedia(),
		MaxParticipants: uint16(g.GetMaxParticipantCount()), MinimumToStart: uint16(g.GetMinimumNumberToStart()),
		HangTimer: g.GetHangTimer().AsDuration(), MaximumDuration: g.GetMaximumDuration().AsDuration(),
		MinimumAffiliated: uint16(g.GetMinimumNumberOfAffiliatedMembers()), RequiredTimeout: g.GetRequiredMembersTimeout().AsDuration(),
		Abandon: g.GetRequiredMembersAction() == mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_ABANDON, AudioCutIn: g.GetAudioCutIn(),
	}
	all := g.GetDefaultPermissions()
	group.Everyone = fleetxml.Member{Emergency: all.GetEmergencyCall(), ImminentPeril: all.GetImminentPerilCall(), Alert: all.GetEmergencyAlert(), ConferenceState: all.GetConferenceState()}
	group.RegroupedInto = ident.Group(g.GetRegroupedInto())
	for _, id := range g.GetConstituentGroupIds() {
		group.Constituents = append(group.Constituents, ident.Group(id))
	}
	if g.GetMultiTalkerControl() {
		group.MaxTalkers = uint16(g.GetMaxSimultaneousTalkers())
	}
	for _, m := range g.GetMembers() {
		group.Members = append(group.Members, fleetxml.Member{
			ID: ident.User(m.GetUserId()), DisplayName: m.GetDisplayName(), Priority: uint8(m.GetUserPriority()),
			ReceiveOnly: m.GetReceiveOnly(), Required: m.GetRequired(), AffiliationRequired: m.GetAffiliationRequired(),
			NoInitiate: !m.GetPermissions().GetInitiate(), NoJoin: !m.GetPermissions().GetJoin(), MultiTalker: m.GetMultiTalkerAllowed(),
			Emergency: m.GetPermissions().GetEmergencyCall(), ImminentPeril: m.GetPermissions().GetImminentPerilCall(),
			Alert: m.GetPermissions().GetEmergencyAlert(), ConferenceState: m.GetPermissions().GetConferenceState(),
		})
	}
	return group
}

func userFrom(p *mcpttv1.UserProfile) fleetxml.User {
	user := fleetxml.User{
		ID: ident.User(p.GetId()), DisplayName: p.GetDisplayName(), Disabled: !p.GetEnabled(), N6: int(p.GetMaxSimultaneousCallsN6()),
		Rights: rightsFrom(p.GetPermissions()), Organisation: p.GetMissionCriticalOrganization(), Aliases: p.GetFunctionalAliases(),
		EmergencyGroup: ident.Group(p.GetDedicatedEmergencyGroupId()), ImminentPerilGroup: ident.Group(p.GetDedicatedImminentPerilGroupId()),
		AlertGroup: ident.Group(p.GetDedicatedEmergencyAlertGroupId()), MaxAuthorizations: uint16(p.GetMaxSimultaneousAuthorizations()),
		Callees: usersFrom(p.GetPrivateCallList()), Callers: usersFrom(p.GetIncomingPrivateCallList()), Steered: usersFrom(p.GetRemoteGroupSelectionList()),
		EmergencyCallee: ident.User(p.GetEmergencyPrivateRecipient()), AlertCallee: ident.User(p.GetPrivateAlertRecipient()),
	}
	if p.MaxAffiliationsN2 != nil {
		user.N2 = new(int(p.GetMaxAffiliationsN2()))
	}
	for _, id := range p.GetImplicitAffiliations() {
		user.Implicit = append(user.Implicit, ident.Group(id))
	}
	return user
}

func usersFrom(ids []string) (users []ident.User) {
	for _, id := range ids {
		users = append(users, ident.User(id))
	}
	return users
}

func rightsFrom(p *mcpttv1.UserPermissions) fleetxml.Rights {
	return fleetxml.Rights{
		EmergencyGroupCall:                     p.GetEmergencyGroupCall(),
		CancelGroupEmergency:                   p.GetCancelGroupEmergency(),
		ImminentPerilCall:                      p.GetImminentPerilCall(),
		CancelImminentPeril:                    p.GetCancelImminentPeril(),
		ActivateEmergencyAlert:                 p.GetActivateEmergencyAlert(),
		CancelEmergencyAlert:                   p.GetCancelEmergencyAlert(),
		RequestAffiliatedGroups:                p.GetRequestAffiliatedGroups(),
		RequestToAffiliateOtherUsers:           p.GetRequestToAffiliateOtherUsers(),
		RecommendToAffiliateOtherUsers:         p.GetRecommendToAffiliateOtherUsers(),
		ReceiveNonAcknowledgedUsersInformation: p.GetReceiveNonAcknowledgedUsersInformation(),
		LocationInfoWhenTalking:                p.GetLocationInfoWhenTalking(),
		TakeOverFunctionalAlias:                p.GetTakeOverFunctionalAlias(),
		QueryFunctionalAlias:                   p.GetQueryFunctionalAlias(),
		PrivateCall:                            p.GetPrivateCall(),
		PrivateCallToAnyUser:                   p.GetPrivateCallToAnyUser(),
		PrivateCallParticipation:               p.GetPrivateCallParticipation(),
		ManualCommencement:                     p.GetManualCommencement(),
		AutomaticCommencement:                  p.GetAutomaticCommencement(),
		ForceAutoAnswer:                        p.GetForceAutoAnswer(),
		EmergencyPrivateCall:                   p.GetEmergencyPrivateCall(),
		CancelPrivateEmergencyCall:             p.GetCancelPrivateEmergencyCall(),
		PrivateCallFromAnyUser:                 p.GetPrivateCallFromAnyUser(),
		FirstToAnswerCall:                      p.GetFirstToAnswerCall(),
		RemoteAmbientListening:                 p.GetRemoteAmbientListening(),
		LocalAmbientListening:                  p.GetLocalAmbientListening(),
		CallBack:                               p.GetCallBack(),
		CancelCallBack:                         p.GetCancelCallBack(),
		RemotePrivateCall:                      p.GetRemotePrivateCall(),
		RemoteGroupCall:                        p.GetRemoteGroupCall(),
		Regroup:                                p.GetRegroup(),
	}
}

func serviceFrom(c *mcpttv1.ServiceConfiguration) fleetxml.Fleet {
	priority := func(p *mcpttv1.ResourcePriority) fleetxml.ResourcePriority {
		return fleetxml.ResourcePriority{Namespace: p.GetNamespace(), Priority: uint8(p.GetPriority())}
	}
	fleet := fleetxml.Fleet{
		Floor: floorFrom(c), EmergencyTimeLimit: c.GetEmergencyGroupTimeLimit().AsDuration(), MaxAuthorizations: uint16(c.GetMaxSimultaneousAuthorizations()),
		EmergencyPriority: priority(c.GetEmergencyResourcePriority()), ImminentPerilPriority: priority(c.GetImminentPerilResourcePriority()),
		NormalPriority: priority(c.GetNormalResourcePriority()),
		Private: fleetxml.PrivateCalls{
			HangTime: c.GetPrivateCall().GetHangTime().AsDuration(), MaxDuration: c.GetPrivateCall().GetMaxDurationWithFloorControl().AsDuration(),
			MaxDuplexDuration: c.GetPrivateCall().GetMaxDurationWithoutFloorControl().AsDuration(), EmergencyTimeLimit: c.GetPrivateCall().GetEmergencyTimeLimit().AsDuration(),
		},
	}
	for _, a := range c.GetFunctionalAliases() {
		alias := fleetxml.Alias{ID: a.GetId(), MaxActivations: uint16(a.GetMaxSimultaneousActivations()), TakeOver: a.GetAllowTakeover()}
		alias.Users = usersFrom(a.GetUserIds())
		fleet.Aliases = append(fleet.Aliases, alias)
	}
	return fleet
}

func floorFrom(c *mcpttv1.ServiceConfiguration) fleetxml.Floor {
	f := c.GetFloorTimers()
	return fleetxml.Floor{
		T1: f.GetT1EndOfRtpMedia().AsDuration(), T2: c.GetTransmitTimeLimit().AsDuration(), T3: f.GetT3StopTalkingGrace().AsDuration(),
		T7: f.GetT7FloorIdle().AsDuration(), T8: f.GetT8FloorRevoke().AsDuration(), T20: f.GetT20FloorGranted().AsDuration(),
		T55: f.GetT55Connect().AsDuration(), T56: f.GetT56Disconnect().AsDuration(),
		C7: uint16(f.GetC7FloorIdle()), C20: uint16(f.GetC20FloorGranted()), QueueDepth: uint16(c.GetFloorQueueDepth()),
	}
}

func withDefaults(f fleetxml.Floor) fleetxml.Floor {
	d := floorFrom(document.DefaultServiceConfiguration())
	return fleetxml.Floor{
		T1: cmp.Or(f.T1, d.T1), T2: cmp.Or(f.T2, d.T2), T3: cmp.Or(f.T3, d.T3), T7: cmp.Or(f.T7, d.T7), T8: cmp.Or(f.T8, d.T8),
		T20: cmp.Or(f.T20, d.T20), T55: cmp.Or(f.T55, d.T55), T56: cmp.Or(f.T56, d.T56),
		C7: cmp.Or(f.C7, d.C7), C20: cmp.Or(f.C20, d.C20), QueueDepth: cmp.Or(f.QueueDepth, d.QueueDepth),
	}
}

func TestFleetRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawFleet(t)
		catalog, problems := gmsadapter.Load(want.FS())
		if len(problems) > 0 {
			t.Fatal(problems)
		}
		got := serviceFrom(catalog.ServiceConfiguration())
		want.Floor, want.Private.HangTime = withDefaults(want.Floor), cmp.Or(want.Private.HangTime, 30*time.Second)
		for i, group := range want.Groups {
			want.Groups[i].HangTimer = cmp.Or(group.HangTimer, 30*time.Second)
			want.Groups[i].RequiredTimeout = cmp.Or(group.RequiredTimeout, 5*time.Second)
			got.Groups = append(got.Groups, groupFrom(catalog.Group(group.ID)))
			for _, member := range group.Members {
				if !slices.Contains(catalog.Profile(member.ID).GetGroupIds(), string(group.ID)) {
					t.Errorf("the profile of %s lacks %s", member.ID, group.ID)
				}
			}
		}
		for _, user := range want.Users {
			got.Users = append(got.Users, userFrom(catalog.Profile(user.ID)))
		}
		if diff := gocmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
			t.Fatalf("(-want +got)\n%s", diff)
		}
	})
}

func crowd(size int, name string) fleetxml.Fleet {
	group := fleetxml.Group{ID: "sip:crowd@mc.example"}
	for i := range size {
		group.Members = append(group.Members, fleetxml.Member{ID: ident.User(fmt.Sprintf("sip:radio-%d@mc.example", i)), DisplayName: name})
	}
	return fleetxml.Fleet{Groups: []fleetxml.Group{group}}
}

func TestMembersGetPlainProfiles(t *testing.T) {
	catalog, problems := gmsadapter.Load(crowd(2, "Radio").FS())
	expectProblems(t, problems)
	if p := catalog.Profile("sip:radio-1@mc.example"); !p.GetEnabled() || p.GetDisplayName() != "Radio" {
		t.Errorf("got %v", p)
	}
}

func BenchmarkLoadTenThousandUsers(b *testing.B) {
	fsys := crowd(document.MaxMembers, "Radio").FS()
	for b.Loop() {
		if _, problems := gmsadapter.Load(fsys); len(problems) > 0 {
			b.Fatal(problems)
		}
	}
}
