package participating

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/services/participating/rules"
)

const (
	// sweepInterval only catches what no news of a replica has led to.
	sweepInterval = 5 * time.Minute
	// keepTime is how long a checkpoint waits for its client to sign on again. Its calls have given it up by then.
	keepTime = 15 * time.Second
	// setupGrace is how long a stopping replica waits for the calls that are being set up.
	setupGrace = time.Second
)

func (s *Service) watchReplicas() {
	s.roster.Watch(roster.Watcher{
		Lost: func(m roster.Member) {
			s.config.Link.Abandon(m)
			if m.Service == roster.Participating {
				s.sweeper.Wake()
				time.AfterFunc(keepTime, s.tidier.Wake)
				return
			}
			s.registry.eachRelay(func(r *relay) {
				if r.network != nil {
					r.network.Doubt(m.SIP)
				}
			})
		},
		Draining: func(m roster.Member) {
			if m.Service == roster.Participating {
				s.sweeper.Wake()
			}
		},
		Lapsed: func() {
			s.mender.Wake()
			s.sweeper.Wake()
		},
	})
	s.sweeper.Wake()
	time.AfterFunc(keepTime, s.tidier.Wake)
}

// mend reads this replica's users again, after it may have missed changes or the store may have lost them.
func (s *Service) mend(ctx context.Context) (again bool) {
	s.registry.checkpointAll()
	refreshes := work.Parallel()
	for _, id := range s.registry.userIDs() {
		refreshes.Go(func() error { return s.update(ctx, id, change{}) })
	}
	return refreshes.Wait() != nil
}

// sweep takes over the clients that fall to this replica, those in calls first.
func (s *Service) sweep(ctx context.Context) (again bool) {
	if s.roster.Sync(ctx) != nil {
		return true
	}
	moves := work.Parallel()
	consider := func(record *statepb.User) {
		wanted := slices.ContainsFunc(record.GetClients(), func(c *statepb.Client) bool { return s.wants(record, c) })
		next, expires := users.NextExpiry(record)
		if wanted || expires && time.Since(next) > time.Minute && s.roster.Mine(record.GetId()) { // no replica is left to expire it
			moves.Go(func() error { return s.move(ctx, ident.User(record.GetId()), s.wants) })
		}
		// Replicas may differ for a moment about whose share a client is.
		again = again || slices.ContainsFunc(record.GetClients(), s.stranded)
	}
	err := s.eachUserInCalls(ctx, consider)
	if err == nil {
		err = s.records.All(ctx, consider)
	}
	return moves.Wait() != nil || err != nil || again
}

func (s *Service) eachUserInCalls(ctx context.Context, visit func(*statepb.User)) error {
	keys, err := s.config.Store.Keys(ctx, relaysPrefix)
	for _, key := range keys {
		if m, live := s.roster.Named(roster.Participating, strings.TrimPrefix(string(key), string(relaysPrefix))); live && !m.Draining {
			continue
		}
		fields, err := s.config.Store.List(ctx, key)
		if err != nil {
			return err
		}
		var ids []ident.User
		for field := range fields {
			user, _, _ := strings.Cut(string(field), " ")
			ids = append(ids, ident.User(user))
		}
		if err := s.records.Each(ctx, ids, visit); err != nil {
			return err
		}
	}
	return err
}

// movable reports whether another replica can reach a client. A connection dies with its replica, and a NAT lets no other through.
func movable(c *statepb.Client) bool {
	return c.GetFlow().Value().Protocol == transport.UDP && !c.GetBehindNat()
}

// stranded reports whether a client that could be served is at a replica that does not run, or is leaving.
func (s *Service) stranded(c *statepb.Client) bool {
	m, live := s.roster.Named(roster.Participating, c.GetReplica())
	return movable(c) && c.GetReplica() != s.replica && (!live || m.Draining)
}

// wants also takes back the clients that signed on here, since they go on sending their requests here.
func (s *Service) wants(record *statepb.User, c *statepb.Client) bool {
	if s.draining.Load() || !movable(c) || c.GetReplica() == s.replica {
		return false
	}
	m, _ := s.roster.Named(roster.Participating, c.GetReplica())
	return c.GetHome() == s.replica || (m.Draining || s.roster.Gone(c.GetReplica(), "")) && s.roster.Mine(record.GetId())
}

// move takes over those of a user's clients that are wanted here, with their calls.
func (s *Service) move(ctx context.Context, id ident.User, wanted func(*statepb.User, *statepb.Client) bool) error {
	ctx, cancel := context.WithTimeout(ctx, work.Timeout)
	defer cancel()
	from := map[ident.Client]string{}
	err := s.update(ctx, id, change{edit: func(record *statepb.User, _ time.Time) error {
		clear(from)
		for _, c := range record.GetClients() {
			if wanted(record, c) {
				from[ident.Client(c.GetId())] = c.GetReplica()
				rules.Move(record, c, s.replica, s.subscriptionContact(transport.UDP))
			}
		}
		return nil
	}})
	if err != nil {
		return err
	}
	for client, replica := range from {
		s.metrics.adopted.Inc()
		s.resume(ctx, id, client, replica)
	}
	return nil
}

// resumeOwn takes up the calls of this replica's last run, for the clients that it can still reach.
func (s *Service) resumeOwn(ctx context.Context) error {
	fields, err := s.config.Store.List(ctx, relaysKey(s.replica))
	resumptions := work.Parallel()
	for field := range fields {
		user, client, _ := strings.Cut(string(field), " ")
		if d := s.registry.device(ident.User(user), ident.Client(client)); d != nil && !d.binding.Load().GetFlow().GetTcp() {
			resumptions.Go(func() error {
				s.resume(ctx, d.user.id, d.id, s.replica)
				return nil
			})
		}
	}
	_ = resumptions.Wait() // resume logs its failures
	return err
}

// tidy deletes the checkpoints that no client has come for.
func (s *Service) tidy(ctx context.Context) (again bool) {
	keys, err := s.config.Store.Keys(ctx, relaysPrefix)
	if err != nil || s.roster.Sync(ctx) != nil || s.roster.Unsettled() {
		return true
	}
	for _, key := range keys {
		replica := strings.TrimPrefix(string(key), string(relaysPrefix))
		if replica != s.replica && !s.roster.Gone(replica, "") {
			continue
		}
		fields, err := s.config.Store.List(ctx, key)
		if err == nil && replica != s.replica {
			err = s.config.Store.Apply(ctx, key, store.Change{Delete: slices.Collect(maps.Keys(fields))})
		} else {
			for field := range fields {
				user, client, _ := strings.Cut(string(field), " ")
				s.registry.dropCheckpoint(ident.User(user), ident.Client(client))
			}
		}
		again = again || err != nil
	}
	return s.config.Access.Core != nil && s.tidyRegistrations(ctx) != nil || again
}

// handOver has the other replicas take this one's clients, and carries their calls until they have.
func (s *Service) handOver(ctx context.Context) {
	grace, cancel := context.WithTimeout(ctx, setupGrace)
	defer cancel()
	work.Wait(grace, &s.settingUp)
	s.journal.Flush(ctx)
	_, relieved := roster.Pick(s.roster.Others(), "")
	if s.roster.Drain(ctx) == nil && relieved {
		s.registry.eachUser(func(u *user) { u.deactivate() })
		work.Wait(ctx, &s.live)
	}
	s.registry.stop((*relay).surrender)
	last, cancel := context.WithTimeout(s.life, time.Second)
	defer cancel()
	s.journal.Flush(last)
}
