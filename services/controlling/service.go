// Package controlling is the controlling MCPTT function: it admits callers, invites
// a group's affiliated members, and arbitrates the floor. Clauses are those of TS 24.379.
package controlling

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Config is what the service needs. Every field is required.
type Config struct {
	Identities ident.Services
	// Link is served by the service, and closed by whoever opened it.
	Link *link.Link
	// Participating is the host:port of the participating function's network listener.
	Participating string
	// RingTime is how long an invited member has to answer.
	RingTime  time.Duration
	Store     store.Store
	Documents *documents.Cache
	Log       *slog.Logger
	Metrics   prometheus.Registerer
}

// maxAdmissions bounds the INVITEs that wait for documents or the store.
const maxAdmissions = 2048

// Service is a running controlling function.
type Service struct {
	config     Config
	users      users.Records
	metrics    *metrics
	admissions *work.Group
	live       sync.WaitGroup // calls that have legs, or BYEs under way

	mu       sync.Mutex
	calls    map[ident.Group]*call
	stopping bool
}

// Start begins to serve the link.
func Start(config Config) *Service {
	s := &Service{
		config: config, users: users.Records{Store: config.Store}, metrics: newMetrics(config.Metrics),
		admissions: work.NewGroup(maxAdmissions, "calls being admitted"), calls: map[ident.Group]*call{},
	}
	config.Link.Serve(s.serve)
	return s
}

// Ready returns nil if a call can be placed.
func (s *Service) Ready(ctx context.Context) error {
	return errors.Join(s.config.Store.Ping(ctx), s.config.Documents.Ready(ctx))
}

func (s *Service) serve(tx *stack.ServerTx) {
	if tx.Request.Method != sipmsg.INVITE {
		tx.Refuse(stack.NotServed(tx.Request))
		return
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
	r := &request{tx: tx, received: time.Now()}
	s.admissions.Go(func(ctx context.Context) error { return s.admit(ctx, r) }, r.refuse)
}

// callOf returns the group's ongoing call (10.1.1.4.2 step 9), or nil.
func (s *Service) callOf(group ident.Group) *call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls[group]
}

var errCallExists = errors.New("the group has a call")

// begin gives the group a call, and runs first on its queue before anything else can.
func (s *Service) begin(r *request, first func(*call)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.stopping:
		return refusal.Later("10.1.1.4.2 step 1", "the server is stopping", nil)
	case s.calls[r.groupID] != nil:
		return errCallExists
	}
	c := newCall(s, r)
	s.calls[r.groupID] = c
	s.live.Add(1)
	c.Queue.Do(func() { first(c) })
	return nil
}

func (s *Service) forget(c *call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.calls, c.Group)
}

// Stop releases every call, and waits for the BYEs to be answered until ctx ends.
func (s *Service) Stop(ctx context.Context) {
	s.mu.Lock()
	s.stopping = true
	for _, c := range s.calls {
		c.Queue.Do(func() { c.release(endShutdown, nil) })
	}
	s.mu.Unlock()
	s.admissions.Stop()
	work.Wait(ctx, &s.live)
}
