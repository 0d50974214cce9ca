package controlling

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// arrivals gathers the users whose records have changed, to invite them to running calls and tell them of standing alerts.
type arrivals struct {
	loop *work.Loop

	mu      sync.Mutex
	changed map[ident.User]struct{}
	anybody bool
}

// notice takes a key from the bus.
func (a *arrivals) notice(key string) {
	_, user, _ := strings.Cut(key, " ")
	a.note(ident.User(user))
}

// note takes a user, or "" if any may have changed.
func (a *arrivals) note(user ident.User) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.changed == nil {
		a.changed = map[ident.User]struct{}{}
	}
	a.changed[user], a.anybody = struct{}{}, a.anybody || user == ""
	a.loop.Wake()
}

func (a *arrivals) take() (changed []ident.User, anybody bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	changed, anybody = slices.Collect(maps.Keys(a.changed)), a.anybody
	a.changed, a.anybody = nil, false
	return changed, anybody
}

func (s *Service) attend(ctx context.Context) (again bool) {
	changed, anybody := s.arrivals.take()
	byGroup, err := s.arrived(ctx, changed, anybody)
	if err == nil {
		s.pruneReserves(byGroup, changed, anybody)
	}
	for group, affiliates := range byGroup {
		// The lock waits for a call that is beginning, and may have read its members too early.
		err = errors.Join(err, s.locks.with(ctx, group, func() error { return s.welcome(ctx, group, affiliates) }))
	}
	for _, c := range s.groupCalls() {
		if c.rules.GetMinAffiliated() > 0 {
			err = errors.Join(err, s.recount(ctx, c, changed, anybody))
		}
	}
	if err != nil {
		s.arrivals.mu.Lock()
		s.arrivals.anybody = true
		s.arrivals.mu.Unlock()
	}
	return err != nil
}

func (s *Service) arrived(ctx context.Context, changed []ident.User, anybody bool) (map[ident.Group][]users.Affiliate, error) {
	byGroup, now := map[ident.Group][]users.Affiliate{}, time.Now()
	if anybody {
		groups := s.emergencies.groups()
		for _, c := range s.groupCalls() {
			groups = append(groups, c.Group)
		}
		for _, group := range groups {
			var err error
			if byGroup[group], err = s.users.Affiliates(ctx, group, now); err != nil {
				return nil, err
			}
		}
		return byGroup, nil
	}
	return byGroup, s.users.Each(ctx, changed, func(record *statepb.User) {
		for _, c := range record.GetClients() {
			for group := range c.GetArrived() {
				if id := ident.Group(group); users.Affiliated(c, id, now) {
					byGroup[id] = append(byGroup[id], users.Affiliate{User: ident.User(record.GetId()), Client: c})
				}
			}
		}
	})
}

// pruneReserves keeps a member who has de-affiliated or logged off from being given a seat later.
func (s *Service) pruneReserves(byGroup map[ident.Group][]users.Affiliate, changed []ident.User, anybody bool) {
	for _, c := range s.groupCalls() {
		affiliates, read := byGroup[c.Group]
		if c.rules.MaxParticipants == nil || anybody && !read {
			continue
		}
		still := map[clientKey]bool{}
		for _, a := range affiliates {
			still[clientKey{a.User, ident.Client(a.Client.GetId())}] = true
		}
		c.Queue.Do(func() {
			c.pruneReserve(func(key clientKey) bool { return !still[key] && (anybody || slices.Contains(changed, key.user)) })
		})
	}
}

func (s *Service) welcome(ctx context.Context, id ident.Group, affiliates []users.Affiliate) error {
	c, alerts := s.callOf(id), s.emergencies.known(id).GetAlerts()
	if c == nil && len(alerts) == 0 {
		return nil
	}
	members, err := s.reach(ctx, id, affiliates)
	if errors.Is(err, documents.ErrNotFound) {
		return nil
	} else if err != nil {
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
func (s *Service) recount(ctx context.Context, c *call, changed []ident.User, anybody bool) error {
	group, err := s.config.Documents.Group(ctx, c.Group)
	if err != nil || !anybody && !slices.ContainsFunc(changed, func(user ident.User) bool { return group.Member(user) != nil }) {
		return nil
	}
	affiliates, err := s.users.Affiliates(ctx, c.Group, time.Now())
	if err != nil || len(affiliatedUsers(group, affiliates)) >= int(c.rules.GetMinAffiliated()) {
		return err
	}
	if err := s.roster.Sync(ctx); err != nil || s.roster.Recovering() {
		return errors.Join(err, errRecovering)
	}
	c.Queue.Do(func() { c.release(endTooFew, nil) })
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

// members returns every affiliated client of a group that can be reached.
func (s *Service) members(ctx context.Context, id ident.Group) ([]invitee, error) {
	affiliates, err := s.users.Affiliates(ctx, id, time.Now())
	if err != nil {
		return nil, storeDown(err)
	}
	return s.reach(ctx, id, affiliates)
}

// reach is 6.3.5.5. Each client is reached through the replica that holds its flow.
func (s *Service) reach(ctx context.Context, id ident.Group, affiliates []users.Affiliate) (members []invitee, err error) {
	group, err := s.config.Documents.Group(ctx, id)
	if err != nil {
		return nil, err
	}
	service, err := s.config.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return nil, err
	}
	flowTo, err := s.participating(ctx)
	if err != nil {
		return nil, err
	}
	for _, a := range affiliates {
		client, member := ident.Client(a.Client.GetId()), group.Member(a.User)
		if flow, ok := flowTo(a.Client.GetReplica()); ok && member != nil {
			members = append(members, invitee{
				Party: partyOf(a.User, client, member, service), required: member.GetRequired(), arrived: a.Client.GetArrived()[string(id)],
				address: focus.Address{User: a.User, Client: client, Target: s.config.Identities.Participating, Flow: flow},
			})
		}
	}
	return members, nil
}

func partyOf(user ident.User, client ident.Client, member *mcpttv1.Member, service *mcpttv1.ServiceConfiguration) focus.Party {
	return focus.Party{
		User: user, Client: client, Priority: uint8(min(member.GetUserPriority(), max(service.GetPriorityLevels(), 1), 255)),
		ReceiveOnly: member.GetReceiveOnly(), MultiTalker: member.GetMultiTalkerAllowed(),
	}
}

func (s *Service) participating(ctx context.Context) (func(replica string) (transport.Flow, bool), error) {
	if s.config.Participating != "" {
		flow, err := s.config.Link.Resolve(ctx, s.config.Participating)
		if err != nil {
			return nil, refusal.Later("10.1.1.4.2 step 1", "the participating function cannot be found", err)
		}
		return func(string) (transport.Flow, bool) { return flow, true }, nil
	}
	// A replica that has only just started may not be in the view yet, or be there with its last run's address.
	_ = s.roster.Freshen(ctx) // the view that there is will do
	refresh := sync.OnceFunc(func() { _ = s.roster.Sync(ctx) })
	return func(replica string) (transport.Flow, bool) {
		m, ok := s.roster.Named(roster.Participating, replica)
		if !ok {
			refresh()
			m, ok = s.roster.Named(roster.Participating, replica)
		}
		return link.FlowTo(m), ok
	}, nil
}
