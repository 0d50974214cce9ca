package handset

import (
	"slices"
	"strconv"
	"time"
)

// Dialog is a call or a subscription, at either end. It knows loose routing only.
type Dialog struct {
	*Agent
	// First is the request that began the dialog, and OK its 2xx.
	First, OK Message
	// Media is set for a call.
	Media *Media

	local, remote, target string
	routes                []string
	sequence              int
}

// Dialog returns the dialog that the 2xx to the agent's own request begins.
func (a *Agent) Dialog(req, res Message) *Dialog {
	d := &Dialog{Agent: a, First: req, OK: res, local: req.Header("From"), remote: res.Header("To"), routes: res.Headers("Record-Route")}
	d.target = Between(res.Header("Contact"), "<", ">")
	d.sequence, _ = strconv.Atoi(req.sequence())
	slices.Reverse(d.routes)
	return d
}

// Establish waits for the 200 to an INVITE that has been sent, aims the media, and sends the ACK.
func (a *Agent) Establish(invite Message, media *Media) *Dialog {
	a.t.Helper()
	d := a.Dialog(invite, a.Want(invite, 200))
	d.Media = media
	media.Connect(d.OK)
	a.Send(d.Request("ACK"))
	return d
}

// OK returns the 200 that answers an INVITE.
func (a *Agent) OK(invite Message, media *Media) Message {
	return invite.Reply(200, ownTag).With("Contact", a.Contact()).WithBody(media.SDP())
}

// Accept sends the 200 to an INVITE, aims the media, and waits for the ACK.
func (a *Agent) Accept(invite, ok Message, media *Media) *Dialog {
	a.t.Helper()
	media.Connect(invite)
	d := &Dialog{Agent: a, First: invite, OK: a.Send(ok), Media: media, local: ok.Header("To"), remote: invite.Header("From")}
	d.target, d.routes = Between(invite.Header("Contact"), "<", ">"), invite.Headers("Record-Route")
	d.Expect("ACK")
	return d
}

// Answer accepts the next INVITE with new media.
func (a *Agent) Answer() *Dialog {
	a.t.Helper()
	invite, media := a.Expect("INVITE"), NewMedia(a.t)
	return a.Accept(invite, a.OK(invite, media), media)
}

// Call calls a group with new media, and has the callees answer. The caller's dialog comes first.
func (h *Handset) Call(group string, callees ...*Handset) []*Dialog {
	h.t.Helper()
	media := NewMedia(h.t)
	invite := h.Send(h.Invite(group, media))
	var dialogs []*Dialog
	for _, callee := range callees {
		dialogs = append(dialogs, callee.Answer())
	}
	return slices.Insert(dialogs, 0, h.Establish(invite, media))
}

// Request returns the dialog's next request. An ACK has the number of the request before it.
func (d *Dialog) Request(method string) Message {
	if method != "ACK" {
		d.sequence++
	}
	return d.Agent.Request(method, d.target, "").With("From", d.local).With("To", d.remote).With("Route", d.routes...).
		With("Call-ID", d.First.Header("Call-ID")).With("CSeq", strconv.Itoa(d.sequence)+" "+method)
}

// Expect takes the dialog's next request that has the method.
func (d *Dialog) Expect(method string) Message {
	d.t.Helper()
	return d.Await(method, d.has(method))
}

// ExpectAfter is Expect for a request that is not due before a long timer has run.
func (d *Dialog) ExpectAfter(timer time.Duration, method string) Message {
	d.t.Helper()
	if m, found := d.inbox.poll(timer, d.has(method)); found {
		return m
	}
	return d.Expect(method)
}

func (d *Dialog) has(method string) func(Message) bool {
	return func(m Message) bool { return m.Method() == method && m.Header("Call-ID") == d.First.Header("Call-ID") }
}

// Serve is Expect, and answers with 200.
func (d *Dialog) Serve(method string) Message {
	d.t.Helper()
	req := d.Expect(method)
	d.Reply(req, 200)
	return req
}

// Hangup sends BYE, which must get 200.
func (d *Dialog) Hangup() {
	d.t.Helper()
	d.Do(d.Request("BYE"), 200)
}

// AcceptReinvite answers the next re-INVITE with the media as it is, and returns it once the ACK has come.
func (d *Dialog) AcceptReinvite() Message {
	d.t.Helper()
	req := d.Expect("INVITE")
	d.Send(d.Agent.OK(req, d.Media))
	d.Expect("ACK")
	return req
}

// Ring answers the next INVITE with 180, and returns it.
func (a *Agent) Ring() Message {
	a.t.Helper()
	invite := a.Expect("INVITE")
	a.Reply(invite, 180)
	return invite
}

// Cancelled serves the CANCEL of an INVITE, and ends that with 487.
func (a *Agent) Cancelled(invite Message) {
	a.t.Helper()
	a.Serve("CANCEL")
	a.Reply(invite, 487)
}
