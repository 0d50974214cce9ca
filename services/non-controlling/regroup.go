package noncontrolling

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	createClause = "16.2.4.1"
	removeClause = "16.2.4.2"
	// tellTime is how long a participating function has to take a notice.
	tellTime = 2 * time.Second
)

func (s *Service) message(ctx context.Context, r *request) error {
	data := r.parts.Find(body.Regroup)
	if len(data) == 0 && r.info.Indicates() {
		return s.passAlert(ctx, r)
	}
	notice, err := regroup.Parse(data)
	if err != nil {
		return refusal.Malformed(err)
	}
	r.groupID = notice.ID
	if err := s.checkAid(r, notice.ID, createClause); err != nil {
		return err
	}
	if notice.Action == regroup.Remove {
		return s.removeRegroup(ctx, r, notice)
	}
	// The lock keeps the notices of one regroup in order.
	return s.host.Locked(ctx, notice.ID, func() error { return s.createRegroup(ctx, r, notice) })
}

// ours returns the groups for which this is the non-controlling function. Their order makes one of two overlapping regroups win.
func (s *Service) ours(groups []ident.Group) []ident.Group {
	return slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(groups), func(id ident.Group) bool { return s.partners.OfGroup(id) != nil })))
}

// createRegroup is 16.2.4.1 from step 2.
func (s *Service) createRegroup(ctx context.Context, r *request, notice regroup.Notice) error {
	groups := s.ours(notice.Groups)
	if len(groups) == 0 {
		return refusal.Warn(sipmsg.NotFound, refusal.NoGroupDocument, createClause, "groups-for-regroup names no group of this system")
	}
	for _, id := range groups {
		if group, err := s.document(ctx, id, notice.ID); err != nil {
			return err
		} else if group.GetRegrouped() {
			return regrouped(id, cmp.Or(group.GetRegroupedInto(), "a temporary group"), createClause+" step 2")
		}
		if err := s.checkCalm(ctx, id, createClause); err != nil {
			return err
		}
	}
	mark, err := s.newMark(ctx, r, notice)
	if err != nil {
		return err
	}
	if err := s.markAll(ctx, groups, mark); err != nil {
		return err
	}
	s.config.Bus.Publish(bus.RegroupChanged, string(notice.ID))
	r.tx.Respond(sipmsg.NewResponse(sipmsg.OK)) // step 4
	var told []ident.User
	for _, id := range groups { // steps 5 and 6
		members, err := s.affiliatedUsers(ctx, id)
		if told = append(told, members...); err != nil {
			s.arrivals.Note("")
		}
	}
	if s.tell(ctx, r.tx.Request, mark.GetNotice().GetInfo(), notice, told) != nil {
		s.arrivals.Note("")
	}
	return nil
}

// newMark returns what step 3 stores. One of our own controlling function's counts only with its record, and so cannot be left behind.
func (s *Service) newMark(ctx context.Context, r *request, notice regroup.Notice) (*statepb.Regrouped, error) {
	info, asserted := r.parts.Find(body.Info), r.tx.Request.Get(sipmsg.PAssertedIdentity)
	if err := rights.Asserted(s.partners, r.partner, r.info.CallingUser); err != nil {
		return nil, err
	}
	notice.Users = nil
	mark := &statepb.Regrouped{
		Regroup: string(notice.ID), Partner: r.partner.Domain(), Since: time.Now().UnixMilli(), Notice: &statepb.Notice{Info: info, Regroup: notice.Marshal(), Asserted: asserted},
	}
	if r.partner != nil {
		return mark, nil
	}
	switch record, err := s.regroups.Get(ctx, notice.ID); {
	case err != nil:
		return nil, focus.StoreDown(err)
	case record.GetState() == regroups.Absent: // another vendor's controlling function, within this system
		mark.Partner = s.config.Identities.Domain
	case !regroups.Counts(record):
		return nil, refusal.Warn(sipmsg.NotFound, refusal.NoSuchRegroup, createClause, "the regroup has been given up meanwhile")
	}
	return mark, nil
}

// markAll marks all of the groups or none (steps 2 and 3). A request that is repeated finds its own marks.
func (s *Service) markAll(ctx context.Context, groups []ident.Group, mark *statepb.Regrouped) error {
	for i, id := range groups {
		err := s.regroups.UpdateMark(ctx, id, func(stored *statepb.Regrouped) error {
			if counts, err := s.regroups.MarkCounts(ctx, id, stored); err != nil {
				return err
			} else if counts && stored.GetRegroup() != mark.GetRegroup() {
				return regrouped(id, stored.GetRegroup(), createClause+" step 2")
			}
			stored.Reset()
			proto.Merge(stored, mark)
			return nil
		})
		if err != nil {
			_ = s.unmark(ctx, groups[:i], marking{regroup: mark.GetRegroup()}) // the controlling function's removal follows in any case
			return refusal.Or(err, focus.StoreDown(err))
		}
	}
	return nil
}

