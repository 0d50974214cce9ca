package fleetxml

import (
	"cmp"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

func (g Group) document() []byte {
	list := listService.parent("list")
	for _, member := range g.Members {
		list.Children = append(list.Children, member.entry())
	}
	speech := xdmExtensions.parent("service", xdmExtensions.parent("group-media", groupInfo.parent("mcptt-speech")))
	service := listService.parent("list-service",
		when(g.DisplayName != "", listService.text("display-name", g.DisplayName)),
		list,
		groupInfo.boolean("on-network-invite-members", !g.Chat),
		when(g.Disabled, groupInfo.parent("on-network-disabled")),
		when(g.PreconfiguredOnly, groupInfo.boolean("preconfigured-group-use-only", true)),
		when(g.MaxParticipants > 0, groupInfo.number("on-network-max-participant-count", int(g.MaxParticipants))),
		when(g.MinimumToStart > 0, groupInfo.number("on-network-minimum-number-to-start", int(g.MinimumToStart))),
		when(g.HangTimer > 0, groupInfo.duration("on-network-hang-timer", g.HangTimer)),
		when(g.MaximumDuration > 0, groupInfo.duration("on-network-maximum-duration", g.MaximumDuration)),
		groupInfo.boolean("protect-media", g.Protected),
		groupInfo.boolean("protect-floor-control-signalling", g.Protected),
		commonPolicy.parent("ruleset",
			g.rule("allow-initiate-conference", func(m Member) bool { return m.NoInitiate }),
			g.rule("join-handling", func(m Member) bool { return m.NoJoin })),
		xdmExtensions.parent("supported-services", withAttr("enabler", "urn:urn-7:3gpp-service.ims.icsi.mcptt", speech)),
	)
	return xmltree.Marshal(listService.parent("group", withAttr("uri", string(g.ID), service)),
		xmltree.Prefix{Name: "rl", Space: string(resourceLists)},
		xmltree.Prefix{Name: "cp", Space: string(commonPolicy)},
		xmltree.Prefix{Name: "oxe", Space: string(xdmExtensions)},
		xmltree.Prefix{Name: "mcpttgi", Space: string(groupInfo)})
}

// rule grants an action to the members from whom it is not withheld.
func (g Group) rule(action string, withheld func(Member) bool) *element {
	many := commonPolicy.parent("many")
	for _, member := range g.Members {
		if withheld(member) {
			many.Children = append(many.Children, withAttr("id", string(member.ID), commonPolicy.parent("except")))
		}
	}
	return withAttr("id", action, commonPolicy.parent("rule",
		commonPolicy.parent("conditions",
			listService.parent("is-list-member"),
			when(len(many.Children) > 0, commonPolicy.parent("identity", many))),
		commonPolicy.parent("actions", listService.boolean(action, true))))
}

func (m Member) entry() *element {
	return withAttr("uri", string(m.ID), listService.parent("entry",
		when(m.DisplayName != "", resourceLists.text("display-name", m.DisplayName)),
		when(m.Priority > 0, groupInfo.number("user-priority", int(m.Priority))),
		when(m.ReceiveOnly, groupInfo.parent("on-network-recvonly")),
		when(m.Required, groupInfo.parent("on-network-required")),
		when(m.AffiliationRequired, groupInfo.parent("on-network-affiliation-to-group-required"))))
}

func (u User) document(groups []ident.Group) []byte {
	const s = userProfile
	var n2 *element
	if u.N2 != nil {
		n2 = s.number("MaxAffiliationsN2", *u.N2)
	}
	profile := s.parent("mcptt-user-profile",
		s.boolean("Status", !u.Disabled),
		s.parent("Common",
			s.parent("MCPTTUserID", s.text("uri-entry", string(u.ID)), when(u.DisplayName != "", s.text("display-name", u.DisplayName))),
			when(u.N6 > 0, s.parent("MCPTT-group-call", s.number("MaxSimultaneousCallsN6", u.N6)))),
		s.parent("OnNetwork", groupList("MCPTTGroupInfo", groups), n2, groupList("ImplicitAffiliations", u.Implicit)))
	return xmltree.Marshal(withAttr("user-profile-index", "0", withAttr("XUI-URI", string(u.ID), profile)))
}

func groupList(name string, groups []ident.Group) *element {
	list := userProfile.parent(name)
	for _, group := range groups {
		list.Children = append(list.Children, userProfile.parent("entry", userProfile.text("uri-entry", string(group))))
	}
	return list
}

func (f Floor) document() []byte {
	const s = serviceConfig
	priority := func(name string, value int) *element {
		return s.parent(name, s.text("resource-priority-namespace", "mcpttp"), s.number("resource-priority-priority", value))
	}
	params := s.parent("service-configuration-params", s.parent("on-network",
		when(f.T2 > 0, s.parent("transmit-time", s.duration("time-limit", f.T2))),
		when(f.QueueDepth > 0, s.parent("floor-control-queue", s.number("depth", int(f.QueueDepth)))),
		f.timersAndCounters(),
		priority("emergency-resource-priority", 15),
		priority("imminent-peril-resource-priority", 8),
		priority("normal-resource-priority", 0)))
	return xmltree.Marshal(s.parent("service-configuration-info", withAttr("domain", "mc.example", params)))
}

// timersAndCounters spells out the defaults, since the schema requires every element.
func (f Floor) timersAndCounters() *element {
	const s = serviceConfig
	return s.parent("fc-timers-counters",
		s.duration("T1-end-of-rtp-media", cmp.Or(f.T1, 4*time.Second)),
		s.duration("T3-stop-talking-grace", cmp.Or(f.T3, 3*time.Second)),
		s.duration("T7-floor-idle", cmp.Or(f.T7, time.Second)),
		s.duration("T8-floor-revoke", cmp.Or(f.T8, time.Second)),
		s.duration("T11-end-of-RTP-dual", 4*time.Second),
		s.duration("T12-stop-talking-dual", 30*time.Second),
		s.duration("T15-conversation", 30*time.Second),
		s.duration("T16-map-group-to-bearer", time.Second),
		s.duration("T17-unmap-group-to-bearer", time.Second),
		s.duration("T20-floor-granted", cmp.Or(f.T20, time.Second)),
		s.duration("T55-connect", 2*time.Second),
		s.duration("T56-disconnect", 2*time.Second),
		s.number("C7-floor-idle", int(cmp.Or(f.C7, 10))),
		s.number("C17-unmap-group-to-bearer", 3),
		s.number("C20-floor-granted", int(cmp.Or(f.C20, 3))),
		s.number("C55-connect", 3),
		s.number("C56-disconnect", 3))
}
