package document

import (
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	defaultHangTimer = 30 * time.Second
	defaultTNG1      = 5 * time.Second
	defaultTalkers   = 2

	tng1Element   = "on-network-timeout-for-acknowledgement-of-required-members"
	actionElement = "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members"
)

func (r *reader) groups(root *xmltree.Element) []Group {
	var groups []Group
	for _, e := range root.All("list-service") {
		if r.servesMCPTT(e) {
			groups = append(groups, r.group(e))
		}
	}
	if root.Child("list-service") == nil {
		r.fail(root.Errorf("there is no <list-service>"))
	}
	return groups
}

// group reads a <list-service> (TS 24.481 7.2). Three elements also have an
// older name without "on-network-", which TS 24.379 and the OMA schema still use.
func (r *reader) group(e *xmltree.Element) Group {
	one := func(name string) *xmltree.Element { return r.one(e, name) }
	either := func(name string) *xmltree.Element { return cmp.Or(one("on-network-"+name), one(name)) }
	id := r.groupID(e, "uri: ", e.Attr("uri"))
	members, memberLines := r.members(e)
	g := &mcpttv1.Group{
		Id:                               id,
		DisplayName:                      e.Child("display-name").Value(),
		Type:                             mcpttv1.GroupType_GROUP_TYPE_CHAT,
		Disabled:                         r.marker(either("disabled")),
		PreconfiguredGroupUseOnly:        r.boolean(one("preconfigured-group-use-only"), false),
		Members:                          members,
		MaxParticipantCount:              r.limit(either("max-participant-count"), 0),
		HangTimer:                        r.timer(one("on-network-hang-timer"), defaultHangTimer),
		MaximumDuration:                  r.optionalTimer(one("on-network-maximum-duration")),
		MinimumNumberToStart:             r.number(one("on-network-minimum-number-to-start"), 0, math.MaxUint16, 0),
		MinimumNumberOfAffiliatedMembers: r.number(one("on-network-minimum-number-of-affiliated-members"), 0, math.MaxUint32, 0),
		RequiredMembersTimeout:           r.duration(one(tng1Element), defaultTNG1),
		RequiredMembersAction:            r.requiredMembersAction(one(actionElement)),
		ProtectMedia:                     r.boolean(one("protect-media"), true),
		ProtectFloorControlSignalling:    r.boolean(one("protect-floor-control-signalling"), true),
		AudioCutIn:                       r.boolean(one("mcptt-on-network-audio-cut-in"), false),
		MultiTalkerControl:               r.boolean(one("multi-talker-control"), false),
		MaxSimultaneousTalkers:           r.number(one("max-number-simultaneous-talkers"), 1, math.MaxUint32, defaultTalkers),
	}
	if r.boolean(either("invite-members"), false) {
		g.Type = mcpttv1.GroupType_GROUP_TYPE_PREARRANGED
	}
	if !g.GetMultiTalkerControl() {
		g.MaxSimultaneousTalkers = 1
	}
	doc := Group{Group: g, Line: e.Line, MemberLines: memberLines}
	g.ConstituentGroupIds, doc.ConstituentLines = r.constituents(e, g.GetId())
	g.Regrouped, g.RegroupedInto = r.regrouped(e, g.GetId())
	g.DefaultPermissions = r.permitMembers(e, g.GetMembers())
	return doc
}

func (r *reader) constituents(group *xmltree.Element, own string) (ids []string, lines map[string]int) {
	lines = map[string]int{}
	for _, e := range find(group, "on-network-temporary", "constituent-MCPTT-group-IDs", "constituent-MCPTT-group-ID") {
		switch id := r.groupID(e, "", e.Value()); {
		case id == "" || lines[id] != 0:
		case id == own:
			r.fail(e.Errorf("%s cannot be a constituent of itself", id))
		default:
			lines[id], ids = e.Line, append(ids, id)
		}
	}
	if e := r.one(group, "on-network-temporary"); e != nil && len(ids) == 0 {
		r.warn(e.Errorf("it names no other group in a <constituent-MCPTT-group-ID>, so the group is not a temporary one"))
	}
	return ids, lines
}

