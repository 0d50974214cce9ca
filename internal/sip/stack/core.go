package stack

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// ThroughCore is the flow of whoever is reached through the IMS core, at whichever of its addresses.
var ThroughCore = transport.Flow{}

const (
	probeInterval = time.Second
	// probeTime covers an OPTIONS and its first two copies.
	probeTime = 1600 * time.Millisecond
)

// Core is an IMS core: where requests go to it, and from where its word counts. A nil Core is none.
type Core struct {
	hops    []*hop
	sources func(netip.Addr) bool
	up      *prometheus.GaugeVec
}

type hop struct {
	flow transport.Flow
	down atomic.Bool
}

// NewCore returns a core with these addresses, the preferred first. It may also send from any port of sources.
func NewCore(hops []transport.Flow, sources func(netip.Addr) bool, registerer prometheus.Registerer) *Core {
	c := &Core{sources: sources, up: promauto.With(registerer).NewGaugeVec(prometheus.GaugeOpts{
		Name: "mcptt_ims_core_up", Help: "Whether an address of the IMS core answers OPTIONS.",
	}, []string{"address"})}
	for _, flow := range hops {
		c.hops = append(c.hops, &hop{flow: flow})
	}
	return c
}

// Sent reports whether what came on a flow is from the core. A connection has no port to go by, and
// loopback is every local program's, so there only a core that is configured for TCP may use it. One that is configured for TLS counts on nothing else.
func (c *Core) Sent(flow transport.Flow) bool {
	return c != nil && (c.sources(flow.Remote.Addr()) || slices.ContainsFunc(c.hops, func(h *hop) bool {
		if h.flow.Protocol == transport.TLS && flow.Protocol != transport.TLS {
			return false
		}
		connected := flow.Protocol != transport.UDP && (h.flow.Protocol != transport.UDP || !flow.Remote.Addr().IsLoopback())
		return h.flow.Remote == flow.Remote || connected && h.flow.Remote.Addr() == flow.Remote.Addr()
	}))
}

func (c *Core) named(route string) *hop {
	address, _ := sipmsg.ParseAddress(route)
	uri, _ := sipmsg.ParseURI(address.URI)
	remote, _ := uri.AddrPort()
	if i := slices.IndexFunc(c.hops, func(h *hop) bool { return h.flow.Remote == remote }); i >= 0 {
		return c.hops[i]
	}
	return nil
}

// choose returns the address for a request: the one that its route set begins with, else the first that answers. It returns nil once all are tried.
func (c *Core) choose(req *sipmsg.Message, tried []*hop) *hop {
	candidates := c.hops
	if routes := req.List(sipmsg.Route); len(routes) > 0 && c.named(routes[0]) != nil {
		candidates = append([]*hop{c.named(routes[0])}, candidates...)
	}
	for _, h := range candidates {
		if !h.down.Load() && !slices.Contains(tried, h) {
			return h
		}
	}
	if len(tried) == 0 { // it may be back, or not answer OPTIONS at all
		return candidates[0]
	}
	return nil
}

// routed returns a copy of a request for one of the core's addresses. One outside a dialog names that in Route
// (TS 24.229 5.7.3). One within a dialog loses the entries of an address that it can no longer go through.
func (c *Core) routed(req *sipmsg.Message, h *hop) *sipmsg.Message {
	routes, own := req.List(sipmsg.Route), "<sip:"+h.flow.Remote.String()+";lr>"
	if h.flow.Protocol != transport.UDP {
		own = "<sip:" + h.flow.Remote.String() + ";transport=" + strings.ToLower(h.flow.Protocol.String()) + ";lr>"
	}
	replaced := len(routes) == 0
	for len(routes) > 0 && c.named(routes[0]) != nil && c.named(routes[0]) != h {
		routes, replaced = routes[1:], true
	}
	if replaced {
		routes = slices.Insert(routes, 0, own)
	}
	copied := req.Clone().Set(sipmsg.Route, "")
	for i, route := range routes {
		copied.Headers = slices.Insert(copied.Headers, i, sipmsg.Header{Name: sipmsg.Route, Value: route})
	}
	return copied
}

// coreRequest is what a transaction needs to start again at another of the core's addresses.
type coreRequest struct {
	original *sipmsg.Message
	tried    []*hop
}

// aim returns a request as it goes on a flow, and the flow that that really is.
func (e *Endpoint) aim(req *sipmsg.Message, flow transport.Flow) (*sipmsg.Message, transport.Flow, *coreRequest) {
	core := e.config.Core
	if core == nil || flow != ThroughCore {
		return req, flow, nil
	}
	h := core.choose(req, nil)
	e.network.Connect(h.flow)
	return core.routed(req, h), h.flow, &coreRequest{req, []*hop{h}}
}

// failOver starts a request anew at the core's next address (RFC 3263 4.3), and reports whether there was one. The lock is held.
func (tx *ClientTx) failOver() bool {
	e, r := tx.endpoint, tx.core
	if r == nil || tx.cancelling {
		return false
	}
	h := e.config.Core.choose(r.original, r.tried)
	if h == nil {
		return false
	}
	tx.forget()
	e.mu.Lock()
	e.wait(tx.flow, tx, false)
	e.mu.Unlock()
	e.network.Connect(h.flow)
	r.tried, tx.request, tx.flow, tx.proceeding = append(r.tried, h), e.config.Core.routed(r.original, h), h.flow, false
	tx.key.branch = e.addVia(tx.request, h.flow)
	tx.begin()
	return true
}

// stranded reports whether a request waits at an address of the core that has stopped answering.
func (tx *ClientTx) stranded() bool {
	return tx.core != nil && tx.core.tried[len(tx.core.tried)-1].down.Load()
}

// watchCore is Timers B and F on a connection to the core, which may stand while nobody reads it.
func (tx *ClientTx) watchCore(left time.Duration) {
	tx.timer.set(&tx.mu, T1, func() {
		if left <= T1 {
			tx.timeOut()
		} else if !tx.stranded() || !tx.failOver() {
			tx.watchCore(left - T1)
		}
	})
}

// ProbeCore sends each of the core's addresses OPTIONS until ctx ends.
func (e *Endpoint) ProbeCore(ctx context.Context, from string) {
	for i := 0; e.config.Core != nil && i < len(e.config.Core.hops); i++ {
		go func() {
			for h := e.config.Core.hops[i]; ; {
				next := time.After(probeInterval)
				e.probe(ctx, h, from)
				select {
				case <-next:
				case <-ctx.Done():
					return
				}
			}
		}()
	}
}

// probe takes any response but 503 for life.
func (e *Endpoint) probe(ctx context.Context, h *hop, from string) {
	address, alive := h.flow.Remote.String(), make(chan bool, 1)
	e.network.Connect(h.flow)
	tx := e.Send(NewDialog(from, "sip:"+address, "sip:"+address, "", h.flow).Request(sipmsg.OPTIONS), h.flow, func(res *sipmsg.Message) {
		if res.Status.Final() {
			alive <- !Unanswered(res) && res.Status != sipmsg.ServiceUnavailable
		}
	})
	defer time.AfterFunc(probeTime, tx.Abandon).Stop()
	up := <-alive
	if ctx.Err() != nil {
		return
	}
	gauge, wasDown := e.config.Core.up.WithLabelValues(address), h.down.Swap(!up)
	if gauge.Set(0); up {
		gauge.Set(1)
	}
	if up && wasDown {
		e.config.Log.Info("the IMS core answers again", "address", address)
	} else if !up && !wasDown {
		e.config.Log.Warn("the IMS core does not answer", "address", address)
	}
}
