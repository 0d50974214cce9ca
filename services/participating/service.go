// Package participating is the participating MCPTT function: it signs users on,
// keeps their affiliations, and relays their calls and media. Clauses are those of TS 24.379.
package participating

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/runtime/replicapb"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/aliases"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/journal"
	"github.com/mcptt/mcptt/internal/state/registrations"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Access is the side that clients reach.
type Access struct {
	// Sockets are served by the service, and closed by whoever opened them.
	Sockets *transport.Sockets
	// Advertise is the SIP address that clients are told.
	Advertise netip.AddrPort
	// AdvertiseTLS is that for SIP over TLS, if it is served.
	AdvertiseTLS netip.AddrPort
	// Media is the pool for clients' legs. It is closed by whoever opened it.
	Media *media.Pool
	// Core is the IMS core, or nil.
	Core *stack.Core
}

// Policy is what the standard leaves to the operator.
type Policy struct {
	// NoGroupCalls are the users who may not start prearranged group calls.
	NoGroupCalls []ident.User
	// NoChatCalls are those who may not join chat groups.
	NoChatCalls []ident.User
	// PriorityExceptions lets authorised emergency and imminent peril calls, and alerts, pass overload, N2 and N6.
	PriorityExceptions bool
	// MaxPrivateCalls is how many private calls one user may have at this replica.
	MaxPrivateCalls int
	// PreEstablishedSessions is how many one client may have. With none they are switched off.
	PreEstablishedSessions int
	// OwnResourceSharing allows pre-established sessions behind a core that does not say that it shares resources.
	OwnResourceSharing bool
	// MaxExpires is the longest time that a publication or subscription is granted, in seconds.
	MaxExpires uint32
	// RequestRate is the requests that one client may send in a second. Four times as many may come at once.
	RequestRate int
}

// Config is what the service needs.
type Config struct {
	Identities ident.Services
	Access     Access
	// Link is served by the service, and closed by whoever opened it.
	Link *link.Link
	// Controlling, if set, is the host:port to which all calls go, in place of the replicas in the roster.
	Controlling string
	Policy      Policy
	Verifier    *token.Verifier
	// Keys are those of the identity to which clients send their CSK, or nil without a KMS.
	Keys      *kms.Keeper
	Store     store.Store
	Bus       *bus.Bus
	Documents *documents.Cache
	Log       *slog.Logger
	Metrics   prometheus.Registerer
}

// The most requests that may wait for tokens, documents or the store. Calls have their own share.
const (
	maxUserRequests = 20_000
	maxCallRequests = 1024
)

// userRequestsPerCore run at once. They mostly wait for the store, whose writes they share.
const userRequestsPerCore = 8

// Service is a running participating function.
type Service struct {
	config       Config
	access       *stack.Endpoint
	records      users.Records
	registry     *registry
	partners     *partners.Table
	abroad       *abroad
	diffs        *diffNotifier
	limiter      *limiter
	trunks       *trunks
	metrics      *metrics
	userRequests *work.Group
	callRequests *work.Group
	// messages are not on the crew of userRequests, where a regroup or an alert's end would wait behind thousands of sign-ons.
	messages *work.Group
	// urgentRequests has its own bound, so that emergencies do not wait behind ordinary calls.
	urgentRequests *work.Group
	aliases        aliases.Records
	registrations  registrations.Records
	registering    registering
	csks           cskReader
	unfollow       func()
	unsubscribe    func()
	turnstile      turnstile
	relayCrew      serial.Crew
	roster         *roster.Roster
	// replica names this replica in the records of the clients whose flows it holds.
	replica string
	journal *journal.Journal
	// life outlasts Stop's wait for the last checkpoints.
	life context.Context
	end  context.CancelFunc

	sweeper, mender, tidier *work.Loop
	live                    sync.WaitGroup // relays
	settingUp               sync.WaitGroup
	draining                atomic.Bool
}

