// Package stack is SIP's transaction and dialog layer (RFC 3261 12 and 17, RFC 6026).
//
// It hands messages on in wire order, needs no goroutine for a transaction, and
// keeps only the bytes to repeat once a transaction is answered. sipgo's own
// layers do none of that, and its dialogs cannot move to another process.
package stack

import (
	"crypto/rand"
	"encoding/base32"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// The timers of RFC 3261 17.
const (
	T1      = 500 * time.Millisecond
	T2      = 4 * time.Second
	T4      = 5 * time.Second
	Timeout = 64 * T1
)

// Network is what an Endpoint sends through: transport.Sockets, or a simulation.
type Network interface {
	Send(flow transport.Flow, data []byte) error
	Connect(flow transport.Flow)
	Connected(flow transport.Flow) bool
}

// Handler serves a request. It runs on a socket's reader, so it must not block.
type Handler func(tx *ServerTx)

// Config describes an Endpoint.
type Config struct {
	// Advertise is the address in Via and Contact.
	Advertise netip.AddrPort
	// AdvertiseTLS, if set, takes its place on TLS.
	AdvertiseTLS netip.AddrPort
	// Request serves requests outside a dialog.
	Request Handler
	// Gate, if set, may refuse a new request before any state is kept for it.
	Gate func(flow transport.Flow, req *sipmsg.Message) *refusal.Error
	// Peer, if set, says which flows may be connected and whose Contact is
	// followed. Without it, requests only go out on the flows that peers opened.
	Peer func(transport.Flow) bool
	// Core, if set, is where requests on the flow ThroughCore go.
	Core *Core
	// Stray, if set, serves a request within a dialog that is not here.
	Stray Handler
	// Replica, if set, says which flows come from this service's other replicas.
	Replica func(transport.Flow) bool
	// KeepAlive, if set, gets each ping or pong, and says whether to answer a ping. Without it those on a connection are answered.
	KeepAlive func(flow transport.Flow) bool
	// Lost, if set, is told when a connection ends.
	Lost func(flow transport.Flow)
	// Keys, if set, protect XML.
	Keys Keys
	// Tap, if set, is shown every message, and Identify tells it whose a client's flow is.
	Tap      *tap.Tap
	Identify tap.Identify

	Log     *slog.Logger
	Metrics *Metrics
}

// Endpoint is the SIP user agent behind one listening address.
type Endpoint struct {
	*shared
	keys Keys
}

// shared is an Endpoint under whatever keys.
type shared struct {
	config  Config
	network Network
	agent   string

	mu       sync.Mutex
	servers  map[serverKey]*serverState
	accepted map[ackKey]*serverState
	clients  map[clientKey]*ClientTx
	pending  map[transport.Flow]map[waiter]struct{}
	dialogs  map[DialogID]*route
}

// route is who serves a dialog, and under which keys.
type route struct {
	handler Handler
	keys    Keys
}

// New returns an Endpoint. It is the transport.Receiver for the network.
func New(config Config, network Network) *Endpoint {
	return &Endpoint{&shared{
		config: config, network: network, agent: config.Advertise.String(),
		servers: map[serverKey]*serverState{}, accepted: map[ackKey]*serverState{}, clients: map[clientKey]*ClientTx{},
		pending: map[transport.Flow]map[waiter]struct{}{}, dialogs: map[DialogID]*route{},
	}, config.Keys}
}

// without deletes a key. A map keeps the room of its largest crowd, so one that this empties is replaced.
func without[K comparable, V any](m map[K]*V, key K) map[K]*V {
	if len(m) == 1 && m[key] != nil {
		return map[K]*V{}
	}
	delete(m, key)
	return m
}

// Agent returns the name that this endpoint uses in Warning.
func (e *Endpoint) Agent() string { return e.agent }

// URI returns a URI at which this endpoint is reached over the protocol.
func (e *Endpoint) URI(user string, protocol transport.Protocol) string {
	if protocol != transport.UDP {
		return "sip:" + user + "@" + e.address(protocol) + ";transport=" + strings.ToLower(protocol.String())
	}
	return "sip:" + user + "@" + e.agent
}

// Receive implements transport.Receiver.
func (e *Endpoint) Receive(flow transport.Flow, m *sipmsg.Message, fault *sipmsg.ParseError) {
	if err := serial.Catch(func() { e.receive(flow, m, fault) }); err != nil {
		e.config.Log.Error("a SIP message could not be served", "from", flow.String(), "error", err)
	}
}

func (e *Endpoint) receive(flow transport.Flow, m *sipmsg.Message, fault *sipmsg.ParseError) {
	e.config.Metrics.received(m, fault)
	e.traceReceived(flow, m, fault)
	switch {
	case fault != nil && (m == nil || !m.IsRequest() || m.Method == sipmsg.ACK || m.Get(sipmsg.Via) == ""):
		e.config.Log.Debug("dropped a malformed message", "from", flow.String(), "reason", fault.Cause)
	case fault != nil:
		newServerTx(e, flow, m).Refuse(refusal.New(fault.Status, "RFC 3261 8.2", fault.Cause))
	case m.IsRequest():
		e.receiveRequest(flow, m)
	default:
		e.receiveResponse(flow, m)
	}
}

// KeepAlive implements transport.Receiver.
func (e *Endpoint) KeepAlive(flow transport.Flow) bool {
	if e.config.KeepAlive != nil {
		return e.config.KeepAlive(flow)
	}
	return flow.Protocol != transport.UDP
}

// waiter is a transaction that cannot end well once its connection is lost.
type waiter interface{ lost() }

// wait notes or forgets a transaction on a connection. It is called with the lock held.
func (e *Endpoint) wait(flow transport.Flow, w waiter, waiting bool) {
	switch {
	case flow.Protocol == transport.UDP:
	case !waiting:
		if delete(e.pending[flow], w); len(e.pending[flow]) == 0 {
			delete(e.pending, flow)
		}
	case e.pending[flow] == nil:
		e.pending[flow] = map[waiter]struct{}{w: {}}
	default:
		e.pending[flow][w] = struct{}{}
	}
}

// Lost implements transport.Receiver. Our requests on the flow fail at once, and its INVITEs count as cancelled.
func (e *Endpoint) Lost(flow transport.Flow) {
	e.mu.Lock()
	waiting := e.pending[flow]
	delete(e.pending, flow)
	e.mu.Unlock()
	for tx := range waiting {
		tx.lost()
	}
	if e.config.Lost != nil {
		e.config.Lost(flow)
	}
}

// Route has the requests within a dialog served by h, until Unroute. Where a dialog can
// have a new owner before the old one has let go, that uses leave, which spares a later route.
func (e *Endpoint) Route(id DialogID, h Handler) (leave func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	r := &route{h, e.keys}
	e.dialogs[id] = r
	e.config.Metrics.sizes(e)
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.dialogs[id] == r {
			delete(e.dialogs, id)
			e.config.Metrics.sizes(e)
		}
	}
}

// Unroute makes further requests within the dialog get 481.
func (e *Endpoint) Unroute(id DialogID) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.dialogs, id)
	e.config.Metrics.sizes(e)
}

func (e *Endpoint) send(flow transport.Flow, data []byte) error {
	err := e.network.Send(flow, data)
	if err != nil {
		e.config.Log.Debug("a SIP message could not be sent", "to", flow.String(), "error", err)
	}
	return err
}

func (e *Endpoint) resend(flow transport.Flow, data []byte) {
	e.config.Metrics.retransmitted()
	e.traceResent(flow, data)
	_ = e.send(flow, data) // the transaction's time-out covers a failure
}

var tokenEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// NewToken returns an unguessable token for a tag, branch, Call-ID or entity tag.
func NewToken() string {
	var random [10]byte
	_, _ = rand.Read(random[:]) // it never fails
	return tokenEncoding.EncodeToString(random[:])
}
