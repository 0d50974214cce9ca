package stack

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// forwardedHeader marks a request that one replica passes to another, with the flow that it came on:
//
//	Mcptt-Forwarded: UDP 192.0.2.7:5060;access
//	Mcptt-Forwarded: TLS 192.0.2.8:49152 partner.example
const forwardedHeader sipmsg.Name = "Mcptt-Forwarded"

// coreMark stands in that for the flow of a request from the IMS core.
const coreMark = "core"

// Forwarded reports whether another replica has passed the request on, and whether a client had sent it there.
func (tx *ServerTx) Forwarded() (forwarded, fromClient bool) {
	mark, params := sipmsg.CutParams(tx.Request.Get(forwardedHeader))
	forwarded = mark != "" && tx.endpoint.config.Replica != nil && tx.endpoint.config.Replica(tx.Flow)
	return forwarded, forwarded && params.Has("access")
}

// Origin returns the flow on which the request reached this replica, or the one that passed it on. That is ThroughCore for any of an IMS core's.
func (tx *ServerTx) Origin() transport.Flow {
	if forwarded, _ := tx.Forwarded(); !forwarded {
		return tx.endpoint.origin(tx.Flow)
	}
	mark, _ := sipmsg.CutParams(tx.Request.Get(forwardedHeader))
	if mark == coreMark {
		return ThroughCore
	}
	protocol, remote, _ := strings.Cut(mark, " ")
	var flow transport.Flow
	remote, flow.Name, _ = strings.Cut(remote, " ")
	flow.Remote, _ = netip.ParseAddrPort(remote)
	for _, p := range [...]transport.Protocol{transport.TCP, transport.TLS} {
		if protocol == p.String() {
			flow.Protocol = p
		}
	}
	return flow
}

func (e *Endpoint) origin(flow transport.Flow) transport.Flow {
	if e.config.Core.Sent(flow) {
		return ThroughCore
	}
	return flow
}

// Serve hands a request to the dialog that this endpoint has for it, and reports whether it has one.
func (e *Endpoint) Serve(tx *ServerTx) bool {
	e.mu.Lock()
	r := e.dialogs[DialogID{tx.Request.Get(sipmsg.CallID), tx.Request.Tag(sipmsg.To)}]
	e.mu.Unlock()
	if r != nil {
		tx.hand(r.handler, r.keys)
	}
	return r != nil
}

// Forward has other replicas serve a request, as a proxy would. The one that
// knows it answers; if none does, the request is refused with what none returns.
// unreachable tells it whether one of them could not be asked.
func (e *Endpoint) Forward(tx *ServerTx, replicas []transport.Flow, none func(unreachable bool) error) {
	if len(replicas) == 0 {
		tx.Refuse(none(false))
		return
	}
	mark := strings.TrimSpace(tx.Flow.String() + " " + tx.Flow.Name)
	if tx.Origin() == ThroughCore {
		mark = coreMark
	}
	if tx.endpoint.shared != e.shared { // only the replica that has the client has its key
		mark, e = mark+";access", e.Under(nil)
	}
	var mu sync.Mutex
	waiting, unreachable := len(replicas), false
	for _, flow := range replicas {
		sent := make(chan *ClientTx, 1)
		out := e.Send(tx.Request.Clone().Set(forwardedHeader, mark), flow, func(res *sipmsg.Message) {
			if res.Status != sipmsg.DoesNotExist && !Unanswered(res) {
				tx.relay(res, func(ack *sipmsg.Message) { go func() { (<-sent).Ack(ack.Clone(), flow) }() })
				return
			}
			mu.Lock()
			defer mu.Unlock()
			unreachable = unreachable || Unanswered(res)
			if waiting--; waiting == 0 {
				tx.Refuse(none(unreachable))
			}
		})
		out.onRepeat(tx.repeat)
		sent <- out
		if len(replicas) == 1 {
			tx.OnCancel(out.Cancel)
		}
	}
}

// relay sends another replica's response. That replica repeats its 2xx, since the ACK may go straight to it.
func (s *serverState) relay(res *sipmsg.Message, onAck func(*sipmsg.Message)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Final() || res.Status == sipmsg.Trying {
		return
	}
	own := res.Clone()
	own.Headers = slices.DeleteFunc(own.Headers, func(h sipmsg.Header) bool {
		return slices.Contains([]sipmsg.Name{sipmsg.Via, sipmsg.RecordRoute, sipmsg.From, sipmsg.To, sipmsg.CallID, sipmsg.CSeq}, h.Name)
	})
	s.tag = cmp.Or(res.Tag(sipmsg.To), s.tag)
	s.respond(own)
	if s.invite && res.Status.Success() {
		s.onAck = onAck
		s.timer.set(&s.mu, Timeout, s.forget)
	}
}

func (tx *ClientTx) onRepeat(f func()) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.repeated = f
}

// Proxy sends req in place of a request other than INVITE, and answers that with what respond makes of the final response, unless that is nil.
// req keeps the request's From, Call-ID, CSeq and, unless it has its own, To. So a dialog can pass through without any state here.
func (e *Endpoint) Proxy(tx *ServerTx, req *sipmsg.Message, flow transport.Flow, respond func(res *sipmsg.Message) *sipmsg.Message) {
	if req.Add(sipmsg.MaxForwards, "70").Copy(tx.Request, sipmsg.From, sipmsg.CallID, sipmsg.CSeq); req.Get(sipmsg.To) == "" {
		req.Copy(tx.Request, sipmsg.To)
	}
	e.Send(req, flow, func(res *sipmsg.Message) {
		if !res.Status.Final() {
			return
		}
		if own := respond(res); own != nil {
			tx.relay(own.Copy(res, sipmsg.To), nil)
		}
	})
}
