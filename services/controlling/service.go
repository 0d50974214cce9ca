// Package controlling is the controlling MCPTT function: it admits callers, invites
// a group's affiliated members or the users who are called, and arbitrates the floor. Clauses are those of TS 24.379.
package controlling

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Policy is what the standard leaves to the operator.
type Policy struct {
	// RingTime is how long an invited member has to answer.
	RingTime time.Duration
	// MediaBuffer is the most speech that is kept for members who have yet to answer. With none, a caller waits for the first.
	MediaBuffer time.Duration
	// Displace lets a member join a full call in place of one of lower priority.
	Displace bool
	// PreemptFrom is the lowest floor priority that takes the floor from a lower one.
	PreemptFrom uint8
	// FloorDetails puts the talker's functional alias and location into Floor Taken.
	FloorDetails bool
}

// Config is what the service needs.
type Config struct {
	Identities ident.Services
	// Link is served by the service, and closed by whoever opened it.
	Link *link.Link
	// Participating, if set, is the host:port at which all members are invited, in place of their own replica.
	Participating string
	Policy        Policy
	Bus           *bus.Bus
	Store         store.Store
	Documents     *documents.Cache
	Log           *slog.Logger
	Metrics       prometheus.Registerer
}

// maxAdmissions bounds the INVITEs that wait for documents or the store.
const maxAdmissions = 2048

// Service is a running controlling function.
type Service struct {
	config     Config
	roster     *roster.Roster
	users      users.Records
	records    calls.Records
	metrics    *metrics
	locks      *groupLocks
	admissions *work.Group
	// urgent has its own bound, so that emergencies do not wait behind ordinary calls.
	urgent      *work.Group
	emergencies standing
	arrivals    arrivals
	unsubscribe []func()
	// life outlasts Stop's wait for the last checkpoints.
	life context.Context
	end  context.CancelFunc

	sweeper, auditor *work.Loop
	wipes            uint64         // the roster's count at the last audit
	live             sync.WaitGroup // calls that have legs, BYEs under way, or a record to erase
	settingUp        sync.WaitGroup
	draining         atomic.Bool

	mu    sync.Mutex
	calls map[ident.Group]*call
	// ending holds the calls whose records have yet to be erased.
	ending map[string]bool
}

// Start begins to serve the link, and to adopt the calls of replicas that are gone.
func Start(config Config) (*Service, error) {
	s := &Service{
		config: config, roster: config.Link.Roster, users: users.Records{Store: config.Store}, metrics: newMetrics(config.Metrics),
		locks: newGroupLocks(), admissions: work.NewGroup(maxAdmissions, "calls being admitted"),
		calls: map[ident.Group]*call{}, ending: map[string]bool{},
	}
	s.urgent = work.NewGroup(maxAdmissions, "emergency requests being served")
	s.emergencies = standing{records: emergencies.Records{Store: config.Store}, states: map[ident.Group]*standingState{}, rumoured: map[ident.Group]struct{}{}}
	s.life, s.end = context.WithCancel(context.Background())
	s.records = calls.Records{Store: config.Store, Life: s.life}
	s.sweeper, s.auditor = work.NewLoop(sweepInterval, s.sweep), work.NewLoop(auditInterval, s.audit)
	s.arrivals.loop = work.NewLoop(time.Hour, s.attend)
	config.Link.Serve(s.serve, config.Link.Stray)
	s.watch()
	for topic, notice := range map[bus.Topic]func(string){bus.UserChanged: s.arrivals.notice, bus.EmergencyChanged: s.emergencyNotice} {
		stop, err := config.Bus.Subscribe(topic, notice)
		if err != nil {
			return nil, err
		}
		s.unsubscribe = append(s.unsubscribe, stop)
	}
	return s, nil
}

// Ready returns nil if a call can be placed.
func (s *Service) Ready(ctx context.Context) error {
	return errors.Join(s.config.Store.Ping(ctx), s.config.Documents.Ready(ctx))
}

func (s *Service) serve(tx *stack.ServerTx) {
	procedure, group := s.procedureFor(tx), s.admissions
	switch {
	case procedure == nil:
		tx.Refuse(stack.NotServed(tx.Request))
		return
	case s.draining.Load():
		tx.Refuse(stopping())
		return
	case tx.Request.Method == sipmsg.INVITE:
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
	}
	if mcinfo.MayBeUrgent(tx.Request.Body) {
		group = s.urgent
	}
	r := &request{tx: tx, received: time.Now()}
	group.Go(func(ctx context.Context) error { return procedure(ctx, r) }, r.refuse)
}

// callOf returns the group's ongoing call (10.1.1.4.2 step 9), or nil.
func (s *Service) callOf(group ident.Group) *call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls[group]
}

func (s *Service) ownedCalls() []*call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.calls))
}

func (s *Service) groupCalls() []*call {
	return slices.DeleteFunc(s.ownedCalls(), func(c *call) bool { return c.private != nil })
}

func (s *Service) eachCall(f func(*call)) {
	for _, c := range s.ownedCalls() {
		c.Queue.Do(func() { f(c) })
	}
}

// begin gives the group its call, and runs first on the call's queue before anything else can.
func (s *Service) begin(c *call, first func(*call)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[c.Group] = c
	s.live.Add(1)
	c.Queue.Do(func() { first(c) })
}

// forget takes a call from its group. With ended set, its record is erased.
func (s *Service) forget(c *call, ended *calls.Held) {
	if ended != nil {
		s.erase(ended)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.calls, c.Group)
}

func (s *Service) erase(held *calls.Held) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ending[held.GetCallId()] = true
	held.Erase()
	s.live.Go(func() {
		held.Flush(s.life)
		// A claim that was read before now may still be looked at, under the group's lock.
		_ = s.locks.with(s.life, held.Group, func() error {
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.ending, held.GetCallId())
			return nil
		})
	})
}

func (s *Service) isEnding(claim calls.Claim) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ending[claim.GetCallId()]
}

// Stop hands over or releases every call, and waits for that until ctx ends.
func (s *Service) Stop(ctx context.Context, handOver bool) {
	defer s.end()
	s.draining.Store(true)
	_ = s.roster.Drain(ctx) // without the store, the others go by the 503
	s.sweeper.Stop()
	s.auditor.Stop()
	for _, stop := range s.unsubscribe {
		stop()
	}
	s.arrivals.loop.Stop()
	s.admissions.Finish(ctx)
	s.urgent.Finish(ctx)
	if handOver {
		s.handOver(ctx)
	} else {
		s.eachCall(func(c *call) { c.release(endShutdown, nil) })
		work.Wait(ctx, &s.live)
	}
	s.roster.Leave(ctx)
	work.Wait(ctx, &s.live)
}
