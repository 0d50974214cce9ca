// Package participating is the participating MCPTT function: it signs users on,
// keeps their affiliations, and relays their calls and media. Clauses are those of TS 24.379.
package participating

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Access is the side that clients reach.
type Access struct {
	// Sockets are served by the service, and closed by whoever opened them.
	Sockets *transport.Sockets
	// Advertise is the SIP address that clients are told.
	Advertise netip.AddrPort
	// Media is the pool for clients' legs. It is closed by whoever opened it.
	Media *media.Pool
}

// Policy is what the standard leaves to the operator.
type Policy struct {
	// NoGroupCalls are the users who may not start prearranged group calls.
	NoGroupCalls []ident.User
	// MaxExpires is the longest time that a publication or subscription is granted, in seconds.
	MaxExpires uint32
	// RequestRate is the requests that one client may send in a second. Four times as many may come at once.
	RequestRate int
}

// Config is what the service needs. Every field is required.
type Config struct {
	Identities ident.Services
	// Replica names this replica in the records of the clients whose flows it holds.
	Replica string
	Access  Access
	// Link is served by the service, and closed by whoever opened it.
	Link *link.Link
	// Controlling is the host:port of the controlling function's network listener.
	Controlling string
	Policy      Policy
	Verifier    *token.Verifier
	Store       store.Store
	Bus         *bus.Bus
	Documents   *documents.Cache
	Log         *slog.Logger
	Metrics     prometheus.Registerer
}

// The most requests that may wait for tokens, documents or the store. Calls have their own share.
const (
	maxUserRequests = 20_000
	maxCallRequests = 2048
)

// Service is a running participating function.
type Service struct {
	config       Config
	access       *stack.Endpoint
	records      users.Records
	registry     *registry
	limiter      *limiter
	trunks       *trunks
	metrics      *metrics
	userRequests *work.Group
	callRequests *work.Group
	unsubscribe  func()
	live         sync.WaitGroup // relays
}

// Start takes up the clients that this replica had before, and begins to serve.
func Start(ctx context.Context, config Config) (*Service, error) {
	s := &Service{
		config: config, records: users.Records{Store: config.Store}, metrics: newMetrics(config.Metrics),
		limiter: newLimiter(config.Policy.RequestRate), trunks: newTrunks(config.Link.Trunk),
		userRequests: work.NewGroup(maxUserRequests, "requests being served"),
		callRequests: work.NewGroup(maxCallRequests, "calls being set up"),
	}
	s.registry = newRegistry(s)
	s.access = stack.New(stack.Config{
		Advertise: config.Access.Advertise, Request: s.serveClient, Gate: s.limit, Lost: s.registry.lost,
		Log: config.Log, Metrics: stack.NewMetrics(config.Metrics, "access"),
	}, config.Access.Sockets)
	if err := s.records.All(ctx, s.registry.restore); err != nil {
		return nil, err
	}
	var err error
	if s.unsubscribe, err = config.Bus.Subscribe(bus.UserChanged, s.registry.changed); err != nil {
		return nil, err
	}
	config.Link.Serve(s.serveNetwork)
	config.Access.Sockets.Serve(s.access)
	return s, nil
}

// Ready returns nil if a client can sign on and place a call.
func (s *Service) Ready(ctx context.Context) error {
	return errors.Join(s.config.Store.Ping(ctx), s.config.Documents.Ready(ctx))
}

// Stop ends every relayed call, and waits for the BYEs to be answered until ctx ends. Bindings stay.
func (s *Service) Stop(ctx context.Context) {
	s.unsubscribe()
	s.callRequests.Stop()
	s.userRequests.Stop()
	s.registry.stop()
	work.Wait(ctx, &s.live)
}

func (s *Service) limit(flow transport.Flow, req *sipmsg.Message) *refusal.Error {
	return s.limiter.admit(flow, s.registry.sender(flow, req))
}

func (s *Service) serveClient(tx *stack.ServerTx) {
	r := &request{tx: tx, sender: s.registry.sender(tx.Flow, tx.Request)}
	group, serve := s.userRequests, s.register
	switch tx.Request.Method {
	case sipmsg.REGISTER:
	case sipmsg.PUBLISH:
		serve = s.publish
	case sipmsg.SUBSCRIBE:
		serve = s.subscribe
	case sipmsg.INVITE:
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
		group, serve = s.callRequests, s.originate
	default:
		r.refuse(stack.NotServed(tx.Request))
		return
	}
	group.Go(func(ctx context.Context) error { return serve(ctx, r) }, r.refuse)
}

func (s *Service) serveNetwork(tx *stack.ServerTx) {
	if tx.Request.Method == sipmsg.INVITE {
		s.terminate(&request{tx: tx})
	} else {
		tx.Refuse(stack.NotServed(tx.Request))
	}
}
