package stack

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// proceedingTimeout cancels an INVITE that rings for ever (Timer C).
const proceedingTimeout = 3 * time.Minute

type clientKey struct {
	branch string
	method sipmsg.Method
}

// ClientTx is a request that was sent. Its methods may be called from any goroutine.
type ClientTx struct {
	endpoint *Endpoint
	xml      xmlprotect.Key

	mu sync.Mutex
	// key and flow change only when the request goes to another address of an IMS core.
	key        clientKey
	flow       transport.Flow
	core       *coreRequest
	request    *sipmsg.Message // until the final response
	onResponse func(*sipmsg.Message)
	proceeding bool
	cancelling bool
	timer      alarm
	finalTag   string
	ack        []byte
	ackFlow    transport.Flow
	forks      int
	repeated   func() // gets the copies of a 2xx that has no ACK yet
}

// Send starts a transaction for req, to which it adds Via. onResponse, which may
// be nil and must not block, gets each provisional response and one final one.
// A time-out is reported as 408, and a transport failure as 503.
func (e *Endpoint) Send(req *sipmsg.Message, flow transport.Flow, onResponse func(*sipmsg.Message)) *ClientTx {
	key := e.keyFor(flow)
	req, flow, core := e.aim(key.Seal(req), flow)
	return e.start(&ClientTx{xml: key, key: clientKey{e.addVia(req, flow), req.Method}, flow: flow, core: core, request: req, onResponse: onResponse})
}

func (e *Endpoint) addVia(req *sipmsg.Message, flow transport.Flow) (branch string) {
	branch = "z9hG4bK" + NewToken()
	via := "SIP/2.0/" + flow.Protocol.String() + " " + e.address(flow.Protocol) + ";branch=" + branch + ";rport"
	e.secureContact(req, flow.Protocol)
	req.Headers = slices.Insert(req.Headers, 0, sipmsg.Header{Name: sipmsg.Via, Value: via})
	return branch
}

func (e *Endpoint) start(tx *ClientTx) *ClientTx {
	tx.endpoint = e
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.begin()
	return tx
}

func (tx *ClientTx) begin() {
	e, req, flow := tx.endpoint, tx.request, tx.flow
	e.mu.Lock()
	e.clients[tx.key] = tx
	e.wait(flow, tx, true)
	e.config.Metrics.sizes(e)
	e.mu.Unlock()

	data, err := e.transmit(req, flow, tx.xml)
	switch {
	case err != nil:
		tx.giveUp(sipmsg.ServiceUnavailable, "the request could not be sent: "+err.Error())
	case flow.Protocol == transport.UDP:
		tx.retransmit(data, T1, Timeout)
	case tx.core != nil:
		tx.watchCore(Timeout)
	default:
		tx.timer.set(&tx.mu, Timeout, tx.timeOut)
	}
}

func (e *Endpoint) transmit(req *sipmsg.Message, flow transport.Flow, key xmlprotect.Key) ([]byte, error) {
	if e.config.Peer != nil && e.config.Peer(flow) {
		e.network.Connect(flow)
	}
	e.config.Metrics.sent(req)
	e.traceSent(flow, req, key)
	data := req.Marshal()
	return data, e.send(flow, data)
}

// retransmit is Timers A and B for an INVITE, and E and F for the rest.
func (tx *ClientTx) retransmit(data []byte, interval, left time.Duration) {
	tx.timer.set(&tx.mu, min(interval, left), func() {
		if interval >= left {
			tx.timeOut()
			return
		}
		if tx.stranded() && tx.failOver() {
			return
		}
		tx.endpoint.resend(tx.flow, data)
		next := 2 * interval
		if tx.key.method != sipmsg.INVITE && (tx.proceeding || next > T2) {
			next = T2
		}
		tx.retransmit(data, next, left-interval)
	})
}

func (tx *ClientTx) timeOut() { tx.giveUp(sipmsg.RequestTimeout, "the request was not answered") }

// Abandon stops repeating a request that nobody waits for any more. It is reported as a time-out.
func (tx *ClientTx) Abandon() { tx.fail(sipmsg.RequestTimeout, "the request was given up") }

func (tx *ClientTx) lost() { tx.fail(sipmsg.ServiceUnavailable, "the connection was refused or lost") }

func (tx *ClientTx) fail(status sipmsg.Status, reason string) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.request != nil {
		tx.giveUp(status, reason)
	}
}

func (tx *ClientTx) giveUp(status sipmsg.Status, reason string) {
	if status == sipmsg.ServiceUnavailable && tx.failOver() {
		return
	}
	tx.forget()
	tx.finish(refusal.New(status, "RFC 3261 8.1.3.1", reason).Response(tx.endpoint.agent))
}

// Unanswered reports whether a response was made up by this stack, because the peer sent none.
func Unanswered(res *sipmsg.Message) bool { return res.Get(sipmsg.Via) == "" }

