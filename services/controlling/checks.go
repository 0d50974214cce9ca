package controlling

import (
	"cmp"
	"errors"
	"strings"

	"github.com/mcptt/mcptt/internal/focus"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// step is one check, under the clause that asks for it.
type step struct {
	clause refusal.Clause
	check  func(*request) *refusal.Error
}

// The steps of 10.1.1.4.2, in its order.
var (
	requestChecks = []step{
		{"10.1.1.4.2 step 2", hasFloorControl},
		{"10.1.1.4.2 step 3", hasFeatureTags},
		{"10.1.1.4.2 step 4", hasValidIndications},
		{"10.1.1.4.2 step 6 b", isNoRemovedRegroup},
		{"10.1.1.4.2 step 5 a", hasGroupDocument},
		{"6.3.5.2", groupIsEnabled},
		{"6.3.5.2", groupTakesCalls},
		{"6.3.3.1.13.7", isAuthorisedAbroad},
		{"6.3.5.2", isMember},
		{"6.3.5.2", matchesGroupType},
		{"10.1.1.4.2 step 5 b", isNotRegrouped},
	}
	priorityChecks = []step{
		{"10.1.1.4.2 step 2", isProtected},
		{"10.1.1.4.2 steps 10 and 11", mayAskForPriority},
		{"10.1.1.4.2 step 12", hasFittingPriority},
	}
	initiateChecks = []step{
		{"10.1.1.4.2 step 14 a", isAffiliated},
		{"10.1.1.4.2 step 14 b", mayInitiate},
	}
	joinChecks = []step{
		{"10.1.1.4.2 step 15 a", isAffiliated},
		{"10.1.1.4.2 step 15 b", mayJoin},
	}
)

// The steps of the other requests about a group.
var (
	reinviteChecks = []step{
		{"10.1.1.4.7", hasValidIndications},
		{"10.1.1.4.7", mayAskForPriority},
		{"10.1.1.4.7", hasFittingPriority},
	}
	messageChecks = []step{
		{"12.1.3", hasFeatureTags},
		{"12.1.3", hasGroupDocument},
		{"6.3.5.2", groupIsEnabled},
		{"6.3.5.2", isMember},
		{"12.1.3", groupTakesAlerts},
	}
	subscribeChecks = []step{
		{"10.1.3.4.1", hasGroupDocument},
		{"10.1.3.4.1", mayWatch},
	}
)

// pass returns the refusal of the first step that fails.
func (r *request) pass(steps []step) error {
	for _, s := range steps {
		if refused := s.check(r); refused != nil {
			refused.Clause = s.clause
			return refused
		}
	}
	return nil
}

func unless(ok bool, status sipmsg.Status, warning refusal.Warning, reason string) *refusal.Error {
	if ok {
		return nil
	}
	return &refusal.Error{Status: status, Warning: warning, Reason: reason}
}

func hasFloorControl(r *request) *refusal.Error {
	return unless(r.offer.Floor != nil, sipmsg.NotAcceptableHere, 0, "a group call needs floor control: m=application ... udp MCPTT")
}

func isProtected(r *request) *refusal.Error {
	if !r.strict {
		return nil
	}
	return focus.CheckProtection(r.group, r.offer, r.keyed)
}

// AllowsPlain implements focus.Conformer.
func (c *call) AllowsPlain() bool { return c.service.config.Policy.AllowPlain }

func hasFeatureTags(r *request) *refusal.Error {
	return unless(r.tagged, sipmsg.Forbidden, 0, "Accept-Contact lacks the g.3gpp.mcptt or the g.3gpp.icsi-ref feature tag")
}

func isNoRemovedRegroup(r *request) *refusal.Error {
	return unless(!errors.Is(r.groupErr, errNoRegroup), sipmsg.NotFound, refusal.NoSuchRegroup, "the regroup has been removed")
}

func hasGroupDocument(r *request) *refusal.Error {
	if refused := isNoRemovedRegroup(r); refused != nil {
		return refused
	}
	if refused, is := errors.AsType[*refusal.Error](r.groupErr); is {
		return refused
	}
	if r.groupErr == nil || errors.Is(r.groupErr, documents.ErrNotFound) {
		return unless(r.groupErr == nil, sipmsg.NotFound, refusal.NoGroupDocument, "there is no group document")
	}
	return &refusal.Error{Status: sipmsg.NotFound, Warning: refusal.GroupDocumentUnavailable, Reason: "the group document cannot be fetched", Detail: r.groupErr}
}

func groupIsEnabled(r *request) *refusal.Error {
	return unless(!r.group.GetDisabled(), sipmsg.Forbidden, refusal.GroupDisabled, "the group document has on-network-disabled")
}

func isMember(r *request) *refusal.Error {
	return unless(r.member() != nil, sipmsg.Forbidden, refusal.NotAMember, "the user is not in the group document's list")
}

func isAuthorisedAbroad(r *request) *refusal.Error {
	return unless(!r.asked || r.member() != nil, sipmsg.Forbidden, refusal.MayNotInitiate, "no constituent group's non-controlling function has authorised the user")
}

func isNotRegrouped(r *request) *refusal.Error {
	return unless(r.mark == nil && !r.group.GetRegrouped(), sipmsg.Forbidden, refusal.Regrouped, "the group is part of "+cmp.Or(r.mark.GetRegroup(), r.group.GetRegroupedInto(), "a temporary group"))
}

// matchesGroupType takes either kind for a temporary group or regroup, since a caller may know only its own group's.
func matchesGroupType(r *request) *refusal.Error {
	if r.group.Temporary() || r.group.OfUsers {
		return nil
	}
	if r.group.Chat() {
		return unless(r.info.SessionType == mcinfo.Chat, sipmsg.NotFound, refusal.GroupIsChat, "the group document lacks on-network-invite-members")
	}
	return unless(r.info.SessionType == mcinfo.Prearranged, sipmsg.NotFound, refusal.GroupIsPrearranged, "the group document has on-network-invite-members")
}

func groupTakesAlerts(r *request) *refusal.Error {
	return unless(!r.group.GetPreconfiguredGroupUseOnly(), sipmsg.Forbidden, refusal.PreconfiguredAlert, "the group document has preconfigured-group-use-only")
}

func groupTakesCalls(r *request) *refusal.Error {
	return unless(!r.group.GetPreconfiguredGroupUseOnly(), sipmsg.Forbidden, refusal.PreconfiguredGroup, "the group document has preconfigured-group-use-only")
}

func hasValidIndications(r *request) *refusal.Error { return rights.Validate(r.info) }

func mayAskForPriority(r *request) *refusal.Error { return r.emergency().Authorise(r.state) }

func hasFittingPriority(r *request) *refusal.Error {
	return checkPriority(r, focus.PriorityValues(r.service))
}

// checkPriority refuses a class's Resource-Priority unless the request has that class's indication, or the group is in that class.
func checkPriority(r *request, values []string) *refusal.Error {
	indicated := map[statepb.Class]bool{emergency.Emergency: r.info.Emergency != mcinfo.Absent, emergency.ImminentPeril: r.info.ImminentPeril != mcinfo.Absent}
	if r.kind == emergency.Invite {
		indicated[emergency.Emergency], indicated[emergency.ImminentPeril] = r.info.Emergency == mcinfo.True, r.info.ImminentPeril == mcinfo.True
	}
	for _, asked := range r.priorities {
		named, fits := false, false
		for i, value := range values { // two classes may have one value
			class, same := statepb.Class(i), strings.EqualFold(asked, value)
			named, fits = named || same, fits || same && (class == emergency.Normal || indicated[class] || r.state.GetClass() == class)
		}
		if named && !fits {
			return unless(false, sipmsg.Forbidden, 0, "Resource-Priority "+strings.ToLower(asked)+" is for emergency and imminent peril calls")
		}
	}
	return nil
}

// isAffiliated lets an authorised priority call pass, since that affiliates its caller (steps 14 c and 15 e).
func isAffiliated(r *request) *refusal.Error {
	return unless(r.affiliated || r.rights.PriorityCall(r.info), sipmsg.Forbidden, refusal.NotAffiliated, "the client is not affiliated to the group")
}

// mayInitiate asks no more of the first member of a chat than of the others.
func mayInitiate(r *request) *refusal.Error {
	if r.group.Chat() {
		return mayJoin(r)
	}
	return unless(r.member().GetPermissions().GetInitiate(), sipmsg.Forbidden, refusal.MayNotInitiate, "no rule gives the user allow-initiate-conference")
}

func mayJoin(r *request) *refusal.Error {
	warning := refusal.MayNotJoin
	if r.group.Chat() {
		warning = refusal.MayNotJoinChat
	}
	return unless(r.member().GetPermissions().GetJoin(), sipmsg.Forbidden, warning, "no rule gives the user join-handling")
}

func mayWatch(r *request) *refusal.Error {
	return unless(r.member().GetPermissions().GetConferenceState(), sipmsg.Forbidden, refusal.MayNotWatch, "no rule gives the user on-network-allow-conference-state")
}
