// Package noncontrolling is the non-controlling MCPTT function: it stands for a constituent group
// in a temporary group's call, and marks the groups of a regroup. Clauses are those of TS 24.379.
package noncontrolling

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Config is what the service needs.
type Config struct {
	Identities ident.Services
	// Link is served by the service, and closed by whoever opened it.
	Link *link.Link
	// Participating, if set, is the host:port at which all members are invited, in place of their own replica.
	Participating string
	// RingTime is how long an invited member has to answer.
	RingTime time.Duration
	// AllowPlain serves groups that ask for protection without it.
	AllowPlain bool
	Bus        *bus.Bus
	Store      store.Store
	Documents  *documents.Cache
	Feed       *feed.Feed
	Log        *slog.Logger
	Metrics    prometheus.Registerer
}

// maxRequests bounds the requests that wait for documents, the store or another function.
const maxRequests = 2048

// Service is a running non-controlling function.
type Service struct {
	config      Config
	roster      *roster.Roster
	partners    *partners.Table
	host        *focus.Host[*call]
	directory   focus.Directory
	users       users.Records
	regroups    regroups.Records
	emergencies emergencies.Records
	metrics     *metrics
	requests    *work.Group
	arrivals    *focus.Arrivals
	// marked is the groups that are part of a regroup, as of the last sweep.
	marked            atomic.Pointer[[]ident.Group]
	sweeper, examiner *work.Loop
	// silence belongs to the examiner.
	silence     silence
	unsubscribe []func()
	draining    atomic.Bool
}

// Start begins to serve the link, and to adopt the calls of replicas that are gone.
func Start(config Config) (*Service, error) {
	l := config.Link
	s := &Service{
		config: config, roster: l.Roster, partners: l.Partners, metrics: newMetrics(config.Metrics), requests: work.NewGroup(maxRequests, "requests being served"),
		users: users.Records{Store: config.Store}, regroups: regroups.Records{Store: config.Store}, emergencies: emergencies.Records{Store: config.Store},
		directory: focus.Directory{Link: l, Identities: config.Identities, Documents: config.Documents, Participating: config.Participating},
	}
	s.marked.Store(new([]ident.Group))
	s.host = focus.NewHost[*call](l, config.Store, config.Log, s.metrics.Metrics, focus.Chores{Adopt: s.adopt, Doubt: s.doubt})
	s.silence = silence{}
	s.examiner = work.NewLoop(time.Hour, s.examine) // each sweep wakes it
	s.arrivals, s.sweeper = focus.NewArrivals(s.users, s.watched, s.attend), work.NewLoop(sweepInterval, s.sweep)
	l.Serve(s.serve, l.Stray)
	s.host.Watch()
	for topic, notice := range map[bus.Topic]func(string){bus.UserChanged: s.arrivals.Notice, bus.RegroupChanged: func(string) { s.sweeper.Wake() }} {
		stop, err := config.Bus.Subscribe(topic, notice)
		if err != nil {
			return nil, err
		}
		s.unsubscribe = append(s.unsubscribe, stop)
	}
	s.unsubscribe = append(s.unsubscribe, config.Documents.Follow(s.conform))
	s.sweeper.Wake()
	return s, nil
}

// doubt makes up for what a replica that is gone had yet to do, such as telling the members of a regroup.
func (s *Service) doubt(bool) {
	s.sweeper.Wake()
	s.arrivals.Note("")
}

// Ready returns nil if a call can be served.
func (s *Service) Ready(ctx context.Context) error {
	return errors.Join(s.config.Store.Ping(ctx), s.config.Documents.Ready(ctx))
}

func (s *Service) serve(tx *stack.ServerTx) {
	procedure := map[sipmsg.Method]func(context.Context, *request) error{
		sipmsg.INVITE: s.admit, sipmsg.OPTIONS: s.authorise, sipmsg.MESSAGE: s.message, sipmsg.SUBSCRIBE: s.subscribe,
	}[tx.Request.Method]
	switch {
	case procedure == nil:
		tx.Refuse(stack.NotServed(tx.Request))
		return
	case s.draining.Load():
		tx.Refuse(focus.Stopping())
		return
	case tx.Request.Method == sipmsg.INVITE:
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
	}
	r := &request{tx: tx, partner: s.config.Link.PartnerAt(tx)}
	s.requests.Go(func(ctx context.Context) (err error) {
		if r.parts, r.info, err = content.Read(tx.Request); err != nil {
			return err
		}
		return procedure(ctx, r)
	}, r.refuse)
}

// Stop hands over or releases every call, and waits for that until ctx ends.
func (s *Service) Stop(ctx context.Context, handOver bool) {
	s.draining.Store(true)
	s.host.Stop(ctx, handOver, func() {
		for _, stop := range s.unsubscribe {
			stop()
		}
		s.sweeper.Stop()
		s.examiner.Stop()
		s.arrivals.Stop()
		s.requests.Finish(ctx)
	})
}
