package controlling

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	regroupInterval = time.Minute
	// abandonedTime is longer than the replica that changes a regroup works on it.
	abandonedTime = work.Timeout + time.Second
	// givingUpTime is how long a function is told of a removal that it does not confirm.
	givingUpTime = 24 * time.Hour
	// removedTime is how long a caller is told that a regroup has been removed, and not that there is no such group.
	removedTime = 30 * 24 * time.Hour
)

// userRegroups is every replica's copy of the user regroups that stand, so that it can tell a user who signs on later.
type userRegroups struct {
	byID atomic.Pointer[map[ident.Group][]string]
}

func (u *userRegroups) all() map[ident.Group][]string {
	if all := u.byID.Load(); all != nil {
		return *all
	}
	return nil
}

func (u *userRegroups) groups() []ident.Group { return slices.Collect(maps.Keys(u.all())) }

// sweepRegroups finishes what a crash or a silent function has left undone.
func (s *Service) sweepRegroups(ctx context.Context) (again bool) {
	records, err := s.regroups.All(ctx)
	if err != nil {
		return true
	}
	ofUsers, standing, chores := map[ident.Group][]string{}, 0, work.Parallel()
	for _, record := range records {
		id, state, age := ident.Group(record.GetId()), record.GetState(), time.Since(time.UnixMilli(record.GetSince()))
		if c := s.host.Of(id); c != nil && !regroups.Counts(record) && c.record.GetBegan() <= record.GetSince() {
			c.Queue.Do(func() { c.End(focus.EndRegroupRemoved) })
		}
		if state == regroups.Standing {
			if standing++; len(record.GetUsers()) > 0 {
				ofUsers[id] = record.GetUsers()
			}
		}
		again = again || state == regroups.Creating || state == regroups.Removing
		if age > abandonedTime && s.roster.Mine(string(id)) {
			chores.Go(func() error { return s.finish(ctx, record, age) })
		}
	}
	s.metrics.standing.Set(float64(standing))
	if known := s.userRegroups.byID.Swap(&ofUsers); len(ofUsers) > 0 && (known == nil || !maps.EqualFunc(*known, ofUsers, slices.Equal)) {
		s.arrivals.Note("") // somebody may have signed on before this replica knew
	}
	return chores.Wait() != nil || again
}

func (s *Service) finish(ctx context.Context, record *statepb.Regroup, age time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, work.Timeout)
	defer cancel()
	switch state := record.GetState(); {
	case state == regroups.Creating:
		s.undo(record)
	case state == regroups.Removing && age > givingUpTime:
		return s.advance(ctx, record, regroups.Removed)
	case state == regroups.Removing:
		s.dismantle(ctx, record, storedHeaders(record))
	case state == regroups.Removed && age > removedTime:
		return s.advance(ctx, record, regroups.Absent)
	}
	return nil
}

// tellLatecomers tells the clients that have signed on since a user regroup was created.
func (s *Service) tellLatecomers(ctx context.Context, changes focus.Changes) (err error) {
	for id, listed := range s.userRegroups.all() {
		var suspects, untold []ident.User
		for _, user := range changes.Users {
			if _, found := slices.BinarySearch(listed, string(user)); found {
				suspects = append(suspects, user)
			}
		}
		if changes.Anybody {
			suspects = noticeOf(&statepb.Regroup{Users: listed}, regroup.Create).Users
		}
		if len(suspects) == 0 || !s.roster.Mine(string(id)) {
			continue
		}
		err = errors.Join(err, s.users.Each(ctx, suspects, func(record *statepb.User) {
			if slices.ContainsFunc(record.GetClients(), func(c *statepb.Client) bool { return !c.GetForeign() && users.Regroup(c, id) == nil }) {
				untold = append(untold, ident.User(record.GetId()))
			}
		}))
		if len(untold) > 0 {
			err = errors.Join(err, s.tellOfRegroup(ctx, id, untold))
		}
	}
	return err
}

