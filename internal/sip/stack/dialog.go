package stack

import (
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// DialogID names a dialog at this end. Our tags are unique, so it needs no remote tag.
type DialogID struct {
	CallID   string
	LocalTag string
}

// Dialog is the state of RFC 3261 12, as plain data.
type Dialog struct {
	DialogID
	RemoteTag    string
	LocalURI     string
	RemoteURI    string
	LocalCSeq    uint32
	RemoteCSeq   uint32
	Contact      string // our own Contact value
	RemoteTarget string
	Routes       []string
	// Flow is the one on which the dialog began.
	Flow transport.Flow
}

// NewDialog returns the dialog that a request to target over the flow will begin.
func NewDialog(from, to, target, contact string, flow transport.Flow) *Dialog {
	return &Dialog{DialogID: DialogID{NewToken() + NewToken(), NewToken()}, LocalURI: from, RemoteURI: to, RemoteTarget: target, Contact: contact, Flow: flow}
}

// Dialog returns the dialog that a 2xx to the request begins (RFC 3261 12.1.1).
func (tx *ServerTx) Dialog(contact string) (*Dialog, error) {
	req := tx.Request
	target := req.Address(sipmsg.Contact).URI
	if target == "" {
		return nil, refusal.New(sipmsg.BadRequest, "RFC 3261 8.1.1.8", "Contact is missing or malformed")
	}
	sequence, _ := req.Sequence()
	return &Dialog{ // its strings are cloned, or they would keep the request's head alive
		DialogID: DialogID{strings.Clone(req.Get(sipmsg.CallID)), tx.tag}, RemoteTag: strings.Clone(req.Tag(sipmsg.From)),
		LocalURI: strings.Clone(req.Address(sipmsg.To).URI), RemoteURI: strings.Clone(req.Address(sipmsg.From).URI), RemoteCSeq: sequence,
		Contact: contact, RemoteTarget: strings.Clone(target), Routes: req.List(sipmsg.RecordRoute), Flow: tx.Origin(),
	}, nil
}

func forkedDialog(res *sipmsg.Message, flow transport.Flow) *Dialog {
	to := res.Address(sipmsg.To).URI
	d := &Dialog{DialogID: DialogID{res.Get(sipmsg.CallID), res.Tag(sipmsg.From)}, LocalURI: res.Address(sipmsg.From).URI, RemoteURI: to, RemoteTarget: to, Flow: flow}
	d.LocalCSeq, _ = res.Sequence()
	d.Establish(res)
	return d
}

// Establish completes the dialog from the 2xx to its first request (RFC 3261 12.1.2).
func (d *Dialog) Establish(res *sipmsg.Message) {
	d.RemoteTag, d.Routes = strings.Clone(res.Tag(sipmsg.To)), res.List(sipmsg.RecordRoute)
	slices.Reverse(d.Routes)
	d.RefreshTarget(res)
}

// RefreshTarget follows the Contact of a target refresh request or of its 2xx.
func (d *Dialog) RefreshTarget(m *sipmsg.Message) {
	if target := m.Address(sipmsg.Contact).URI; target != "" {
		d.RemoteTarget = strings.Clone(target)
	}
}

// Admit checks that a request belongs to the dialog and is in order (RFC 3261 12.2.2).
func (d *Dialog) Admit(req *sipmsg.Message) error {
	if req.Tag(sipmsg.From) != d.RemoteTag {
		return refusal.New(sipmsg.DoesNotExist, "RFC 3261 12.2.2", "the From tag is not that of the dialog")
	}
	sequence, _ := req.Sequence()
	if sequence < d.RemoteCSeq {
		return refusal.New(sipmsg.ServerInternalError, "RFC 3261 12.2.2", "CSeq is lower than that of an earlier request")
	}
	d.RemoteCSeq = sequence
	return nil
}

// Request returns the dialog's next request (RFC 3261 12.2.1.1). An ACK has the number of the request before it.
func (d *Dialog) Request(method sipmsg.Method) *sipmsg.Message {
	if method != sipmsg.ACK {
		d.LocalCSeq++
	}
	uri, routes := d.RemoteTarget, d.Routes
	if first, parsed, ok := d.firstRoute(); ok && !parsed.Params.Has("lr") { // a strict router
		uri, routes = first, slices.Concat(routes[1:], []string{"<" + d.RemoteTarget + ">"})
	}
	req := sipmsg.NewRequest(method, uri).Add(sipmsg.MaxForwards, "70")
	for _, route := range routes {
		req.Add(sipmsg.Route, route)
	}
	to := "<" + d.RemoteURI + ">"
	if d.RemoteTag != "" {
		to += ";tag=" + d.RemoteTag
	}
	req.Add(sipmsg.From, "<"+d.LocalURI+">;tag="+d.LocalTag).Add(sipmsg.To, to).
		Add(sipmsg.CallID, d.CallID).Add(sipmsg.CSeq, sipmsg.FormatSequence(d.LocalCSeq, method))
	if !slices.Contains([]sipmsg.Method{sipmsg.ACK, sipmsg.BYE, sipmsg.PRACK, sipmsg.INFO, sipmsg.MESSAGE}, method) {
		req.Add(sipmsg.Contact, d.Contact)
	}
	return req
}

func (d *Dialog) firstRoute() (string, sipmsg.URI, bool) {
	if len(d.Routes) == 0 {
		return "", sipmsg.URI{}, false
	}
	address, _ := sipmsg.ParseAddress(d.Routes[0])
	uri, err := sipmsg.ParseURI(address.URI)
	return address.URI, uri, err == nil
}

// NextHop returns the flow for a request within the dialog. A client, and a peer
// whose connection stands, is reached the way it came: a NAT lets nothing else
// through, and messages stay in order. Otherwise the route set or Contact decides,
// if it names a peer's IP address.
func (e *Endpoint) NextHop(d *Dialog) transport.Flow {
	if e.config.Peer == nil || d.Flow.Protocol != transport.UDP && e.network.Connected(d.Flow) {
		return d.Flow
	}
	return e.resolve(d)
}

// Retarget follows the Contact of a request or response within the dialog. A
// service that names another one has moved, whether or not its old connection stands.
func (e *Endpoint) Retarget(d *Dialog, m *sipmsg.Message) {
	before := d.RemoteTarget
	if d.RefreshTarget(m); d.RemoteTarget != before && e.config.Peer != nil {
		d.Flow = e.resolve(d)
	}
}

func (e *Endpoint) resolve(d *Dialog) transport.Flow {
	_, uri, routed := d.firstRoute()
	if !routed {
		uri, _ = sipmsg.ParseURI(d.RemoteTarget)
	}
	// A dialog that began on TLS stays on it, and with a peer that has the same certificate.
	remote, literal := uri.AddrPort()
	flow := transport.Flow{Protocol: d.Flow.Protocol, Remote: remote, Name: d.Flow.Name}
	if protocol, _ := uri.Params.Get("transport"); strings.EqualFold(protocol, "tcp") && flow.Protocol == transport.UDP {
		flow.Protocol = transport.TCP
	}
	if !literal || !e.config.Peer(flow) {
		return d.Flow
	}
	return flow
}
