package fleetxml

import (
	"cmp"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// marshaller is xmltree.Marshal or xmltree.MarshalIndent.
type marshaller func(*element, ...xmltree.Prefix) []byte

// Document returns the group document, laid out for people to read.
func (g Group) Document() []byte { return g.document(xmltree.MarshalIndent) }

// Document returns the profile of a member of these groups, laid out for people to read.
func (u User) Document(groups []ident.Group) []byte { return u.document(groups, xmltree.MarshalIndent) }

func (g Group) document(marshal marshaller) []byte {
	list := listService.parent("list")
	for _, member := range g.Members {
		list.Children = append(list.Children, member.entry())
	}
	speech := xdmExtensions.parent("service", xdmExtensions.parent("group-media", groupInfo.parent("mcptt-speech")))
	service := listService.parent("list-service",
		when(g.DisplayName != "", listService.text("display-name", g.DisplayName)),
		when(len(g.Members) > 0 || len(g.Constituents) == 0, list),
		groupInfo.boolean("on-network-invite-members", !g.Chat),
		when(g.Disabled, groupInfo.parent("on-network-disabled")),
		when(g.PreconfiguredOnly, groupInfo.boolean("preconfigured-group-use-only", true)),
		when(g.MaxParticipants > 0, groupInfo.number("on-network-max-participant-count", int(g.MaxParticipants))),
		when(g.MinimumToStart > 0, groupInfo.number("on-network-minimum-number-to-start", int(g.MinimumToStart))),
		when(g.HangTimer > 0, groupInfo.duration("on-network-hang-timer", g.HangTimer)),
		when(g.MaximumDuration > 0, groupInfo.duration("on-network-maximum-duration", g.MaximumDuration)),
		when(g.MinimumAffiliated > 0, groupInfo.number("on-network-minimum-number-of-affiliated-members", int(g.MinimumAffiliated))),
		when(g.RequiredTimeout > 0, groupInfo.duration("on-network-timeout-for-acknowledgement-of-required-members", g.RequiredTimeout)),
		when(g.Abandon, groupInfo.text("on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members", "abandon")),
		when(g.AudioCutIn, groupInfo.boolean("mcptt-on-network-audio-cut-in", true)),
		when(g.MaxTalkers > 0, groupInfo.boolean("multi-talker-control", true)),
		when(g.MaxTalkers > 0, groupInfo.number("max-number-simultaneous-talkers", int(g.MaxTalkers))),
		when(len(g.Constituents) > 0, groupInfo.parent("on-network-temporary", constituents(g.Constituents...))),
		when(g.RegroupedInto != "", g.regrouped()),
		groupInfo.boolean("protect-media", g.Protected),
		groupInfo.boolean("protect-floor-control-signalling", g.Protected),
		commonPolicy.parent("ruleset",
			g.rule("allow-initiate-conference", func(m Member) bool { return m.NoInitiate }),
			g.rule("join-handling", func(m Member) bool { return m.NoJoin }),
			g.grant("allow-MCPTT-emergency-call", func(m Member) bool { return m.Emergency }),
			g.grant("allow-imminent-peril-call", func(m Member) bool { return m.ImminentPeril }),
			g.grant("allow-MCPTT-emergency-alert", func(m Member) bool { return m.Alert }),
			g.grant("on-network-allow-conference-state", func(m Member) bool { return m.ConferenceState })),
		xdmExtensions.parent("supported-services", withAttr("enabler", "urn:urn-7:3gpp-service.ims.icsi.mcptt", speech)),
	)
	return marshal(listService.parent("group", withAttr("uri", string(g.ID), service)),
		xmltree.Prefix{Name: "rl", Space: string(resourceLists)},
		xmltree.Prefix{Name: "cp", Space: string(commonPolicy)},
		xmltree.Prefix{Name: "oxe", Space: string(xdmExtensions)},
		xmltree.Prefix{Name: "mcpttgi", Space: string(groupInfo)})
}

func constituents(groups ...ident.Group) *element {
	list := groupInfo.parent("constituent-MCPTT-group-IDs")
	for _, group := range groups {
		list.Children = append(list.Children, groupInfo.text("constituent-MCPTT-group-ID", string(group)))
	}
	return list
}

// regrouped has a list and a requestor only because the schema requires them.
func (g Group) regrouped() *element {
	e := withAttr("temporary-MCPTT-group-ID", string(g.RegroupedInto), groupInfo.parent("on-network-regrouped", constituents(g.ID)))
	return withAttr("temporary-MCPTT-group-requestor", "sip:anonymous@anonymous.invalid", e)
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

// grant gives an action to the members who are to have it. It is nil if there are none.
func (g Group) grant(action string, granted func(Member) bool) *element {
	var ones []*element
	for _, member := range g.Members {
		if granted(member) {
			ones = append(ones, withAttr("id", string(member.ID), commonPolicy.parent("one")))
		}
	}
	condition := commonPolicy.optional("identity", ones...)
	if granted(g.Everyone) {
		condition = listService.parent("is-list-member")
	}
	return when(condition != nil, withAttr("id", action, commonPolicy.parent("rule",
		commonPolicy.parent("conditions", condition),
		commonPolicy.parent("actions", groupInfo.boolean(action, true)))))
}

func (m Member) entry() *element {
	return withAttr("uri", string(m.ID), listService.parent("entry",
		when(m.DisplayName != "", resourceLists.text("display-name", m.DisplayName)),
		when(m.Priority > 0, groupInfo.number("user-priority", int(m.Priority))),
		when(m.ReceiveOnly, groupInfo.parent("on-network-recvonly")),
		when(m.Required, groupInfo.parent("on-network-required")),
		when(m.AffiliationRequired, groupInfo.parent("on-network-affiliation-to-group-required")),
		when(m.MultiTalker, groupInfo.parent("multi-talker-allowed"))))
}

func (u User) document(groups []ident.Group, marshal marshaller) []byte {
	const s = userProfile
	var n2 *element
	if u.N2 != nil {
		n2 = s.number("MaxAffiliationsN2", *u.N2)
	}
	profile := s.parent("mcptt-user-profile",
		s.boolean("Status", !u.Disabled),
		s.parent("Common",
			s.parent("MCPTTUserID", s.text("uri-entry", string(u.ID)), when(u.DisplayName != "", s.text("display-name", u.DisplayName))),
			when(u.Organisation != "", s.text("MissionCriticalOrganization", u.Organisation)),
			when(len(u.Callees) > 0 || u.EmergencyCallee != "", u.privateCall()),
			s.optional("MCPTT-group-call",
				when(u.N6 > 0, s.number("MaxSimultaneousCallsN6", u.N6)),
				s.optional("EmergencyCall", s.optional("MCPTTGroupInitiation", dedicated(u.EmergencyGroup))),
				s.optional("ImminentPerilCall", s.optional("MCPTTGroupInitiation", dedicated(u.ImminentPerilGroup))),
				s.optional("EmergencyAlert", dedicated(u.AlertGroup)))),
		s.parent("OnNetwork", entries(s, "MCPTTGroupInfo", groups), n2, entries(s, "ImplicitAffiliations", u.Implicit),
			s.optional("PrivateEmergencyAlert", preconfigured(u.AlertCallee)),
			s.optional("anyExt",
				when(len(u.Callers) > 0, s.parent("IncomingPrivateCallList", privateCallURIs(u.Callers)...)),
				when(len(u.Steered) > 0, entries(s, "RemoteGroupSelectionURIList", u.Steered)),
				when(len(u.Aliases) > 0, entries(s, "FunctionalAliasList", u.Aliases)),
				when(u.MaxAuthorizations > 0, s.number("user-max-simultaneous-authorizations", int(u.MaxAuthorizations))))),
		when(u.Rights != Rights{}, u.Rights.ruleset()))
	return marshal(withAttr("user-profile-index", "0", withAttr("XUI-URI", string(u.ID), profile)))
}

// privateCall has the list and the ProSe entry even where they say nothing, since the schema requires them.
func (u User) privateCall() *element {
	const s = userProfile
	proSe := s.parent("ProSeUserID-entry", s.text("DiscoveryGroupID", "000000"), s.text("User-Info-ID", "000000000000"))
	return s.parent("PrivateCall",
		s.parent("PrivateCallList", append(privateCallURIs(u.Callees), when(len(u.Callees) == 0, s.parent("anyExt")))...),
		when(u.EmergencyCallee != "", s.parent("EmergencyCall", s.parent("MCPTTPrivateRecipient", preconfigured(u.EmergencyCallee), proSe))))
}

func privateCallURIs(users []ident.User) (list []*element) {
	for _, user := range users {
		list = append(list, userProfile.parent("PrivateCallURI", userProfile.text("uri-entry", string(user))))
	}
	return list
}

func preconfigured(user ident.User) *element {
	return when(user != "", withAttr("entry-info", "UsePreConfigured", userProfile.parent("entry", userProfile.text("uri-entry", string(user)))))
}

func dedicated(group ident.Group) *element {
	return when(group != "", withAttr("entry-info", "DedicatedGroup", userProfile.parent("entry", userProfile.text("uri-entry", string(group)))))
}

func (r Rights) ruleset() *element {
	allow := func(name string, allowed bool) *element { return when(allowed, userProfile.boolean(name, true)) }
	actions := commonPolicy.parent("actions",
		allow("allow-emergency-group-call", r.EmergencyGroupCall),
		allow("allow-cancel-group-emergency", r.CancelGroupEmergency),
		allow("allow-imminent-peril-call", r.ImminentPerilCall),
		allow("allow-cancel-imminent-peril", r.CancelImminentPeril),
		allow("allow-activate-emergency-alert", r.ActivateEmergencyAlert),
		allow("allow-cancel-emergency-alert", r.CancelEmergencyAlert),
		allow("allow-request-affiliated-groups", r.RequestAffiliatedGroups),
		allow("allow-request-to-affiliate-other-users", r.RequestToAffiliateOtherUsers),
		allow("allow-recommend-to-affiliate-other-users", r.RecommendToAffiliateOtherUsers),
		allow("allow-private-call", r.PrivateCall),
		allow("allow-private-call-to-any-user", r.PrivateCallToAnyUser),
		allow("allow-private-call-participation", r.PrivateCallParticipation),
		allow("allow-manual-commencement", r.ManualCommencement),
		allow("allow-automatic-commencement", r.AutomaticCommencement),
		allow("allow-force-auto-answer", r.ForceAutoAnswer),
		allow("allow-emergency-private-call", r.EmergencyPrivateCall),
		allow("allow-cancel-private-emergency-call", r.CancelPrivateEmergencyCall),
		allow("allow-regroup", r.Regroup),
		userProfile.optional("anyExt",
			allow("allow-to-receive-private-call-from-any-user", r.PrivateCallFromAnyUser),
			allow("allow-request-first-to-answer-call", r.FirstToAnswerCall),
			allow("allow-request-remote-initiated-ambient-listening", r.RemoteAmbientListening),
			allow("allow-request-locally-initiated-ambient-listening", r.LocalAmbientListening),
			allow("allow-request-private-call-call-back", r.CallBack),
			allow("allow-cancel-private-call-call-back", r.CancelCallBack),
			allow("allow-request-remote-init-private-call", r.RemotePrivateCall),
			allow("allow-request-remote-init-group-call", r.RemoteGroupCall),
			allow("allow-to-receive-non-acknowledged-users-information", r.ReceiveNonAcknowledgedUsersInformation),
			allow("allow-location-info-when-talking", r.LocationInfoWhenTalking),
			allow("allow-takeover-functional-alias-other-user", r.TakeOverFunctionalAlias),
			allow("allow-query-functional-alias-other-user", r.QueryFunctionalAlias)))
	return commonPolicy.parent("ruleset", withAttr("id", "rights", commonPolicy.parent("rule", actions)))
}

func (f Fleet) configuration() []byte {
	const s = serviceConfig
	var aliases []*element
	for _, alias := range f.Aliases {
		aliases = append(aliases, alias.entry())
	}
	limit := func(name string, d time.Duration) *element { return when(d > 0, s.duration(name, d)) }
	params := s.parent("service-configuration-params", s.parent("on-network",
		s.optional("emergency-call", limit("private-cancel-timeout", f.Private.EmergencyTimeLimit), limit("group-time-limit", f.EmergencyTimeLimit)),
		s.optional("private-call", limit("hang-time", f.Private.HangTime),
			limit("max-duration-with-floor-control", f.Private.MaxDuration), limit("max-duration-without-floor-control", f.Private.MaxDuplexDuration)),
		when(f.Floor.T2 > 0, s.parent("transmit-time", s.duration("time-limit", f.Floor.T2))),
		when(f.Floor.QueueDepth > 0, s.parent("floor-control-queue", s.number("depth", int(f.Floor.QueueDepth)))),
		f.Floor.timersAndCounters(),
		cmp.Or(f.EmergencyPriority, ResourcePriority{Priority: 15}).element("emergency-resource-priority"),
		cmp.Or(f.ImminentPerilPriority, ResourcePriority{Priority: 8}).element("imminent-peril-resource-priority"),
		f.NormalPriority.element("normal-resource-priority"),
		s.optional("anyExt",
			s.optional("functional-alias-list", aliases...),
			when(f.MaxAuthorizations > 0, s.number("max-simultaneous-authorizations", int(f.MaxAuthorizations))))))
	return xmltree.Marshal(s.parent("service-configuration-info", withAttr("domain", "mc.example", params)))
}

func (p ResourcePriority) element(name string) *element {
	const s = serviceConfig
	return s.parent(name,
		s.text("resource-priority-namespace", cmp.Or(p.Namespace, "mcpttp")),
		s.number("resource-priority-priority", int(p.Priority)))
}

func (a Alias) entry() *element {
	const s = serviceConfig
	return s.parent("functional-alias-entry",
		s.text("functional-alias", a.ID),
		when(a.MaxActivations > 0, s.number("max-simultaneous-activations", int(a.MaxActivations))),
		s.boolean("allow-takeover", a.TakeOver),
		entries(s, "mcptt-user-list", a.Users))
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
		s.duration("T55-connect", cmp.Or(f.T55, 2*time.Second)),
		s.duration("T56-disconnect", cmp.Or(f.T56, 2*time.Second)),
		s.number("C7-floor-idle", int(cmp.Or(f.C7, 10))),
		s.number("C17-unmap-group-to-bearer", 3),
		s.number("C20-floor-granted", int(cmp.Or(f.C20, 3))),
		s.number("C55-connect", 3),
		s.number("C56-disconnect", 3))
}
