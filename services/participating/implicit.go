package participating

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/participating/rules"
)

// membership is what the documents say of a client's user in one group, or in private calls. What cannot be fetched is nil, and left to the controlling function.
type membership struct {
	device  *device
	group   ident.Group
	profile *mcpttv1.UserProfile
	rights  rights.Rights
	// eligible is set if the user may be affiliated to the group.
	eligible bool
	// known is set if both documents could be fetched.
	known bool
}

func (s *Service) membership(ctx context.Context, d *device, id ident.Group) membership {
	m := membership{device: d, group: id}
	m.profile, _ = s.config.Documents.Profile(ctx, d.user.id)
	if id == "" {
		m.rights = rights.Towards(m.profile)
	} else if s.foreign(id) { // its owner has the last word
		anything := &mcpttv1.MemberPermissions{EmergencyCall: true, ImminentPerilCall: true, EmergencyAlert: true}
		m.rights, m.eligible = rights.Of(m.profile, id, &mcpttv1.Member{Permissions: anything}, ""), m.profile != nil && users.Regroup(d.binding.Load(), id) == nil
	} else if group, err := s.config.Documents.Group(ctx, id); err == nil {
		member := group.Member(d.user.id)
		m.known = m.profile != nil && (member != nil || !group.Temporary())
		m.rights, m.eligible = rights.Of(m.profile, id, member, ""), member != nil && !group.GetDisabled() && m.profile != nil
	}
	return m
}

// affiliateImplicitly affiliates the client for a request that is about to be passed on.
// settle completes that, or undoes it if the request was refused. It does not wait.
func (s *Service) affiliateImplicitly(ctx context.Context, m membership, pastN2 bool, clause refusal.Clause) (settle func(keep bool), err error) {
	d := m.device
	// One that is not complete may be about to be undone, for the request before this one.
	if c := d.binding.Load(); !m.eligible || users.Affiliated(c, m.group, time.Now()) && !slices.Contains(c.GetAffiliating(), string(m.group)) {
		return func(bool) {}, nil
	}
	s.registry.relyOn(d, m.group, 1)
	err = s.update(ctx, d.user.id, change{edit: func(record *statepb.User, _ time.Time) (err error) {
		if c := users.Client(record, d.id); c != nil {
			err = rules.BeginAffiliation(record, c, m.group, m.profile, pastN2, clause)
		}
		return err
	}})
	var once sync.Once
	settle = func(keep bool) {
		once.Do(func() {
			s.registry.relyOn(d, m.group, -1)
			s.live.Go(func() { s.settleAffiliation(d, m.group, keep) })
		})
	}
	if err != nil {
		settle(false)
	}
	return settle, err
}

// relyOn changes the number of a client's requests that need its implicit affiliation to a group, and returns it.
func (g *registry) relyOn(d *device, group ident.Group, change int) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	if d.relying == nil {
		d.relying = map[ident.Group]int{}
	}
	if d.relying[group] += change; d.relying[group] == 0 {
		delete(d.relying, group)
	}
	return d.relying[group]
}

// settleAffiliation leaves an undoing to the last request that needs the affiliation.
func (s *Service) settleAffiliation(d *device, group ident.Group, keep bool) {
	for s.life.Err() == nil {
		ctx, cancel := context.WithTimeout(s.life, work.Timeout)
		err := s.update(ctx, d.user.id, change{edit: func(record *statepb.User, _ time.Time) error {
			if c := users.Client(record, d.id); c != nil && (keep || s.registry.relyOn(d, group, 0) == 0) {
				rules.EndAffiliation(c, group, keep)
			}
			return nil
		}})
		if cancel(); err == nil {
			return
		}
		select {
		case <-time.After(retryDelay):
		case <-s.life.Done():
		}
	}
}
