// Package controlling is the controlling MCPTT function: it admits callers, invites
// a group's affiliated members or the users who are called, and arbitrates the floor. Clauses are those of TS 24.379.
package controlling

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/state/regroups"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/stack"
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
	// AllowPlain serves groups that ask for protection without it.
	AllowPlain bool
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
	Feed          *feed.Feed
	Log           *slog.Logger
	Metrics       prometheus.Registerer
}

// maxAdmissions bounds the INVITEs that wait for documents or the store.
const maxAdmissions = 2048

// Service is a running controlling function.
type Service struct {
	config     Config
	roster     *roster.Roster
	partners   *partners.Table
	host       *focus.Host[*call]
	directory  focus.Directory
	users      users.Records
	regroups   regroups.Records
	metrics    *metrics
	admissions *work.Group
	// urgent has its own bound, so that emergencies do not wait behind ordinary calls.
	urgent       *work.Group
	emergencies  standing
	userRegroups userRegroups
	arrivals     *focus.Arrivals
	// surveyor looks for emergencies that no news has led to, and regrouper after the regroups.
	surveyor, regrouper *work.Loop
	unsubscribe         []func()
	draining            atomic.Bool
}

// Start begins to serve the link, and to adopt the calls of replicas that are gone.
func Start(config Config) (*Service, error) {
	l := config.Link
	s := &Service{
		config: config, roster: l.Roster, partners: l.Partners, users: users.Records{Store: config.Store}, regroups: regroups.Records{Store: config.Store},
		directory: focus.Directory{Link: l, Identities: config.Identities, Documents: config.Documents, Participating: config.Participating},
		metrics:   newMetrics(config.Metrics), admissions: work.NewGroup(maxAdmissions, "calls being admitted"), urgent: work.NewGroup(maxAdmissions, "emergency requests being served"),
	}
	s.emergencies = standing{records: emergencies.Records{Store: config.Store}, states: map[ident.Group]*standingState{}, rumoured: map[ident.Group]struct{}{}}
	s.host = focus.NewHost[*call](l, config.Store, config.Log, s.metrics.Metrics, focus.Chores{Adopt: s.adopt, Doubt: s.doubt, Audit: s.auditEmergencies})
	s.arrivals = focus.NewArrivals(s.users, s.watched, s.attend)
	s.surveyor, s.regrouper = work.NewLoop(time.Minute, s.surveyEmergencies), work.NewLoop(regroupInterval, s.sweepRegroups)
	l.Serve(s.serve, l.Stray)
	s.host.Watch()
	for topic, notice := range map[bus.Topic]func(string){
		bus.UserChanged: s.arrivals.Notice, bus.EmergencyChanged: s.emergencyNotice, bus.RegroupChanged: func(string) {
			s.regrouper.Wake()
			s.host.Sweep() // a merged call may have been given back
		},
	} {
		stop, err := config.Bus.Subscribe(topic, notice)
		if err != nil {
			return nil, err
		}
		s.unsubscribe = append(s.unsubscribe, stop)
	}
	s.unsubscribe = append(s.unsubscribe, config.Documents.Follow(s.conform))
	s.doubt(false)
	return s, nil
}

func (s *Service) doubt(lapsed bool) {
	s.surveyor.Wake()
	if s.regrouper.Wake(); lapsed {
		s.arrivals.Note("")
	}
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
		tx.Refuse(focus.Stopping())
		return
	case tx.Request.Method == sipmsg.INVITE:
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
	}
	if mcinfo.MayBeUrgent(tx.Request.Body) {
		group = s.urgent
	}
	r := &request{tx: tx, partner: s.config.Link.PartnerAt(tx), received: time.Now()}
	group.Go(func(ctx context.Context) error { return procedure(ctx, r) }, r.refuse)
}

func (s *Service) groupCalls() []*call {
	return slices.DeleteFunc(s.host.Owned(), func(c *call) bool { return c.private != nil })
}

// Stop hands over or releases every call, and waits for that until ctx ends.
func (s *Service) Stop(ctx context.Context, handOver bool) {
	s.draining.Store(true)
	s.host.Stop(ctx, handOver, func() {
		for _, stop := range s.unsubscribe {
			stop()
		}
		s.surveyor.Stop()
		s.regrouper.Stop()
		s.arrivals.Stop()
		s.admissions.Finish(ctx)
		s.urgent.Finish(ctx)
	})
}
