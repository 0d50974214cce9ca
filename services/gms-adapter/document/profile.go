package document

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// profile reads an <mcptt-user-profile> (TS 24.484 8.3).
func (r *reader) profile(e *xmltree.Element) *Profile {
	const common, groupCall, onNetwork = "Common", "MCPTT-group-call", "OnNetwork"
	p := &mcpttv1.UserProfile{
		Id:                             r.profileOwner(e),
		Enabled:                        r.boolean(r.one(e, "Status"), true),
		MissionCriticalOrganization:    r.one(e, common, "MissionCriticalOrganization").Value(),
		MaxAffiliationsN2:              r.limit(r.one(e, onNetwork, "MaxAffiliationsN2"), 0),
		MaxSimultaneousCallsN6:         r.limit(r.one(e, common, groupCall, "MaxSimultaneousCallsN6"), 1),
		GroupIds:                       r.groupIDs(find(e, onNetwork, "MCPTTGroupInfo", "entry")),
		ImplicitAffiliations:           r.groupIDs(find(e, onNetwork, "ImplicitAffiliations", "entry")),
		DedicatedEmergencyGroupId:      r.dedicatedGroup(find(e, common, groupCall, "EmergencyCall", "MCPTTGroupInitiation", "entry")),
		DedicatedImminentPerilGroupId:  r.dedicatedGroup(find(e, common, groupCall, "ImminentPerilCall", "MCPTTGroupInitiation", "entry")),
		DedicatedEmergencyAlertGroupId: r.dedicatedGroup(find(e, common, groupCall, "EmergencyAlert", "entry")),
		FunctionalAliases:              r.userIDs(find(e, onNetwork, "FunctionalAliasList", "entry")),
		MaxSimultaneousAuthorizations:  r.limit(r.one(e, onNetwork, "user-max-simultaneous-authorizations"), 1),
		PrivateCallList:                r.userIDs(find(e, common, "PrivateCall", "PrivateCallList", "PrivateCallURI")),
		IncomingPrivateCallList:        r.userIDs(slices.Concat(find(e, onNetwork, "IncomingPrivateCallList", "PrivateCallURI"), find(e, onNetwork, "IncomingPrivateCallList", "entry"))),
		RemoteGroupSelectionList:       r.userIDs(find(e, onNetwork, "RemoteGroupSelectionURIList", "entry")),
		EmergencyPrivateRecipient:      r.preconfiguredUser(find(e, common, "PrivateCall", "EmergencyCall", "MCPTTPrivateRecipient", "entry")),
		PrivateAlertRecipient:          r.preconfiguredUser(find(e, onNetwork, "PrivateEmergencyAlert", "entry")),
	}
	if names := find(e, common, "MCPTTUserID", "display-name"); len(names) > 0 {
		p.DisplayName = names[0].Value()
	}
	if index := e.Attr("user-profile-index"); index != "" {
		p.Index = r.numberIn(e, "user-profile-index: ", index, 0, math.MaxUint8)
	}
	p.Permissions = r.userPermissions(e, p.GetId())
	return &Profile{UserProfile: p, Line: e.Line, PreSelected: r.marker(r.one(e, "Pre-selected-indication"))}
}

// profileOwner prefers <MCPTTUserID>, since real profiles put a document's name in XUI-URI.
func (r *reader) profileOwner(profile *xmltree.Element) string {
	if uri := r.one(profile, "Common", "MCPTTUserID", "uri-entry"); uri != nil {
		return r.userID(uri, "", uri.Value())
	}
	return r.userID(profile, "there is no <MCPTTUserID> with a <uri-entry>, and XUI-URI: ", profile.Attr("XUI-URI"))
}

func (r *reader) groupIDs(entries []*xmltree.Element) []string {
	var ids []string
	seen := make(map[string]bool, len(entries))
	for _, entry := range entries {
		uri := r.one(entry, "uri-entry")
		if uri == nil {
			r.fail(entry.Errorf("there is no <uri-entry>"))
		} else if id := r.groupID(uri, "", uri.Value()); !seen[id] {
			seen[id] = true
			ids = append(ids, id)
		}
	}
	return ids
}

