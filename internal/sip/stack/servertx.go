package stack

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// tryingDelay is how long an INVITE waits for a response before it gets 100 (RFC 3261 17.2.1).
const tryingDelay = 200 * time.Millisecond

// ServerTx is a received request and the means to answer it. Its methods may
// be called from any goroutine; of two final responses only the first is sent.
type ServerTx struct {
	Request *sipmsg.Message
	// Flow is where the request came from.
	Flow transport.Flow
	*serverState
}

// serverState is what outlives the answer. It does not hold the request, so that can be freed.
type serverState struct {
	endpoint *Endpoint
	reply    transport.Flow
	tag      string
	invite   bool

	mu        sync.Mutex
	key       serverKey // zero for a request that is refused without a transaction
	xml       xmlprotect.Key
	ack       ackKey
	last      []byte
	status    sipmsg.Status
	acked     bool
	cancelled bool
	timer     alarm
	pending   *ServerTx // until the final response
	onCancel  func()
	onAck     func(ack *sipmsg.Message)
}

func newServerTx(e *Endpoint, flow transport.Flow, req *sipmsg.Message) *ServerTx {
	state := &serverState{endpoint: e, reply: replyFlow(flow, req), tag: req.Tag(sipmsg.To), invite: req.Method == sipmsg.INVITE}
	if state.tag == "" {
		state.tag = NewToken()
	}
	state.pending = &ServerTx{req, flow, state}
	return state.pending
}

// replyFlow follows RFC 3261 18.2.2 and RFC 3581. A sender that is not where its
// Via says is behind a NAT, and only its source port can reach it.
func replyFlow(flow transport.Flow, req *sipmsg.Message) transport.Flow {
	via, _ := req.TopVia()
	if said, _ := via.AddrPort(); flow.Protocol == transport.UDP && said.Addr() == flow.Remote.Addr() && !via.Params.Has("rport") {
		flow.Remote = said
	}
	return flow
}

// BehindNAT reports whether the sender's Via names another IP address than the request came from.
func (tx *ServerTx) BehindNAT() bool {
	via, _ := tx.Request.TopVia()
	said, literal := via.AddrPort()
	return literal && said.Addr() != tx.Flow.Remote.Addr()
}

// Endpoint returns the endpoint that received the request.
func (s *serverState) Endpoint() *Endpoint { return s.endpoint }

func (s *serverState) start(key serverKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.key = key
	if s.invite {
		s.timer.set(&s.mu, tryingDelay, func() { s.respond(sipmsg.NewResponse(sipmsg.Trying)) })
	}
}

// Respond sends a response, adding the header fields that come from the request.
// It reports false if the request had its final response already, as after a CANCEL.
func (s *serverState) Respond(res *sipmsg.Message) bool { return s.Accept(res, nil) }

// Accept is Respond for the 2xx to an INVITE, which is repeated until its ACK.
// Then onAck gets the ACK, or nil if none came. It must not block.
func (s *serverState) Accept(res *sipmsg.Message, onAck func(ack *sipmsg.Message)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Final() {
		return false
	}
	s.onAck = onAck
	s.respond(res)
	return true
}

// Refuse answers with the refusal that err stands for, and logs it with the attributes.
func (tx *ServerTx) Refuse(err error, attrs ...slog.Attr) {
	refused := refusal.From(err)
	if !tx.Respond(refused.Response(tx.endpoint.agent)) {
		return
	}
	tx.endpoint.config.Metrics.refused(Refusal{Error: refused, Method: tx.Request.Method, From: tx.Flow}, attrs)
	level := slog.LevelInfo
	if refused.Status == sipmsg.ServerInternalError {
		level = slog.LevelWarn
	}
	attrs = append(attrs, slog.String("method", string(tx.Request.Method)), slog.Int("status", int(refused.Status)),
		slog.Int("warning", int(refused.Warning)), slog.String("clause", string(refused.Clause)),
		slog.String("reason", refused.Reason), slog.String("from", tx.Flow.String()))
	if refused.Detail != nil {
		attrs = append(attrs, slog.String("detail", refused.Detail.Error()))
	}
	tx.endpoint.config.Log.LogAttrs(context.Background(), level, "refused", attrs...)
}

// OnCancel has f called once a CANCEL has ended the INVITE with 487, at once if
// that has happened already. f must not block.
func (s *serverState) OnCancel(f func()) {
	s.mu.Lock()
	cancelled := s.cancelled
	if !s.status.Final() {
		s.onCancel = f
	}
	s.mu.Unlock()
	if cancelled {
		f()
	}
}

// Answered reports whether the request has had its final response.
func (s *serverState) Answered() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status.Final()
}

