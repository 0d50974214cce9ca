package controlling

import (
	"context"
	"errors"
	"slices"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// watched returns the groups whose members' arrival matters to this replica.
func (s *Service) watched() []ident.Group {
	groups := slices.Concat(s.emergencies.groups(), s.userRegroups.groups())
	for _, c := range s.groupCalls() {
		groups = append(groups, c.Group)
	}
	for _, id := range slices.Clone(groups) {
		groups = append(groups, s.constituentsOf(id)...)
	}
	return groups
}

// constituentsOf is for a group with a call or an alert. One whose document is unavailable counts as having none.
func (s *Service) constituentsOf(id ident.Group) []ident.Group {
	if c := s.host.Of(id); c != nil {
		return c.constituents.groups
	}
	ctx, cancel := context.WithTimeout(s.host.Life, work.Timeout)
	defer cancel()
	if group, err := s.group(ctx, id); err == nil {
		return constituentIDs(group.GetConstituentGroupIds())
	}
	return nil
}

// attend invites those who have arrived to running calls, and tells them of standing alerts and user regroups.
func (s *Service) attend(ctx context.Context, changes focus.Changes) (err error) {
	for _, c := range s.groupCalls() {
		c.Queue.Do(func() {
			c.invitations.Prune(changes)
			c.retryConstituents(changes)
		})
	}
	for group, affiliates := range changes.ByGroup {
		// The lock waits for a call that is beginning, and may have read its members too early.
		err = errors.Join(err, s.host.Locked(ctx, group, func() error { return s.welcome(ctx, group, affiliates) }))
	}
	for _, group := range s.emergencies.groups() {
		if s.roster.Mine(string(group)) && slices.ContainsFunc(s.constituentsOf(group), func(part ident.Group) bool { return len(changes.ByGroup[part]) > 0 }) {
			err = errors.Join(err, s.host.Locked(ctx, group, func() error { return s.catchUp(ctx, group, false) }))
		}
	}
	for _, c := range s.groupCalls() {
		if c.rules.GetMinAffiliated() > 0 {
			err = errors.Join(err, s.recount(ctx, c, changes))
		}
	}
	return errors.Join(err, s.tellLatecomers(ctx, changes))
}

func (s *Service) welcome(ctx context.Context, id ident.Group, affiliates []users.Affiliate) error {
	c, alerts := s.host.Of(id), s.emergencies.known(id).GetAlerts()
	if c == nil && len(alerts) == 0 {
		return nil
	}
	group, err := s.group(ctx, id)
	if errors.Is(err, documents.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	members, err := s.directory.Reach(ctx, group, affiliates)
	if err != nil {
		return err
	}
	if s.roster.Mine(string(id)) {
		s.deliverAlerts(id, members)
	}
	if c != nil {
		c.Queue.Do(func() {
			c.dropAliases(affiliates)
			c.admitLate(members)
		})
	}
	return nil
}

// recount releases a call whose group has too few affiliated members left (6.3.8.1).
func (s *Service) recount(ctx context.Context, c *call, changes focus.Changes) error {
	group, err := s.group(ctx, c.Group)
	if err != nil || !changes.Anybody && !slices.ContainsFunc(changes.Users, func(user ident.User) bool { return group.Member(user) != nil }) {
		return nil
	}
	affiliates, err := s.affiliates(ctx, group)
	if err != nil || len(affiliatedUsers(group, affiliates)) >= int(c.rules.GetMinAffiliated()) {
		return err
	}
	if err := s.roster.Sync(ctx); err != nil || s.roster.Recovering() {
		return errors.Join(err, errRecovering)
	}
	c.Queue.Do(func() { c.End(focus.EndTooFew) })
	return nil
}

func affiliatedUsers(group *documents.Group, affiliates []users.Affiliate) map[ident.User]bool {
	affiliated := map[ident.User]bool{}
	for _, a := range affiliates {
		if group.Member(a.User) != nil {
			affiliated[a.User] = true
		}
	}
	return affiliated
}