func (r *reader) regrouped(group *xmltree.Element, own string) (regrouped bool, into string) {
	const attribute = "temporary-MCPTT-group-ID"
	e := r.one(group, "on-network-regrouped")
	if regrouped = r.marker(e); !regrouped || e.Attr(attribute) == "" {
		return regrouped, ""
	}
	if into = r.groupID(e, attribute+": ", e.Attr(attribute)); into == own && into != "" {
		r.fail(e.Errorf("%s cannot be regrouped into itself", into))
	}
	return true, into
}

func (r *reader) requiredMembersAction(e *xmltree.Element) mcpttv1.RequiredMembersAction {
	if strings.EqualFold(e.Value(), "abandon") {
		return mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_ABANDON
	}
	if e != nil && !strings.EqualFold(e.Value(), "proceed") {
		r.fail(e.Errorf("%.40q is neither proceed nor abandon", e.Value()))
	}
	return mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_PROCEED
}

func (r *reader) members(group *xmltree.Element) ([]*mcpttv1.Member, map[string]int) {
	for _, name := range []string{"external", "entry-ref", "list"} {
		for _, e := range find(group, "list", name) {
			r.warn(e.Errorf("it adds no members: give each an <entry> in the group's own <list>"))
		}
	}
	entries := find(group, "list", "entry")
	if len(entries) > MaxMembers {
		r.fail(group.Errorf("%d members are more than the limit of %d", len(entries), MaxMembers))
		return nil, nil
	}
	members := make([]*mcpttv1.Member, 0, len(entries))
	lines := make(map[string]int, len(entries))
	for _, e := range entries {
		member := r.member(e)
		id := member.GetUserId()
		if line, repeated := lines[id]; repeated && id != "" {
			r.fail(e.Errorf("%s is already a member, on line %d", id, line))
		}
		lines[id] = e.Line
		members = append(members, member)
	}
	return members, lines
}

func (r *reader) member(e *xmltree.Element) *mcpttv1.Member {
	return &mcpttv1.Member{
		UserId:              r.userID(e, "uri: ", e.Attr("uri")),
		DisplayName:         e.Child("display-name").Value(),
		UserPriority:        r.number(r.one(e, "user-priority"), 0, math.MaxUint8, 0),
		Required:            r.marker(r.one(e, "on-network-required")),
		ReceiveOnly:         r.marker(r.one(e, "on-network-recvonly")),
		AffiliationRequired: r.marker(r.one(e, "on-network-affiliation-to-group-required")),
		ParticipantType:     r.one(e, "participant-type").Value(),
		MultiTalkerAllowed:  r.marker(r.one(e, "multi-talker-allowed")),
	}
}

// permitMembers gives each member its permissions, and returns those of a member whom no rule names.
func (r *reader) permitMembers(group *xmltree.Element, members []*mcpttv1.Member) *mcpttv1.MemberPermissions {
	users := make([]string, len(members)+1) // the last has neither identity nor domain
	for i, member := range members {
		users[i] = member.GetUserId()
	}
	rules := r.ruleset(group, users)
	initiate := rules.grantees("allow-initiate-conference")
	join := rules.grantees("join-handling")
	emergencyCall := rules.grantees("allow-MCPTT-emergency-call")
	imminentPeril := rules.grantees("allow-imminent-peril-call")
	alert := rules.grantees("allow-MCPTT-emergency-alert")
	conferenceState := rules.grantees("on-network-allow-conference-state")
	permissions := func(i int) *mcpttv1.MemberPermissions {
		return &mcpttv1.MemberPermissions{
			Initiate:          initiate[i],
			Join:              join[i],
			EmergencyCall:     emergencyCall[i],
			ImminentPerilCall: imminentPeril[i],
			EmergencyAlert:    alert[i],
			ConferenceState:   conferenceState[i],
		}
	}
	for i, member := range members {
		member.Permissions = permissions(i)
	}
	return permissions(len(members))
}