func (s *serverState) respond(res *sipmsg.Message) {
	e := s.endpoint
	s.timer.stop()
	full := s.pending.complete(s.xml.Seal(res))
	if s.reply.Protocol == transport.TLS {
		protocol := transport.TLS
		if forwarded, _ := s.pending.Forwarded(); forwarded { // the flow is then another replica's
			protocol = s.pending.Origin().Protocol
		}
		e.secureContact(full, protocol)
	}
	s.status, s.last = res.Status, full.Marshal()
	if s.invite && res.Status.Success() {
		s.ack = ackKey{DialogID{s.key.callID, s.tag}, s.key.sequence}
		e.mu.Lock()
		e.accepted[s.ack] = s
		e.mu.Unlock()
	}
	e.config.Metrics.sent(res)
	e.traceSent(s.reply, full, s.xml)
	_ = e.send(s.reply, s.last) // the peer repeats its request, or gives up
	if !res.Status.Final() {
		return
	}
	s.pending, s.onCancel = nil, nil
	if s.invite {
		e.mu.Lock()
		e.wait(s.reply, s, false)
		e.mu.Unlock()
	}
	switch {
	case s.key == serverKey{}:
	case s.invite && (res.Status.Success() || s.reply.Protocol == transport.UDP):
		s.awaitAck(T1, Timeout)
	default:
		s.linger(Timeout) // Timer J
	}
}

// complete returns res with the header fields of RFC 3261 8.2.6.2 and 12.1.1 in front.
func (tx *ServerTx) complete(res *sipmsg.Message) *sipmsg.Message {
	req, full := tx.Request, *res
	full.Headers = make([]sipmsg.Header, 0, 8+len(res.Headers))
	if full.Copy(req, sipmsg.Via); len(full.Headers) > 0 {
		full.Headers[0].Value = sipmsg.Received(full.Headers[0].Value, tx.Flow.Remote)
	}
	if res.Status > sipmsg.Trying && res.Status < 300 && req.Method != sipmsg.REGISTER {
		full.Copy(req, sipmsg.RecordRoute)
	}
	to := req.Get(sipmsg.To)
	if to != "" && res.Status != sipmsg.Trying && req.Tag(sipmsg.To) == "" {
		to += ";tag=" + tx.tag
	}
	full.Copy(req, sipmsg.From).Add(sipmsg.To, to).Copy(req, sipmsg.CallID, sipmsg.CSeq)
	full.Headers = append(full.Headers, res.Headers...)
	return &full
}

// awaitAck is Timers G and H, and their twins for a 2xx in RFC 3261 13.3.1.4.
func (s *serverState) awaitAck(interval, left time.Duration) {
	s.timer.set(&s.mu, min(interval, left), func() {
		if interval < left {
			s.endpoint.resend(s.reply, s.last)
			s.awaitAck(min(2*interval, T2), left-interval)
			return
		}
		s.forget()
		s.confirm(nil)
	})
}

func (s *serverState) acknowledge(ack *sipmsg.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Final() && !s.acked {
		s.linger(Timeout) // Timer L: a late copy of the INVITE must not start a call
		s.confirm(ack)
	}
}

func (s *serverState) confirm(ack *sipmsg.Message) {
	onAck := s.onAck
	s.acked, s.last, s.onAck = true, nil, nil
	if onAck != nil {
		onAck(ack)
	}
}

// linger keeps the transaction for as long as copies of its request may arrive.
func (s *serverState) linger(d time.Duration) {
	if s.reply.Protocol == transport.UDP {
		s.timer.set(&s.mu, d, s.forget)
	} else {
		s.forget()
	}
}

func (s *serverState) forget() {
	s.timer.stop()
	e := s.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	e.servers, e.accepted = without(e.servers, s.key), without(e.accepted, s.ack)
	e.config.Metrics.sizes(e)
}

func (s *serverState) repeat() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.last != nil {
		s.endpoint.resend(s.reply, s.last)
	}
}

// cancel serves a CANCEL (RFC 3261 9.2). It changes nothing once the INVITE has its final response.
func (s *serverState) cancel(request *ServerTx) {
	request.tag = s.tag
	request.Respond(sipmsg.NewResponse(sipmsg.OK))
	s.lost()
}

// lost ends an INVITE whose sender has given up or gone.
func (s *serverState) lost() {
	s.mu.Lock()
	onCancel := s.onCancel
	if !s.status.Final() {
		s.cancelled = true
		s.respond(sipmsg.NewResponse(sipmsg.RequestTerminated))
	}
	s.mu.Unlock()
	if onCancel != nil {
		onCancel()
	}
}
