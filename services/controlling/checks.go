package controlling

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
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
		{"10.1.1.4.2 step 5 a", hasGroupDocument},
		{"6.3.5.2", groupIsEnabled},
		{"6.3.5.2", isMember},
		{"6.3.5.2", matchesGroupType},
		{"6.3.5.2", groupTakesCalls},
	}
	priorityChecks = []step{
		{"10.1.1.4.2 steps 10 and 11", isOrdinaryCall},
		{"10.1.1.4.2 step 12", hasOrdinaryPriority},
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

func hasFeatureTags(r *request) *refusal.Error {
	return unless(r.tagged, sipmsg.Forbidden, 0, "Accept-Contact lacks the g.3gpp.mcptt or the g.3gpp.icsi-ref feature tag")
}

func hasGroupDocument(r *request) *refusal.Error {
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

func matchesGroupType(r *request) *refusal.Error {
	chatGroup := r.group.GetType() == mcpttv1.GroupType_GROUP_TYPE_CHAT
	switch {
	case r.info.SessionType == mcinfo.Prearranged:
		return unless(!chatGroup, sipmsg.NotFound, refusal.GroupIsChat, "the group document lacks on-network-invite-members")
	case chatGroup:
		return unless(false, sipmsg.Forbidden, refusal.NotAllowed, "lack of support for chat groups")
	}
	return unless(false, sipmsg.NotFound, refusal.GroupIsPrearranged, "the group document has on-network-invite-members")
}

func groupTakesCalls(r *request) *refusal.Error {
	return unless(!r.group.GetPreconfiguredGroupUseOnly(), sipmsg.Forbidden, refusal.PreconfiguredGroup, "the group document has preconfigured-group-use-only")
}

// isOrdinaryCall refuses a priority call, which must not go ahead as an ordinary one without its caller knowing.
func isOrdinaryCall(r *request) *refusal.Error {
	var denied mcinfo.Info
	switch {
	case r.info.Emergency == mcinfo.True:
		denied.Emergency, denied.Alert = mcinfo.False, mcinfo.False
	case r.info.ImminentPeril == mcinfo.True:
		denied.ImminentPeril = mcinfo.False
	default:
		return nil
	}
	return unless(false, sipmsg.Forbidden, 0, "emergency and imminent peril calls are not supported").WithBody(body.Parts{content.Info(denied)}.Marshal())
}

func hasOrdinaryPriority(r *request) *refusal.Error {
	for _, raised := range []*mcpttv1.ResourcePriority{r.service.GetEmergencyResourcePriority(), r.service.GetImminentPerilResourcePriority()} {
		value := priorityValue(raised)
		if value != priorityValue(r.service.GetNormalResourcePriority()) && slices.ContainsFunc(r.priorities, func(p string) bool { return strings.EqualFold(p, value) }) {
			return unless(false, sipmsg.Forbidden, 0, "Resource-Priority "+value+" is for emergency and imminent peril calls")
		}
	}
	return nil
}

func priorityValue(p *mcpttv1.ResourcePriority) string {
	return fmt.Sprintf("%s.%d", p.GetNamespace(), p.GetPriority())
}

func isAffiliated(r *request) *refusal.Error {
	return unless(r.affiliated, sipmsg.Forbidden, refusal.NotAffiliated, "the client is not affiliated to the group")
}

func mayInitiate(r *request) *refusal.Error {
	return unless(r.member().GetPermissions().GetInitiate(), sipmsg.Forbidden, refusal.MayNotInitiate, "no rule gives the user allow-initiate-conference")
}

func mayJoin(r *request) *refusal.Error {
	return unless(r.member().GetPermissions().GetJoin(), sipmsg.Forbidden, refusal.MayNotJoin, "no rule gives the user join-handling")
}
