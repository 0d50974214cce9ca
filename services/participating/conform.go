package participating

import (
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// conform brings this replica's users into line with documents that have changed. A disabled group keeps its affiliations, so that it works again once it is enabled.
func (s *Service) conform(ctx context.Context, changes documents.Changes) error {
	s.diffs.changed(changes)
	checks := work.Parallel()
	for id, groups := range s.registry.affiliations(func(id ident.User) bool { return changes.AnyGroup() || changes.User(id) || changes.Arrived(id) }) {
		if changes.Arrived(id) {
			checks.Go(func() error { return s.conformUser(ctx, id, true, groups) })
		} else if groups = slices.DeleteFunc(groups, func(group ident.Group) bool { return !changes.Group(group) }); len(groups) > 0 || changes.User(id) {
			checks.Go(func() error { return s.conformUser(ctx, id, changes.User(id), groups) })
		}
	}
	return checks.Wait()
}

func (s *Service) conformUser(ctx context.Context, id ident.User, withProfile bool, groups []ident.Group) error {
	ctx, cancel := context.WithTimeout(ctx, work.Timeout)
	defer cancel()
	if withProfile {
		if profile, err := s.currentProfile(ctx, id, "7.3.5"); err != nil {
			return err
		} else if profile == nil {
			s.config.Log.Warn("user signed off", "user", string(id), "reason", "the user no longer has an enabled profile")
			return s.update(ctx, id, change{edit: func(record *statepb.User, _ time.Time) error {
				record.Clients = nil
				return nil
			}})
		}
	}
	var lost []string
	for _, group := range groups {
		if err := s.checkEligible(ctx, id, group); err == nil {
			continue
		} else if refused := refusal.From(err); refused.Status == sipmsg.ServerInternalError {
			return err
		} else if refused.Warning != refusal.GroupDisabled {
			s.config.Log.Info("de-affiliated", "user", string(id), "group", string(group), "reason", refused.Reason)
			lost = append(lost, string(group))
		}
	}
	if len(lost) == 0 {
		return nil
	}
	return s.update(ctx, id, change{edit: func(record *statepb.User, _ time.Time) error {
		for _, c := range record.GetClients() {
			c.Groups = slices.DeleteFunc(c.Groups, func(group string) bool { return slices.Contains(lost, group) })
		}
		return nil
	}})
}

// affiliations returns the groups of each wanted user who has a client at this replica.
func (g *registry) affiliations(wanted func(ident.User) bool) map[ident.User][]ident.Group {
	g.mu.RLock()
	defer g.mu.RUnlock()
	all := map[ident.User][]ident.Group{}
	for id, u := range g.users {
		if !wanted(id) {
			continue
		}
		for _, d := range u.devices {
			groups := all[id]
			for _, group := range d.groups {
				groups = append(groups, ident.Group(group))
			}
			all[id] = groups
		}
	}
	return all
}