// userIDs reads entries that name users or functional aliases, in a <uri-entry> or as their own text.
func (r *reader) userIDs(entries []*xmltree.Element) []string {
	var ids []string
	seen := make(map[string]bool, len(entries))
	for _, entry := range entries {
		uri := cmp.Or(r.one(entry, "uri-entry"), entry)
		if id := r.userID(uri, "", uri.Value()); !seen[id] {
			seen[id] = true
			ids = append(ids, id)
		}
	}
	return ids
}

// dedicatedGroup returns the group to which a right is confined (TS 24.379 6.3.3.1.13), or "".
func (r *reader) dedicatedGroup(entries []*xmltree.Element) string {
	var dedicated []*xmltree.Element
	for _, entry := range entries {
		switch info := entry.Attr("entry-info"); strings.ToLower(info) {
		case "dedicatedgroup":
			dedicated = append(dedicated, entry)
		case "", "usecurrentlyselectedgroup", "usepreconfigured", "locallydetermined":
		default:
			r.fail(entry.Errorf("entry-info: %.40q is none of DedicatedGroup, UseCurrentlySelectedGroup, UsePreConfigured and LocallyDetermined", info))
		}
	}
	ids := r.groupIDs(dedicated)
	if len(ids) == 0 {
		return ""
	}
	if len(ids) > 1 {
		r.fail(dedicated[len(dedicated)-1].Errorf("both %s and %s are the dedicated group", ids[0], ids[1]))
	}
	return ids[0]
}

// preconfiguredUser returns the user to whom a right is confined (TS 24.379 6.3.3.1.13), or "".
func (r *reader) preconfiguredUser(entries []*xmltree.Element) string {
	for i, entry := range entries {
		if strings.EqualFold(entry.Attr("entry-info"), "UsePreConfigured") {
			return r.userIDs(entries[i : i+1])[0]
		}
	}
	return ""
}

func (r *reader) userPermissions(profile *xmltree.Element, user string) *mcpttv1.UserPermissions {
	rules := r.ruleset(profile, []string{user})
	may := func(action string) bool { return rules.grantees(action)[0] }
	return &mcpttv1.UserPermissions{
		EmergencyGroupCall:                     may("allow-emergency-group-call"),
		CancelGroupEmergency:                   may("allow-cancel-group-emergency"),
		ImminentPerilCall:                      may("allow-imminent-peril-call"),
		CancelImminentPeril:                    may("allow-cancel-imminent-peril"),
		ActivateEmergencyAlert:                 may("allow-activate-emergency-alert"),
		CancelEmergencyAlert:                   may("allow-cancel-emergency-alert"),
		RequestAffiliatedGroups:                may("allow-request-affiliated-groups"),
		RequestToAffiliateOtherUsers:           may("allow-request-to-affiliate-other-users"),
		RecommendToAffiliateOtherUsers:         may("allow-recommend-to-affiliate-other-users"),
		ReceiveNonAcknowledgedUsersInformation: may("allow-to-receive-non-acknowledged-users-information"),
		LocationInfoWhenTalking:                may("allow-location-info-when-talking"),
		TakeOverFunctionalAlias:                may("allow-takeover-functional-alias-other-user"),
		QueryFunctionalAlias:                   may("allow-query-functional-alias-other-user"),
		PrivateCall:                            may("allow-private-call"),
		PrivateCallToAnyUser:                   may("allow-private-call-to-any-user"),
		PrivateCallParticipation:               may("allow-private-call-participation"),
		ManualCommencement:                     may("allow-manual-commencement"),
		AutomaticCommencement:                  may("allow-automatic-commencement"),
		ForceAutoAnswer:                        may("allow-force-auto-answer"),
		EmergencyPrivateCall:                   may("allow-emergency-private-call"),
		CancelPrivateEmergencyCall:             may("allow-cancel-private-emergency-call"),
		PrivateCallFromAnyUser:                 may("allow-to-receive-private-call-from-any-user"),
		FirstToAnswerCall:                      may("allow-request-first-to-answer-call"),
		RemoteAmbientListening:                 may("allow-request-remote-initiated-ambient-listening"),
		LocalAmbientListening:                  may("allow-request-locally-initiated-ambient-listening"),
		CallBack:                               may("allow-request-private-call-call-back"),
		CancelCallBack:                         may("allow-cancel-private-call-call-back"),
		RemotePrivateCall:                      may("allow-request-remote-init-private-call"),
		RemoteGroupCall:                        may("allow-request-remote-init-group-call"),
		Regroup:                                may("allow-regroup"),
	}
}
