package stack

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Methods is the value of Allow.
const Methods = "INVITE, ACK, CANCEL, BYE, UPDATE, OPTIONS, REGISTER, PUBLISH, SUBSCRIBE, NOTIFY, MESSAGE, PRACK, INFO, REFER"

// maxTransactions bounds the memory that a flood of requests can take.
const maxTransactions = 250_000

// serverKey matches a request to its transaction (RFC 3261 17.2.3). Call-ID and
// CSeq serve peers whose branch is not unique; the source keeps strangers out.
type serverKey struct {
	source   netip.Addr
	branch   string
	callID   string
	sequence uint32
	method   sipmsg.Method
}

// ackKey matches the ACK for a 2xx, which has a branch of its own.
type ackKey struct {
	dialog   DialogID
	sequence uint32
}

func keyOf(flow transport.Flow, req *sipmsg.Message) serverKey {
	via, _ := req.TopVia()
	sequence, _ := req.Sequence()
	return serverKey{flow.Remote.Addr(), strings.Clone(via.Branch()), strings.Clone(req.Get(sipmsg.CallID)), sequence, req.Method}
}

func (e *Endpoint) receiveRequest(flow transport.Flow, req *sipmsg.Message) {
	key := keyOf(flow, req)
	inviteKey := key
	inviteKey.method = sipmsg.INVITE
	dialog := DialogID{key.callID, req.Tag(sipmsg.To)}

	e.mu.Lock()
	known, invite, accepted := e.servers[key], e.servers[inviteKey], e.accepted[ackKey{dialog, key.sequence}]
	inDialog, full := e.dialogs[dialog], len(e.servers) >= maxTransactions
	e.mu.Unlock()

	switch {
	case req.Method == sipmsg.ACK && accepted != nil:
		accepted.acknowledge(req)
	case req.Method == sipmsg.ACK:
		if invite != nil {
			invite.acknowledge(req)
		}
	case known != nil:
		known.repeat()
	case req.Method == sipmsg.CANCEL && invite != nil:
		invite.cancel(e.begin(key, newServerTx(e, flow, req)))
	default:
		tx := newServerTx(e, flow, req)
		if refused := e.screen(flow, req, full); refused != nil {
			tx.Refuse(refused)
			return
		}
		e.serve(e.begin(key, tx), dialog, inDialog)
	}
}

// screen makes the checks whose refusal needs no transaction.
func (e *Endpoint) screen(flow transport.Flow, req *sipmsg.Message, full bool) *refusal.Error {
	if e.config.Gate != nil {
		if refused := e.config.Gate(e.origin(flow), req); refused != nil {
			return refused
		}
	}
	if full {
		return refusal.Later("RFC 3261 21.5.1", fmt.Sprintf("the limit of %d open transactions is reached", maxTransactions), nil)
	}
	if req.Method == sipmsg.CANCEL {
		return refusal.New(sipmsg.DoesNotExist, "RFC 3261 9.2", "CANCEL matches no INVITE")
	}
	if !req.Method.Known() {
		return refusal.New(sipmsg.NotImplemented, "RFC 3261 8.2.1", "the method is unknown").With(sipmsg.Allow, Methods)
	}
	if unknown := slices.DeleteFunc(req.List(sipmsg.Require), understood); len(unknown) > 0 {
		return refusal.New(sipmsg.BadExtension, "RFC 3261 8.2.2.3", "a required extension is not supported").With(sipmsg.Unsupported, strings.Join(unknown, ", "))
	}
	if coding := req.Get(sipmsg.ContentEncoding); coding != "" && !strings.EqualFold(coding, "identity") {
		return refusal.New(sipmsg.UnsupportedMediaType, "RFC 3261 8.2.3", "Content-Encoding is not supported")
	}
	return nil
}

func understood(option string) bool {
	switch strings.ToLower(option) {
	case "timer", "100rel", "tdialog", "norefersub", "multiple-refer", "recipient-list-message", "recipient-list-invite":
		return true
	}
	return false
}

func (e *Endpoint) begin(key serverKey, tx *ServerTx) *ServerTx {
	tx.start(key)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.servers[key] = tx.serverState
	e.wait(tx.Flow, tx.serverState, tx.invite)
	e.config.Metrics.sizes(e)
	return tx
}

func (e *Endpoint) serve(tx *ServerTx, dialog DialogID, inDialog *route) {
	served := false
	defer func() {
		if !served { // the handler panicked
			tx.Refuse(refusal.Later("RFC 3261 21.5.1", "the request could not be served", nil))
		}
	}()
	switch _, fromClient := tx.Forwarded(); {
	case inDialog != nil:
		tx.hand(inDialog.handler, inDialog.keys)
	case dialog.LocalTag != "" && e.config.Stray != nil && fromClient: // it is still as the client has protected it
		e.config.Stray(tx)
	case dialog.LocalTag != "" && e.config.Stray != nil:
		tx.hand(e.config.Stray, e.keys)
	case dialog.LocalTag != "":
		tx.Refuse(NoDialog())
	case tx.Request.Method == sipmsg.OPTIONS && (e.config.Peer == nil || len(tx.Request.Body) == 0): // between functions, one with a body asks about a group
		tx.Respond(Capabilities())
	default:
		tx.hand(e.config.Request, e.keys)
	}
	served = true
}

// NoDialog returns the refusal for a request within a dialog that nobody has.
func NoDialog() *refusal.Error {
	return refusal.New(sipmsg.DoesNotExist, "RFC 3261 12.2.2", "the dialog does not exist")
}

// Capabilities returns the answer to OPTIONS.
func Capabilities() *sipmsg.Message {
	return sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.Allow, Methods).Add(sipmsg.Supported, "timer, 100rel").
		Add(sipmsg.Accept, "application/sdp, multipart/mixed, application/vnd.3gpp.mcptt-info+xml")
}

// NotServed returns the refusal for a request that its receiver has no procedure for.
func NotServed(req *sipmsg.Message) *refusal.Error {
	switch req.Method {
	case sipmsg.BYE, sipmsg.UPDATE, sipmsg.NOTIFY, sipmsg.PRACK, sipmsg.INFO:
		return refusal.New(sipmsg.DoesNotExist, "RFC 3261 12.2.2", string(req.Method)+" matches nothing here")
	default:
		return refusal.New(sipmsg.MethodNotAllowed, "RFC 3261 8.2.1", string(req.Method)+" is not served here").With(sipmsg.Allow, Methods)
	}
}
