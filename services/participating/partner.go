package participating

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// withAddressee has serve run where the client is that a request from another function is for, or here with nil if there is none.
// Our own functions know the replica; a partner's reach any.
func (s *Service) withAddressee(ctx context.Context, r *request, serve func(*device) error) error {
	d := s.addressee(r)
	if forwarded, _ := r.tx.Forwarded(); d != nil || forwarded || r.partner == nil {
		return serve(d)
	}
	record, err := s.records.Get(ctx, r.user)
	if err != nil {
		return refusal.Later("10.1.1.3.2 step 1", "the store is unavailable", err)
	}
	named, _ := uriParameter(r.tx.Request, sipmsg.ClientParameter)
	for _, c := range slices.Backward(record.GetClients()) {
		if holder, live := s.roster.Named(roster.Participating, c.GetReplica()); live && c.GetReplica() != s.replica && (named == "" || named == c.GetId()) {
			s.config.Link.SIP.Forward(r.tx, []transport.Flow{s.config.Link.FlowTo(holder)}, func(bool) error {
				return refusal.Later("10.1.1.3.2 step 1", "the user's replica cannot be reached", nil)
			})
			return nil
		}
	}
	return serve(nil)
}

// checkPartner refuses what a partner's function may not ask of one of our clients.
func (s *Service) checkPartner(ctx context.Context, r *request, d *device) error {
	const clause = "RFC 3325 2"
	if r.partner == nil {
		return nil
	}
	trusted := r.partner.Aid == partners.Trusted
	if personal := r.info.SessionType.Personal() || r.info.Asked() != ""; personal {
		if opensMicrophone := r.info.SessionType == mcinfo.AmbientListeningSession || r.info.RequestType.Commands(); opensMicrophone && !trusted {
			return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, clause, "access policy: this needs trusted mutual aid")
		}
		if answerMode(r.tx.Request, sipmsg.PrivAnswerMode) == auto && !trusted {
			return refusal.Warn(sipmsg.Forbidden, refusal.MayNotForceAnswer, clause, "a forced answer needs trusted mutual aid")
		}
		return rights.Asserted(s.partners, r.partner, r.info.CallingUser)
	}
	called, through := r.info.CallingGroup, cmp.Or(r.info.AssociatedGroup, r.info.CallingGroup)
	controls := s.partners.OfGroup(called) == r.partner && (trusted || s.foreign(through) && knowsGroupRegroup(d, called))
	if s.partners.OfGroup(through) != r.partner && !controls {
		return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, clause, "the group is not one of "+r.partner.Domain())
	}
	if err := s.checkTemporary(ctx, d, r.partner, called, through); err != nil {
		return err
	}
	if r.tx.Request.Method == sipmsg.INVITE && !users.Affiliated(d.binding.Load(), through, time.Now()) {
		if s.foreign(through) { // the partner has missed the change
			s.abroad.changed(d.user.id, through)
		}
		return refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.NotAffiliated, "10.1.1.3.2", "the client is not affiliated to the group")
	}
	if rights.Asserted(s.partners, r.partner, r.info.CallingUser) != nil && !s.takesPart(ctx, r.info.CallingUser, r.partner, called) {
		r.info.CallingUser, r.info.FunctionalAlias = "", ""
	}
	return nil
}

// takesPart reports whether a user of ours could be calling in a partner's group, so that the partner may name it.
func (s *Service) takesPart(ctx context.Context, id ident.User, partner *partners.Partner, called ident.Group) bool {
	record, err := s.records.Get(ctx, id)
	return err == nil && slices.ContainsFunc(record.GetClients(), func(c *statepb.Client) bool {
		return users.Regroup(c, called) != nil && s.partners.OfGroup(called) == partner || slices.ContainsFunc(users.GroupsOf(c), func(group ident.Group) bool { return s.partners.OfGroup(group) == partner })
	})
}

func knowsGroupRegroup(d *device, id ident.Group) bool {
	binding := d.binding.Load()
	return users.Regroup(binding, id) != nil && !slices.Contains(users.GroupsOf(binding), id)
}

// checkTemporary lets a partner name another system's temporary group only if the constituent is known to be part of it.
// It could otherwise displace a client's call of any group, or raise an alert in that.
func (s *Service) checkTemporary(ctx context.Context, d *device, partner *partners.Partner, temporary, constituent ident.Group) error {
	if s.partners.OfGroup(temporary) == partner {
		return nil
	}
	parts, known, err := s.constituentsOf(ctx, temporary)
	if err != nil || slices.Contains(parts, string(constituent)) || !known && knowsGroupRegroup(d, temporary) {
		return err
	}
	return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, "RFC 3325 2", "the group is not part of "+string(temporary))
}

// constituentsOf returns what a group or a standing regroup is made of. That is not known of one which another vendor or system controls.
func (s *Service) constituentsOf(ctx context.Context, id ident.Group) (parts []string, known bool, err error) {
	if s.foreign(id) {
		return nil, false, nil
	}
	if group, err := s.config.Documents.Group(ctx, id); err == nil {
		return group.GetConstituentGroupIds(), true, nil
	} else if !errors.Is(err, documents.ErrNotFound) {
		return nil, false, refusal.Later("10.1.1.3.2 step 1", "the group document is unavailable", err)
	}
	record, err := regroups.Records{Store: s.config.Store}.Get(ctx, id)
	if err != nil {
		return nil, false, refusal.Later("10.1.1.3.2 step 1", "the store is unavailable", err)
	}
	if regroups.Counts(record) {
		return record.GetGroups(), true, nil
	}
	return nil, s.config.Controlling == "", nil
}