func (s *Service) tellOfRegroup(ctx context.Context, id ident.Group, untold []ident.User) error {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	record, err := s.regroups.Get(ctx, id)
	if record.GetState() != regroups.Standing {
		return err
	}
	tell := func(action regroup.Action) error {
		if res := s.directory.Notify(ctx, s.config.Identities.Controlling, storedHeaders(record), record.GetInfo(), noticeOf(record, action), untold)[nil]; res != nil && res.Status >= sipmsg.ServerInternalError {
			return errors.New("the participating function has not taken the notice")
		}
		return nil
	}
	if err := tell(regroup.Create); err != nil {
		return err
	}
	if now, err := s.regroups.Get(ctx, id); err != nil || regroups.Counts(now) {
		return err
	}
	return tell(regroup.Remove) // the notice of that may have overtaken this one
}

// retell reports whether a partner's user who does not know of a user regroup is told and invited again. Its signing on is not seen here.
func (c *call) retell(leg *focus.Leg, end session.End) bool {
	s := c.service
	if leg.Partner == "" || end.Cause != session.Refused || !refusal.Has(end.Message, refusal.NotAffiliated) || s.userRegroups.all()[c.Group] == nil || slices.Contains(c.retold, leg.User) {
		return false
	}
	c.retold = append(c.retold, leg.User)
	c.constituents.finding++
	s.host.Live.Go(func() {
		ctx, cancel := context.WithTimeout(s.host.Life, work.Timeout)
		defer cancel()
		err := s.tellOfRegroup(ctx, c.Group, []ident.User{leg.User})
		addresses, unreachable := s.addressesOf(ctx, leg.User, "")
		c.Queue.Do(func() {
			if c.constituents.finding--; c.Ended {
				return
			}
			if err != nil || unreachable != nil {
				c.Left(leg, end)
				return
			}
			c.invitations.Invite([]focus.Invitee{{Party: leg.Party, Address: addresses[0]}}, c.invitation())
		})
	})
	return true
}

// withdrawFrom frees our groups from a partner's regroup, which goes on without them.
func (s *Service) withdrawFrom(ctx context.Context, q regrouping) error {
	marks, err := s.regroups.Marks(ctx)
	if err != nil {
		return focus.StoreDown(err)
	}
	if !slices.ContainsFunc(slices.Collect(maps.Values(marks)), func(mark *statepb.Regrouped) bool { return mark.GetRegroup() == string(q.ID) }) {
		return refusal.Warn(sipmsg.NotFound, refusal.NoSuchRegroup, removeClause, "no group of this system is in that regroup")
	}
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	if res := s.directory.Ask(ctx, roster.NonControlling, nil, string(q.ID), s.config.Identities.Controlling, focus.NoticeMessage(q.headers, q.info.Marshal(), q.Notice)); !res.Status.Success() {
		return refusal.Later(removeClause, "the non-controlling function has not freed the groups", nil)
	}
	return nil
}

// copyNotice sends the caller of a regrouped group the notice that it seems to have missed (10.1.1.4.2 step 5 b iii).
func (s *Service) copyNotice(ctx context.Context, r *request) {
	stored := r.mark.GetNotice()
	notice, err := regroup.Parse(stored.GetRegroup())
	var addresses []focus.Address
	if err == nil {
		addresses, err = s.sender(ctx, r)
	}
	if err != nil {
		s.config.Log.Warn("a caller could not be told of a regroup", "user", string(r.user), "group", string(r.groupID), "error", err)
	}
	notice.Users = []ident.User{r.user}
	for _, to := range addresses {
		focus.Send(s.config.Link.SIP, s.config.Identities.Controlling, to, focus.NoticeMessage(new(sipmsg.Message).Add(sipmsg.PAssertedIdentity, stored.GetAsserted()), stored.GetInfo(), notice))
	}
}

// probe answers an OPTIONS with which a non-controlling function asks whether a regroup of ours still stands.
func (s *Service) probe(ctx context.Context, r *request) error {
	_, info, err := content.Read(r.tx.Request)
	if err != nil {
		return err
	}
	if id, unnamed := ident.ParseGroup(info.RequestURI); unnamed == nil {
		switch _, err := s.group(ctx, id); {
		case errors.Is(err, documents.ErrNotFound):
			return refusal.Warn(sipmsg.NotFound, refusal.NoSuchRegroup, "10.1.1.4.2 step 6 b", "no group or regroup has this URI")
		case err != nil:
			return refusal.Later("10.1.1.4.2 step 6 a", "the group cannot be looked up", err)
		}
	}
	r.tx.Respond(stack.Capabilities())
	return nil
}
