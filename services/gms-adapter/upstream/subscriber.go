package upstream

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/sip/xcapdiff"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

const (
	// batchSize keeps a SUBSCRIBE and its NOTIFY below 64 KiB, even with the longest identities.
	batchSize = 100
	// gathering is how long new documents wait for others with which to share a SUBSCRIBE.
	gathering      = 200 * time.Millisecond
	subscribeRetry = 2 * time.Second
)

// subscriber keeps xcap-diff subscriptions to a server's documents. A nil one covers nothing.
type subscriber struct {
	server   *Server
	config   Config
	notifier sipmsg.URI

	// These belong to run.
	sockets  *transport.Sockets
	endpoint *stack.Endpoint

	mu      sync.Mutex
	batches []*batch
	batchOf map[xcap.Selector]*batch
}

// batch is the documents of one subscription.
type batch struct {
	subscription *xcapdiff.Subscription
	// paths are spelt as the server has them.
	paths map[string]xcap.Selector
	// standing says that the notifier has accepted paths, as they were after so many edits.
	standing bool
	edits    int
	due      time.Time
}

func newSubscriber(server *Server, config Config) (*subscriber, error) {
	notifier, err := sipmsg.ParseURI(config.Notifier)
	if err != nil || notifier.Scheme != "sip" {
		return nil, fmt.Errorf("%q is not a URI such as sip:gms@gms.example:5060", config.Notifier)
	}
	return &subscriber{server: server, config: config, notifier: notifier, batchOf: map[xcap.Selector]*batch{}}, nil
}

func (s *subscriber) add(selector xcap.Selector) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.batches, func(b *batch) bool { return len(b.paths) < batchSize })
	if i < 0 {
		i, s.batches = len(s.batches), append(s.batches, &batch{paths: map[string]xcap.Selector{}})
	}
	b := s.batches[i]
	b.paths[s.server.fetcher.path(selector)], s.batchOf[selector] = selector, b
	s.unsettle(b)
}

func (s *subscriber) remove(selector xcap.Selector) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.batchOf[selector].paths, s.server.fetcher.path(selector))
	delete(s.batchOf, selector)
}

func (s *subscriber) covers(selector xcap.Selector) bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.batchOf[selector].standing
}

// unsettle has a batch polled until it has been renewed, which is due at once.
func (s *subscriber) unsettle(b *batch) {
	b.edits, b.due = b.edits+1, time.Time{}
	s.stand(b, false)
}

func (s *subscriber) stand(b *batch, standing bool) {
	if standing && !b.standing {
		s.server.metrics.subscriptions.Inc()
	} else if b.standing && !standing {
		s.server.metrics.subscriptions.Dec()
	}
	b.standing = standing
}

func (s *subscriber) lost(transport.Flow) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.batches {
		s.unsettle(b)
	}
}

func (s *subscriber) run() {
	life, failing := s.server.life, false
	for pause := gathering; ; {
		select {
		case <-time.After(pause):
		case <-life.Done():
			s.close()
			return
		}
		err := s.renewDue()
		if err != nil && !failing && life.Err() == nil {
			s.server.log.Warn("no subscription to changes, so the documents are polled", "cause", err)
		}
		if pause, failing = gathering, err != nil; failing {
			pause = subscribeRetry
		}
	}
}

func (s *subscriber) snapshot() []*batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.batches)
}

func (s *subscriber) close() {
	for _, b := range s.snapshot() {
		if b.subscription != nil {
			b.subscription.End()
		}
	}
	if s.sockets != nil {
		s.sockets.Close()
	}
}

func (s *subscriber) renewDue() error {
	for _, b := range s.snapshot() {
		s.mu.Lock()
		var paths []string
		if !time.Now().Before(b.due) {
			paths = slices.Sorted(maps.Keys(b.paths))
		}
		edits := b.edits
		s.mu.Unlock()
		if len(paths) == 0 {
			continue
		}
		next, err := s.renew(b, paths)
		if err != nil {
			s.lost(transport.Flow{}) // the others are at the same notifier
			return err
		}
		s.mu.Lock()
		if b.edits == edits {
			b.due = time.Now().Add(next)
			s.stand(b, true)
		}
		s.mu.Unlock()
	}
	return nil
}

func (s *subscriber) renew(b *batch, paths []string) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(s.server.life, s.config.Timeout)
	defer cancel()
	flow, err := s.connect(ctx)
	if err != nil {
		return 0, err
	}
	token, err := s.server.fetcher.bearer(ctx, "")
	if err != nil {
		return 0, err
	}
	if b.subscription == nil {
		b.subscription = &xcapdiff.Subscription{
			Endpoint: s.endpoint, From: s.config.Identity, To: s.config.Notifier,
			Notified: func(changes []xcap.Change) { s.notified(b, changes) },
			Ended: func() {
				s.mu.Lock()
				defer s.mu.Unlock()
				s.unsettle(b)
			},
		}
	}
	return b.subscription.Renew(ctx, flow, token, paths)
}

// connect returns the flow to the notifier: TCP unless its URI says UDP, since the lists are long and a lost connection tells of a restart.
func (s *subscriber) connect(ctx context.Context) (flow transport.Flow, err error) {
	if flow.Remote, err = transport.Resolve(ctx, s.notifier.HostPort(), netip.IPv4Unspecified()); err != nil {
		return flow, err
	}
	if protocol, _ := s.notifier.Params.Get("transport"); !strings.EqualFold(protocol, "udp") {
		flow.Protocol = transport.TCP
	}
	if s.sockets == nil {
		if err := s.listen(flow.Remote); err != nil {
			return flow, err
		}
	}
	s.sockets.Connect(flow)
	return flow, nil
}

func (s *subscriber) listen(remote netip.AddrPort) error {
	route, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote)) // it sends nothing, and tells our address on the way there
	if err != nil {
		return err
	}
	defer route.Close()
	local, err := netip.ParseAddrPort(route.LocalAddr().String())
	if err != nil {
		return err
	}
	s.sockets, err = transport.Listen(transport.Config{Listen: netip.AddrPortFrom(local.Addr().Unmap(), 0), MaxMessage: transport.NetworkLimit, NoAccept: true})
	if err != nil {
		return err
	}
	s.endpoint = stack.New(stack.Config{
		Advertise: s.sockets.Addr(), Log: s.server.log, Lost: s.lost,
		Request: func(tx *stack.ServerTx) { tx.Refuse(stack.NotServed(tx.Request)) },
	}, s.sockets)
	s.sockets.Serve(s.endpoint)
	return nil
}

func (s *subscriber) notified(b *batch, changes []xcap.Change) {
	for _, change := range changes {
		s.mu.Lock()
		selector, listed := b.paths[change.Path]
		s.mu.Unlock()
		if !listed {
			selector, _ = xcap.ParseSelector(change.Path) // the notifier's own spelling; of any other there is no copy
		}
		s.server.notified(selector, change.New)
	}
}