// Start takes up the clients that this replica had before, and begins to serve.
func Start(ctx context.Context, config Config) (*Service, error) {
	s := &Service{
		config: config, records: users.Records{Store: config.Store}, metrics: newMetrics(config.Metrics),
		limiter: newLimiter(config.Policy.RequestRate), trunks: newTrunks(config.Link.Trunk),
		userRequests: work.NewGroup(maxUserRequests, "requests being served"), messages: work.NewGroup(maxUserRequests, "messages being served"),
		urgentRequests: work.NewGroup(maxCallRequests, "emergency requests being served"), aliases: aliases.Records{Store: config.Store},
		callRequests: work.NewGroup(maxCallRequests, "calls being set up"),
	}
	s.userRequests.Crew, s.relayCrew.Size = &serial.Crew{Size: userRequestsPerCore * ops.Cores()}, (ops.Cores()+1)/2
	s.life, s.end = context.WithCancel(context.Background())
	s.roster, s.replica, s.turnstile = config.Link.Roster, config.Link.Roster.Self().Name, newTurnstile()
	s.registry, s.journal = newRegistry(s), journal.New(s.life, config.Store, relaysKey(s.replica), nil)
	s.partners, s.registrations = config.Link.Partners, registrations.Records{Store: config.Store}
	s.abroad, s.csks = newAbroad(s), newCSKReader()
	s.diffs = newDiffNotifier(s)
	replicapb.RegisterAffiliationServiceServer(config.Link.RPC, affiliationService{service: s})
	s.access = stack.New(stack.Config{
		Advertise: config.Access.Advertise, AdvertiseTLS: config.Access.AdvertiseTLS, Core: config.Access.Core,
		Request: s.serveClient, Stray: s.serveClientStray, Gate: s.limit, Tap: config.Link.Tap, Identify: s.whose,
		KeepAlive: s.answersPing, Lost: s.registry.lost, Log: config.Log, Metrics: stack.NewMetrics(config.Metrics, "access"),
	}, config.Access.Sockets)
	if err := s.records.All(ctx, s.registry.restore); err != nil {
		return nil, err
	}
	s.sweeper, s.mender, s.tidier = work.NewLoop(sweepInterval, s.sweep), work.NewLoop(time.Hour, s.mend), work.NewLoop(sweepInterval, s.tidy)
	config.Link.Tap.OnChange(func() { s.registry.eachRelay((*relay).label) })
	config.Link.Serve(s.serveNetwork, s.serveStray)
	config.Access.Sockets.Serve(s.access)
	var err error
	if s.unsubscribe, err = config.Bus.Subscribe(bus.UserChanged, s.registry.changed); err != nil {
		return nil, err
	}
	if err := s.resumeOwn(ctx); err != nil {
		config.Log.Warn("the calls of the last run could not be resumed", "error", err)
	}
	s.watchReplicas()
	s.access.ProbeCore(s.life, config.Identities.Participating)
	s.unfollow = config.Documents.Follow(s.conform)
	s.abroad.loop.Wake()
	return s, nil
}

// Ready returns nil if a client can sign on and place a call.
func (s *Service) Ready(ctx context.Context) error {
	return errors.Join(s.config.Store.Ping(ctx), s.config.Documents.Ready(ctx))
}

// Stop hands over or ends every relayed call, and waits for that until ctx ends. Bindings stay.
func (s *Service) Stop(ctx context.Context, handOver bool) {
	defer s.end()
	s.draining.Store(true)
	s.sweeper.Stop()
	s.tidier.Stop()
	s.unfollow()
	s.callRequests.Finish(ctx)
	s.urgentRequests.Finish(ctx)
	s.userRequests.Finish(ctx)
	s.messages.Finish(ctx)
	s.diffs.stop(ctx)
	if handOver {
		s.handOver(ctx)
	} else {
		s.registry.stop((*relay).release)
		work.Wait(ctx, &s.live)
		s.journal.Flush(ctx)
	}
	s.unsubscribe()
	s.mender.Stop()
	s.abroad.loop.Stop()
	last, cancel := context.WithTimeout(s.life, time.Second)
	defer cancel()
	s.roster.Leave(last)
}

// answersPing is silent towards a client that should sign on again, here or elsewhere.
func (s *Service) answersPing(flow transport.Flow) bool {
	return !s.draining.Load() && (flow.Protocol != transport.UDP || s.registry.knows(flow))
}

