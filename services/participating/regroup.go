package participating

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating/rules"
)

const (
	noticeClause = "16.2.2.4"
	// maxListedUsers keeps a client's notice of a user regroup within a datagram. A longer list names the client's user alone.
	maxListedUsers = 100
)

// regroup passes on a client's request to create or remove a regroup (16.2.2.2, 16.2.2.3).
func (s *Service) regroup(ctx context.Context, r *request, data []byte) error {
	const clause = "16.2.2.2"
	notice, err := regroup.Parse(data)
	if err != nil {
		return refusal.Malformed(err)
	}
	r.group = notice.ID
	profile, err := s.currentProfile(ctx, r.sender.user.id, clause)
	if err == nil {
		err = rights.MayRegroup(profile, notice.Action)
	}
	if err != nil {
		return err
	}
	to, err := s.routeTo(ctx, s.partners.OfGroup(notice.ID), string(notice.ID), clause)
	if err != nil {
		return err
	}
	req := s.onBehalfOf(ctx, r, sipmsg.MESSAGE, to.psi, body.Parts{notice.Part()}).Copy(r.tx.Request, sipmsg.AcceptContact, sipmsg.RejectContact)
	s.toControlling(r, req, to, s.responseForClient)
	return nil
}

// takeNotice serves another function's MESSAGE about a regroup (16.2.2.4, 16.2.2.5). It is stored for each client, since
// any replica may get it, and only one holds a client's flow. A copy that names a client goes to that one whatever it was told.
func (s *Service) takeNotice(ctx context.Context, r *request, data []byte) error {
	notice, err := regroup.Parse(data)
	if err != nil {
		return refusal.Malformed(err)
	}
	r.group = notice.ID
	if err := s.checkNotice(r, notice); err != nil {
		return err
	}
	if heeded, err := s.agreesWithRecord(ctx, r, notice); !heeded {
		if err == nil {
			r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
		}
		return err
	}
	// A partner may pass on the name of the regroup's creator, who is in the system that controls it.
	if by := s.partners.OfUser(r.info.CallingUser); r.partner != nil && by != r.partner && by != s.partners.OfGroup(notice.ID) {
		r.info.CallingUser = ""
	}
	_, copied := uriParameter(r.tx.Request, sipmsg.ClientParameter)
	if copied && len(notice.Users) == 1 {
		r.user = notice.Users[0]
		return s.withAddressee(ctx, r, func(d *device) error {
			if d == nil {
				return refusal.New(sipmsg.NotFound, noticeClause, "the user is not signed on")
			}
			if err := s.update(ctx, r.user, change{edit: func(record *statepb.User, _ time.Time) error {
				rules.RegroupCopied(users.Client(record, d.id), notice)
				return nil
			}}); err != nil {
				return err
			}
			return s.toClient(r.tx, d, s.noticeMessage(d, noticeFor(r, notice, r.user)))
		})
	}
	updates, concerning := work.Parallel(), notice
	if r.partner != nil { // it speaks only to the members of its own groups
		concerning.Groups = slices.DeleteFunc(slices.Clone(notice.Groups), func(group ident.Group) bool { return s.partners.OfGroup(group) != r.partner })
	}
	marked := s.stillMarked(ctx, r, notice)
	err = s.records.Each(ctx, notice.Users, func(record *statepb.User) { // most of a removal's users were never told
		if slices.ContainsFunc(marked, func(group ident.Group) bool { return users.Groups(record)[group] }) {
			return
		}
		id := ident.User(record.GetId())
		updates.Go(func() error {
			stored := noticeFor(r, notice, id)
			return s.update(ctx, id, change{edit: func(record *statepb.User, now time.Time) error {
				rules.Regroup(record, concerning, stored, now)
				return nil
			}})
		})
	})
	if err = cmp.Or(updates.Wait(), err); err != nil {
		return refusal.Later(noticeClause, "the store is unavailable", err)
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	return nil
}

// stillMarked returns our groups that are still part of a regroup of whose removal a partner tells. Their members are left to
// our non-controlling function's own notice. Until that, it would take one who has forgotten the regroup for a latecomer, and tell it again.
func (s *Service) stillMarked(ctx context.Context, r *request, notice regroup.Notice) []ident.Group {
	if r.partner == nil || notice.Action != regroup.Remove {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(notice.Groups), func(group ident.Group) bool {
		if s.partners.OfGroup(group) != nil {
			return true
		}
		mark, _ := regroups.Records{Store: s.config.Store}.Mark(ctx, group) // without it, the partner's notice counts
		return mark.GetRegroup() != string(notice.ID)
	})
}

// checkNotice lets a partner speak of its own user regroups, if there is mutual aid, and of its own groups in anybody's.
func (s *Service) checkNotice(r *request, notice regroup.Notice) error {
	theirs := func(group ident.Group) bool { return s.partners.OfGroup(group) == r.partner }
	if r.partner == nil || slices.ContainsFunc(notice.Groups, theirs) || len(notice.Groups) == 0 && theirs(notice.ID) && r.partner.Aid != partners.None {
		return nil
	}
	return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, noticeClause, "the regroup has no group of "+r.partner.Domain()+", or there is no mutual aid")
}