func (s *Service) unmark(ctx context.Context, groups []ident.Group, m marking) (err error) {
	for _, group := range groups {
		err = errors.Join(err, s.regroups.UpdateMark(ctx, group, func(mark *statepb.Regrouped) error {
			if m.covers(mark) {
				mark.Reset()
			}
			return nil
		}))
	}
	return err
}

func (s *Service) affiliatedUsers(ctx context.Context, id ident.Group) (members []ident.User, err error) {
	group, err := s.config.Documents.Group(ctx, id)
	if err != nil {
		return nil, err
	}
	affiliates, err := s.users.Affiliates(ctx, id, time.Now())
	for _, a := range affiliates {
		if group.Member(a.User) != nil {
			members = append(members, a.User)
		}
	}
	return members, err
}

// tell is step 7. It fails if our own participating function has not taken the notice.
func (s *Service) tell(ctx context.Context, headers *sipmsg.Message, info []byte, notice regroup.Notice, told []ident.User) (err error) {
	ctx, cancel := context.WithTimeout(ctx, tellTime)
	defer cancel()
	for partner, res := range s.directory.Notify(ctx, s.config.Identities.NonControlling, headers, info, notice, told) {
		if res.Status.Success() {
			continue
		}
		s.config.Log.Warn("members could not be told of a regroup", "group", string(notice.ID), "system", cmp.Or(partner.Domain(), s.config.Identities.Domain), "status", int(res.Status))
		if partner == nil && res.Status >= sipmsg.ServerInternalError {
			err = refusal.Later(createClause+" step 7", "the participating function cannot be reached", nil)
		}
	}
	return err
}

// removeRegroup answers only once all is done, so that the controlling function repeats a request that a crash has cut short.
func (s *Service) removeRegroup(ctx context.Context, r *request, notice regroup.Notice) error {
	if r.partner == nil {
		if record, err := s.regroups.Get(ctx, notice.ID); err != nil {
			return focus.StoreDown(err)
		} else if regroups.Counts(record) {
			return refusal.Warn(sipmsg.Forbidden, refusal.RegroupInUse, removeClause, "the regroup stands at the controlling function")
		}
	}
	info := r.info
	if rights.Asserted(s.partners, r.partner, info.CallingUser) != nil {
		info.CallingUser = ""
	}
	if err := s.dissolve(ctx, r.tx.Request, info.Marshal(), notice, marking{regroup: string(notice.ID)}); err != nil {
		return refusal.Or(err, focus.StoreDown(err))
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	return nil
}

// dissolve frees a regroup's groups, ends their part of its call, and tells whoever was told of it.
func (s *Service) dissolve(ctx context.Context, headers *sipmsg.Message, info []byte, notice regroup.Notice, m marking) error {
	if len(notice.Groups) == 0 {
		marks, err := s.regroups.Marks(ctx)
		if err != nil {
			return err
		}
		for id, mark := range marks {
			if m.covers(mark) {
				notice.Groups = append(notice.Groups, id)
			}
		}
	}
	groups := s.ours(notice.Groups)
	var err error
	for _, id := range groups {
		err = errors.Join(err, s.release(ctx, id, notice.ID))
	}
	return errors.Join(err, s.host.Locked(ctx, notice.ID, func() error {
		if err := s.unmark(ctx, groups, m); err != nil {
			return err
		}
		if len(groups) > 0 && m.since != 0 {
			if mark, err := s.regroups.Mark(ctx, groups[0]); err != nil || mark.GetRegroup() == m.regroup { // created again meanwhile
				return err
			}
		}
		s.config.Bus.Publish(bus.RegroupChanged, string(notice.ID))
		var members []ident.User // some may have de-affiliated since they were told
		for _, id := range groups {
			if group, err := s.config.Documents.Group(ctx, id); err == nil {
				for _, member := range group.GetMembers() {
					members = append(members, ident.User(member.GetUserId()))
				}
			}
		}
		return s.tell(ctx, headers, info, notice, members)
	}))
}

// release ends a group's call if it is part of the temporary group's, so that the group can be called at once.
func (s *Service) release(ctx context.Context, id, temporary ident.Group) error {
	claim, err := s.host.Claim(ctx, id)
	if err != nil || !claim.GetNonControlling() {
		return err
	}
	checkpoint, err := s.host.Records.Checkpoint(ctx, id)
	if err != nil || checkpoint.Call.GetTemporary() != string(temporary) {
		return err
	}
	return s.host.AskRelease(ctx, claim, focus.EndRegroupRemoved)
}