// serveStray serves a request that a client sent to another replica, or a controlling function within a dialog that is not here.
func (s *Service) serveStray(tx *stack.ServerTx) {
	_, fromClient := tx.Forwarded()
	switch req := tx.Request; {
	case fromClient && s.access.Serve(tx):
	case !fromClient && req.Method == sipmsg.NOTIFY && isConference(req) && s.notifyWatcher(tx):
	default:
		s.config.Link.Stray(tx)
	}
}

func (s *Service) serveClientStray(tx *stack.ServerTx) {
	if tx.Request.Method == sipmsg.SUBSCRIBE && isConference(tx.Request) {
		s.serveClient(tx)
	} else {
		s.config.Link.Stray(tx)
	}
}

func (s *Service) limit(flow transport.Flow, req *sipmsg.Message) *refusal.Error {
	stranger := stranger{flow: flow}
	if flow == stack.ThroughCore && s.draining.Load() && req.Tag(sipmsg.To) == "" { // only a 503 makes a core try another replica
		return refusal.New(sipmsg.ServiceUnavailable, "RFC 3263 4.3", "this replica is stopping")
	}
	if flow == stack.ThroughCore { // limited by user, not by address
		stranger.identity = cmp.Or(append(assertedIdentities(req), req.Address(sipmsg.From).URI)...)
	}
	return s.limiter.admit(stranger, s.registry.sender(flow, req))
}

func (s *Service) serveClient(tx *stack.ServerTx) {
	r := &request{tx: tx, sender: s.registry.sender(tx.Origin(), tx.Request)}
	group, serve := s.userRequests, s.register
	switch tx.Request.Method {
	case sipmsg.REGISTER:
		if r.throughCore() {
			serve = s.thirdPartyRegister
		}
	case sipmsg.PUBLISH:
		serve = s.publish
	case sipmsg.SUBSCRIBE:
		if serve = s.subscribe; isConference(tx.Request) {
			serve = s.watch
		} else if isXCAPDiff(tx.Request) {
			serve = s.diffs.subscribe
		}
	case sipmsg.MESSAGE:
		group, serve = s.messages, s.message
	case sipmsg.INVITE:
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
		if group, serve = s.callRequests, s.originate; publicIdentity(tx.Request.URI) == s.config.Identities.PreEstablished {
			serve = s.preEstablish
		}
	case sipmsg.REFER:
		group, serve = s.callRequests, s.refer
	default:
		r.refuse(stack.NotServed(tx.Request))
		return
	}
	opened := (group == s.callRequests || tx.Request.Method == sipmsg.MESSAGE) && r.sender != nil
	if opened { // at once, since an emergency is encrypted too
		if err := tx.Open(s.keysOf(r.sender)); err != nil {
			r.refuse(err)
			return
		} else if mcinfo.MayBeUrgent(tx.Request.Body) {
			group = s.urgentRequests
		}
	}
	earlier, done := s.registering.join(r)
	group.Go(func(ctx context.Context) error {
		defer done()
		if earlier != nil && (r.sender == nil || group == s.userRequests || group == s.messages) { // a known client's call waits for no refresh
			select {
			case <-earlier:
			case <-ctx.Done():
				return refusal.Later("7.3.2", "the client's REGISTER is still being served", nil)
			}
		}
		if err := s.attribute(ctx, r); err != nil {
			return err
		}
		if !opened {
			if err := s.open(ctx, r); err != nil {
				return err
			}
		}
		return serve(ctx, r)
	}, func(err error) {
		done()
		r.refuse(err)
	})
}

func (s *Service) serveNetwork(tx *stack.ServerTx) {
	switch r := (&request{tx: tx, partner: s.config.Link.PartnerAt(tx)}); tx.Request.Method {
	case sipmsg.INVITE:
		s.terminate(r)
	case sipmsg.MESSAGE:
		if err := s.deliver(r); err != nil {
			r.refuse(err)
		}
	case sipmsg.OPTIONS:
		tx.Respond(stack.Capabilities())
	default:
		tx.Refuse(stack.NotServed(tx.Request))
	}
}