// agreesWithRecord holds a partner's notice about a URI of ours to what is stored. The removal of a regroup that stands
// is not refused, since the partner may have freed its own groups, but no client is told.
func (s *Service) agreesWithRecord(ctx context.Context, r *request, notice regroup.Notice) (bool, error) {
	if r.partner == nil {
		return true, nil
	}
	parts, known, err := s.constituentsOf(ctx, notice.ID)
	switch {
	case err != nil || !known:
		return err == nil, err
	case notice.Action == regroup.Remove:
		return len(parts) == 0, nil
	case slices.ContainsFunc(notice.Groups, func(group ident.Group) bool {
		return s.partners.OfGroup(group) == r.partner && !slices.Contains(parts, string(group))
	}):
		return false, refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, noticeClause, "no regroup of this system has that URI and those groups")
	}
	return true, nil
}

// noticeFor returns what one user is sent. A group regroup's notice does not say who else is in it.
func noticeFor(r *request, notice regroup.Notice, user ident.User) *statepb.Notice {
	if len(notice.Groups) > 0 {
		notice.Users = nil
	} else if len(notice.Users) > maxListedUsers {
		notice.Users = []ident.User{user}
	}
	return &statepb.Notice{Info: mcinfo.Info{RequestURI: string(user), CallingUser: r.info.CallingUser}.Marshal(), Regroup: notice.Marshal()}
}

func (s *Service) noticeMessage(d *device, notice *statepb.Notice) *sipmsg.Message {
	binding := d.binding.Load()
	req := sipmsg.NewRequest(sipmsg.MESSAGE, targetOf(binding)).AddAcceptContact().Add(sipmsg.PAssertedService, sipmsg.ICSI).
		Add(sipmsg.PAssertedIdentity, "<"+s.config.Identities.Participating+">").Add(sipmsg.To, "<"+binding.GetPublicIdentity()+">")
	return content.Attach(req, body.Part{Type: body.Info, Data: notice.GetInfo()}, body.Part{Type: body.Regroup, Data: notice.GetRegroup()})
}

// reaches reports whether this replica can send to a client now.
func (u *user) reaches(c *statepb.Client) bool {
	d := u.service.registry.device(u.id, ident.Client(c.GetId()))
	if d == nil || c.GetReplica() != u.service.replica {
		return false
	}
	flow, reachable := u.service.registry.flowOf(d)
	return reachable && flow == c.GetFlow().Value()
}

func (u *user) tellOfRegroup(notice rules.RegroupNotice) {
	s := u.service
	if d := s.registry.device(u.id, notice.Client); d != nil {
		flow, _ := s.registry.flowOf(d)
		message, binding := s.noticeMessage(d, notice.Notice).Set(sipmsg.To, ""), d.binding.Load()
		req := stack.NewDialog(s.config.Identities.Participating, binding.GetPublicIdentity(), message.URI, "", flow).Request(sipmsg.MESSAGE)
		req.Headers, req.Body = append(req.Headers, message.Headers...), message.Body
		s.metrics.notices.Inc()
		s.towards(d).Send(req, flow, nil)
	}
}