func (e *Endpoint) receiveResponse(flow transport.Flow, res *sipmsg.Message) {
	via, _ := res.TopVia()
	_, method := res.Sequence()
	e.mu.Lock()
	tx := e.clients[clientKey{via.Branch(), method}]
	e.mu.Unlock()
	if tx == nil {
		e.config.Log.Debug("dropped a response that matches no request", "from", flow.String())
		return
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	switch {
	case tx.key.branch != via.Branch(): // it has gone elsewhere meanwhile
	case tx.request == nil:
		tx.receiveLate(res)
	case res.Status.Final():
		tx.receiveFinal(tx.open(res))
	default:
		tx.receiveProvisional(tx.open(res))
	}
}

func (tx *ClientTx) receiveProvisional(res *sipmsg.Message) {
	first := !tx.proceeding
	tx.proceeding = true
	switch {
	case tx.key.method != sipmsg.INVITE:
	case !tx.cancelling:
		tx.timer.set(&tx.mu, proceedingTimeout, tx.sendCancel)
	case first:
		tx.sendCancel()
	}
	if tx.onResponse != nil {
		tx.onResponse(res)
	}
}

func (tx *ClientTx) receiveFinal(res *sipmsg.Message) {
	invite := tx.key.method == sipmsg.INVITE
	tx.finalTag = strings.Clone(res.Tag(sipmsg.To))
	if invite && !res.Status.Success() {
		tx.sendAck(tx.sibling(sipmsg.ACK, res.Get(sipmsg.To)), tx.flow)
	}
	if res.Status == sipmsg.ServiceUnavailable && tx.failOver() {
		return
	}
	if invite && (res.Status.Success() || tx.flow.Protocol == transport.UDP) {
		tx.timer.set(&tx.mu, Timeout, tx.forget) // Timers D and M
	} else {
		tx.forget()
	}
	tx.finish(res)
}

// maxForks bounds the work that copies of a 2xx with ever new tags can cause.
const maxForks = 8

func (tx *ClientTx) receiveLate(res *sipmsg.Message) {
	switch {
	case !res.Status.Final() || tx.key.method != sipmsg.INVITE:
	case res.Tag(sipmsg.To) == tx.finalTag || !res.Status.Success():
		if tx.ack != nil {
			tx.endpoint.resend(tx.ackFlow, tx.ack)
		} else if tx.repeated != nil {
			tx.repeated()
		}
	case tx.forks < maxForks: // RFC 3261 13.2.2.4: a second answerer is acknowledged and released
		tx.forks++
		e, fork := tx.endpoint, forkedDialog(res, tx.flow)
		ack, flow := fork.Request(sipmsg.ACK), e.NextHop(fork)
		e.addVia(ack, flow)
		_, _ = e.transmit(ack, flow, xmlprotect.Key{}) // the answerer repeats its 2xx if this is lost
		e.Send(fork.Request(sipmsg.BYE), flow, nil)
	}
}

// Ack acknowledges the 2xx, and each later copy of it.
func (tx *ClientTx) Ack(ack *sipmsg.Message, flow transport.Flow) {
	ack, flow, _ = tx.endpoint.aim(ack, flow)
	tx.endpoint.addVia(ack, flow)
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.sendAck(ack, flow)
}

func (tx *ClientTx) sendAck(ack *sipmsg.Message, flow transport.Flow) {
	tx.ackFlow = flow
	tx.ack, _ = tx.endpoint.transmit(ack, flow, xmlprotect.Key{}) // the peer repeats its response if this is lost
}

// Cancel cancels an INVITE, as soon as RFC 3261 9.1 allows. The final response still comes, and may be a 2xx.
func (tx *ClientTx) Cancel() {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.request != nil && !tx.cancelling && tx.proceeding {
		tx.sendCancel()
	}
	tx.cancelling = true
}

func (tx *ClientTx) sendCancel() {
	tx.cancelling = true
	tx.timer.set(&tx.mu, Timeout, tx.timeOut)
	tx.endpoint.start(&ClientTx{key: clientKey{tx.key.branch, sipmsg.CANCEL}, flow: tx.flow, request: tx.sibling(sipmsg.CANCEL, tx.request.Get(sipmsg.To))})
}

// sibling returns a CANCEL or an ACK that belongs to the INVITE's transaction.
func (tx *ClientTx) sibling(method sipmsg.Method, to string) *sipmsg.Message {
	sequence, _ := tx.request.Sequence()
	return sipmsg.NewRequest(method, tx.request.URI).
		Copy(tx.request, sipmsg.Via, sipmsg.MaxForwards, sipmsg.Route, sipmsg.From, sipmsg.CallID).
		Add(sipmsg.To, to).Add(sipmsg.CSeq, sipmsg.FormatSequence(sequence, method))
}

func (tx *ClientTx) finish(res *sipmsg.Message) {
	e, onResponse := tx.endpoint, tx.onResponse
	tx.request, tx.onResponse, tx.core = nil, nil, nil
	e.mu.Lock()
	e.wait(tx.flow, tx, false)
	e.mu.Unlock()
	if onResponse != nil {
		onResponse(res)
	}
}

func (tx *ClientTx) forget() {
	tx.timer.stop()
	e := tx.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	e.clients = without(e.clients, tx.key)
	e.config.Metrics.sizes(e)
}
