package noncontrolling

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// request is a request about a constituent group, with the facts that the decision on it rests on.
type request struct {
	tx *stack.ServerTx
	// partner is the other system that it has come from, or nil.
	partner *partners.Partner
	parts   body.Parts
	info    mcinfo.Info
	offer   sdp.Description
	groupID ident.Group
	group   *documents.Group
	service *mcpttv1.ServiceConfiguration
	// keyed is set by affiliatedMember if the caller's floor control is protected.
	keyed bool
}

func (r *request) refuse(err error) {
	r.tx.Refuse(err, slog.String("user", string(r.info.CallingUser)), slog.String("group", string(r.groupID)))
}

func (r *request) nameGroup() (err error) {
	r.groupID, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup)
	return err
}

// aid returns what the controlling function's system may do with our groups. It is known by its address. A request from one
// of our own addresses, such as a border's, may name another system in P-Asserted-Identity.
func (s *Service) aid(r *request) partners.Aid {
	partner := r.partner
	if asserted, _ := sipmsg.ParseURI(r.tx.Request.Address(sipmsg.PAssertedIdentity).URI); partner == nil {
		if r.tx.Request.Method == sipmsg.MESSAGE || asserted.Host == "" || strings.EqualFold(asserted.Host, s.config.Identities.Domain) { // a MESSAGE asserts its user
			return partners.Ordinary
		}
		if partner = s.partners.Named(strings.ToLower(asserted.Host)); partner == nil {
			return partners.None
		}
	}
	return partner.Aid
}

// checkAid is step 4 of 10.1.1.5.2.2 and its twins. A partner controls only its own temporary groups.
func (s *Service) checkAid(r *request, temporary ident.Group, clause refusal.Clause) error {
	switch {
	case s.aid(r) == partners.None:
		return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, clause, "there is no mutual aid with the controlling function's system")
	case r.partner != nil && s.partners.OfGroup(temporary) != r.partner:
		return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, clause, "the temporary group is not one of "+r.partner.Domain())
	}
	return nil
}

// document is the initial processing of 6.3.5.2, for a group that is to be part of a temporary one.
func (s *Service) document(ctx context.Context, id, temporary ident.Group) (*documents.Group, error) {
	const clause = "6.3.5.2"
	switch group, err := s.config.Documents.Group(ctx, id); {
	case errors.Is(err, documents.ErrNotFound):
		return nil, refusal.Warn(sipmsg.NotFound, refusal.NoGroupDocument, clause, string(id)+" has no group document")
	case err != nil:
		return nil, &refusal.Error{Status: sipmsg.NotFound, Warning: refusal.GroupDocumentUnavailable, Clause: clause, Reason: "the group document cannot be fetched", Detail: err}
	case group.GetDisabled():
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.GroupDisabled, clause, string(id)+" has on-network-disabled")
	case group.GetPreconfiguredGroupUseOnly():
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.PreconfiguredGroup, clause, string(id)+" has preconfigured-group-use-only")
	case group.Temporary():
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, clause, "group definition: "+string(id)+" is itself a temporary group")
	case group.GetRegrouped() && group.GetRegroupedInto() != "" && group.GetRegroupedInto() != string(temporary):
		return nil, regrouped(id, group.GetRegroupedInto(), clause)
	default:
		return group, nil
	}
}

func regrouped(id ident.Group, into string, clause refusal.Clause) error {
	return refusal.Warn(sipmsg.Forbidden, refusal.Regrouped, clause, string(id)+" is part of "+into)
}

// gather fetches the documents, and refuses a group that is part of another regroup than this one.
func (s *Service) gather(ctx context.Context, r *request, temporary ident.Group) (err error) {
	if r.group, err = s.document(ctx, r.groupID, temporary); err != nil {
		return err
	}
	mark, err := s.regroups.Mark(ctx, r.groupID)
	if err != nil {
		return focus.StoreDown(err)
	}
	if mark != nil && mark.GetRegroup() != string(temporary) {
		return regrouped(r.groupID, mark.GetRegroup(), "6.3.5.2")
	}
	if r.service, err = s.config.Documents.ServiceConfiguration(ctx); err != nil {
		return refusal.Later("10.1.1.5.2.2 step 1", "the service configuration is unavailable", err)
	}
	return nil
}

// affiliatedMember returns the entry of the request's user, and its affiliated client's arrival.
func (s *Service) affiliatedMember(ctx context.Context, r *request, clause refusal.Clause) (member *mcpttv1.Member, arrived int64, _ error) {
	if member = r.group.Member(r.info.CallingUser); member == nil {
		return nil, 0, refusal.Warn(sipmsg.Forbidden, refusal.NotAMember, "6.3.5.2", "the user is not in the group document's list")
	}
	record, err := s.users.Get(ctx, r.info.CallingUser)
	if err != nil {
		return nil, 0, focus.StoreDown(err)
	}
	clients := record.GetClients()
	if named := users.Client(record, r.info.ClientID); named != nil {
		clients = []*statepb.Client{named}
	}
	for _, c := range clients {
		if users.Affiliated(c, r.groupID, time.Now()) {
			r.keyed = s.directory.Keyed(r.info.CallingUser, c)
			return member, cmp.Or(c.GetArrived()[string(r.groupID)], focus.Affiliating), nil
		}
	}
	return nil, 0, refusal.Warn(sipmsg.Forbidden, refusal.NotAffiliated, clause, "the user is not affiliated to the group")
}

// authorise answers a controlling function that asks whether a user may start its temporary group's call (10.1.1.5.4).
func (s *Service) authorise(ctx context.Context, r *request) error {
	const clause = "10.1.1.5.4"
	if err := r.nameGroup(); err != nil {
		return err
	}
	temporary := r.info.CallingGroup
	if temporary == "" && s.aid(r) != partners.None { // it need not say
		r.partner = nil
	}
	if err := s.checkAid(r, temporary, clause); err != nil {
		return err
	}
	if temporary == "" {
		temporary = s.temporaryOf(ctx, r.groupID)
	}
	if err := s.gather(ctx, r, temporary); err != nil {
		return err
	}
	member, _, err := s.affiliatedMember(ctx, r, clause)
	if err != nil {
		return err
	}
	if may := member.GetPermissions(); !may.GetInitiate() && (!r.group.Chat() || !may.GetJoin()) {
		return refusal.Warn(sipmsg.Forbidden, refusal.MayNotInitiate, clause, "no rule gives the user allow-initiate-conference")
	}
	res := sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.Warning, refusal.AuthorisedForTemporary.Value(s.config.Link.SIP.Agent())).
		Add(sipmsg.PAssertedIdentity, "<"+s.config.Identities.NonControlling+">")
	r.tx.Respond(content.Attach(res, content.Info(mcinfo.Info{RequestURI: string(r.groupID)})))
	return nil
}

// temporaryOf returns the temporary group that a group is known to be part of, or "".
func (s *Service) temporaryOf(ctx context.Context, id ident.Group) ident.Group {
	mark, _ := s.regroups.Mark(ctx, id) // gather reports a failure
	if group, err := s.config.Documents.Group(ctx, id); err == nil {
		return ident.Group(cmp.Or(mark.GetRegroup(), group.GetRegroupedInto()))
	}
	return ""
}
