package participating

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// refer serves a REFER for a pre-established session, which starts a call or leaves one.
func (s *Service) refer(ctx context.Context, r *request) error {
	target, _ := sipmsg.ParseURI(r.tx.Request.Address(sipmsg.ReferTo).URI)
	if method, _ := target.Params.Get("method"); !strings.EqualFold(method, string(sipmsg.BYE)) {
		return s.originate(ctx, r)
	}
	if err := r.identify("6.3.2.1.7"); err != nil {
		return err
	}
	via, err := s.sessionFor(r)
	if err == nil {
		via.queue.Do(func() {
			if via.ended { // if it has moved, its call goes on there
				r.refuse(leaving())
				return
			}
			via.acceptRefer(r.tx)
			via.clientLeft(target, infoOf(r.tx.Request, r.sender))
		})
	}
	return err
}

// referredWithin serves a client that sends its REFER within the session's dialog, though the clauses want it outside.
func (r *relay) referredWithin(tx *stack.ServerTx) {
	req := &request{tx: tx, sender: r.device}
	r.service.callRequests.Go(func(ctx context.Context) error { return r.service.refer(ctx, req) }, req.refuse)
}

// sessionFor returns the session that a REFER names. Only the sender's own are looked at.
func (s *Service) sessionFor(r *request) (found *relay, _ error) {
	callID, params := sipmsg.CutParams(r.tx.Request.Get(sipmsg.TargetDialog))
	local, _ := params.Get("local-tag")
	remote, _ := params.Get("remote-tag")
	token, _ := uriParameter(r.tx.Request, "gr")
	for _, candidate := range s.registry.sessionsOf(r.sender) {
		candidate.queue.Wait(func() {
			if candidate.ended || candidate.access == nil {
				return
			}
			d := candidate.access.Dialog
			// Clients differ over whose view the tags are named from.
			tagged := local == d.LocalTag && remote == d.RemoteTag || local == d.RemoteTag && remote == d.LocalTag
			if callID == d.CallID && tagged || callID == "" && token == d.LocalTag {
				found = candidate
			}
		})
	}
	if found == nil {
		return nil, noSession()
	}
	return found, nil
}

func noSession() error {
	return refusal.New(sipmsg.DoesNotExist, "RFC 4538 4", "Target-Dialog names no pre-established session of this client")
}

// readRefer finds the INVITE that a REFER describes (6.3.2.1.4). The first entry speaks for all.
func (s *Service) readRefer(o *origination) error {
	req := o.tx.Request
	outer, err := content.Parts(req)
	if err != nil {
		return err
	}
	if o.sender != nil {
		if o.via, err = s.sessionFor(o.request); err != nil {
			return err
		}
	}
	var listed []string
	if data := referencedList(req, outer); len(data) > 0 {
		if listed, err = recipients.Parse(data); err != nil {
			return refusal.Malformed(err)
		}
	}
	if o.headers = new(sipmsg.Message); len(listed) > recipients.MaxUsers {
		o.entries = listed // to be refused for their number
		return nil
	}
	for i, uri := range listed {
		entry, info, err := readEntry(uri)
		if err != nil {
			return err
		}
		if o.entries = append(o.entries, entry.URI); i == 0 {
			o.headers.Headers, o.parts, o.info = entry.Headers, entry.Parts, info
		}
		if len(listed) > 1 && info.SessionType != mcinfo.FirstToAnswer {
			o.info.SessionType = mcinfo.Private // which cannot have several
		}
	}
	if priority := req.Get(sipmsg.ResourcePriority); priority != "" {
		o.headers.Set(sipmsg.ResourcePriority, "").Copy(req, sipmsg.ResourcePriority)
	}
	if o.headers.Get(sipmsg.AcceptContact) == "" {
		o.headers.AddAcceptContact()
	}
	o.parts = append(o.parts, content.Kept(outer, body.Location)...)
	if kind := o.info.SessionType; kind == mcinfo.Prearranged || kind == mcinfo.Chat {
		o.group, err = content.Identity("the entry of resource-lists", o.entries[0], ident.ParseGroup)
	}
	return err
}

func readEntry(uri string) (entry recipients.Entry, info mcinfo.Info, err error) {
	if entry, err = recipients.ParseEntry(uri); err != nil {
		return entry, info, refusal.Malformed(err)
	}
	info, err = content.InfoIn(entry.Parts)
	return entry, info, err
}

// referencedList returns the resource-lists that Refer-To points to (RFC 5368). A lone one counts whatever its Content-ID.
func referencedList(req *sipmsg.Message, parts body.Parts) []byte {
	target := strings.TrimSpace(req.Get(sipmsg.ReferTo))
	if _, bracketed, found := strings.Cut(target, "<"); found {
		target, _, _ = strings.Cut(bracketed, ">")
	}
	scheme, escaped, _ := strings.Cut(target, ":")
	id, _ := url.PathUnescape(escaped)
	lists := slices.DeleteFunc(slices.Clone(parts), func(p body.Part) bool { return p.Type != body.ResourceLists })
	for _, list := range lists {
		if strings.EqualFold(scheme, "cid") && (len(lists) == 1 || strings.TrimPrefix(list.ID, "cid:") == id) {
			return list.Data
		}
	}
	return nil
}

// acceptRefer answers with 200. A client that has not declined the implicit subscription gets its one NOTIFY (RFC 4488).
func (r *relay) acceptRefer(tx *stack.ServerTx) {
	res := sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.Contact, r.access.Dialog.Contact)
	if wish, _ := sipmsg.CutParams(tx.Request.Get(sipmsg.ReferSub)); strings.EqualFold(wish, "false") {
		tx.Respond(res.Add(sipmsg.ReferSub, "false"))
		return
	}
	tx.Respond(res)
	dialog, err := r.access.Dialog, error(nil)
	if tx.Request.Tag(sipmsg.To) == "" {
		dialog, err = tx.Dialog(r.access.Dialog.Contact)
	}
	if err == nil {
		notify := dialog.Request(sipmsg.NOTIFY).Add(sipmsg.Event, "refer").Add(sipmsg.SubscriptionState, "terminated;reason=noresource")
		r.service.access.Send(notify.SetBody(string(body.SIPFragment), []byte("SIP/2.0 100 Trying\r\n")), dialog.Flow, nil)
	}
}

// placeReferred accepts the REFER, and sends the INVITE for it (6.3.2.1.4).
func (r *relay) placeReferred(o *origination) error {
	if r.ended {
		return noSession()
	}
	if r.pre.state == inUse {
		return refusal.New(sipmsg.BusyHere, o.procedure().step("1"), "the pre-established session has a call")
	}
	if err := r.beginCall(o.purpose()); err != nil {
		return err
	}
	if err := r.openPlain(); err != nil {
		r.endCall(nil)
		return err
	}
	if o.offer.Audio.Secure != r.pre.offer.Audio.Secure { // Connect could not say that the next call is the same
		r.pre.own = r.pre.offer.Audio
	}
	// The addresses stay the session's, since no answer could name new ports.
	r.adoptFormat(o.offer.Audio)
	offer := r.pre.offer
	if offer.KeyMgmt = o.offer.KeyMgmt; o.offer.Audio.Addr.IsValid() {
		offer.Floor = o.offer.Floor
	}
	if offer.Floor != nil {
		control := *offer.Floor
		control.Granted, offer.Floor = false, &control // no answer goes to the client, so a grant must come as Floor Granted
	}
	if o.offer = offer; o.raised {
		r.pre.priority = strings.Join(o.headers.List(sipmsg.ResourcePriority), ", ")
	}
	r.acceptRefer(o.tx)
	events, raised := r.networkEvents(), o.raised
	events.Answered = func(res *sipmsg.Message) { r.connectCaller(res, raised) }
	o.send(r, events)
	r.save()
	return nil
}

// adoptFormat follows a REFER's offer of another payload type or packing (6.3.2.1.4 step 8 b).
func (r *relay) adoptFormat(audio sdp.Audio) {
	offer := r.pre.offer
	if !audio.Addr.IsValid() || audio.PayloadType == offer.Audio.PayloadType && audio.OctetAligned == offer.Audio.OctetAligned && audio.Secure == offer.Audio.Secure {
		return
	}
	audio.Addr, audio.Direction = offer.Audio.Addr, offer.Audio.Direction
	offer.Audio = audio
	_, _ = r.answerSession(offer) // with the same addresses it needs no port
}

// infoTime is how long a client's priority and key wait for the INFO that warning 149 promises.
const infoTime = 2 * time.Second

// connectCaller is the procedure for a 2xx to an INVITE that a REFER asked for.
func (r *relay) connectCaller(from *sipmsg.Message, raised bool) {
	p, remote := r.pre, r.network.Remote()
	_, info, _ := content.Read(from) // the call stands without it
	message := r.connectMessage(from, remote)
	message.Invited, message.Warning = info.CalledParty, strings.Join(from.WarningTexts(), "; ")
	if message.AnswerState = floormsg.Some(mcpc.Confirmed); from.Lists(sipmsg.PAnswerState, sipmsg.Unconfirmed) {
		message.AnswerState = floormsg.Some(mcpc.Unconfirmed)
	}
	connect := func() { r.sendConnect(message, func() {}) }
	var key sdp.KeyMgmt
	var done func()
	if r.kind == mcinfo.FirstToAnswer && !remote.KeyMgmt.IsZero() { // 6.3.2.1.8.x: the client needs the callee's key first
		key, done = remote.KeyMgmt, connect
	} else {
		connect()
	}
	switch {
	case refusal.Has(from, refusal.InfoPending): // 6.3.2.1.8.5, 6.3.2.1.8.6
		p.informed = func(info mcinfo.Info) {
			p.informed = nil
			r.timer.Stop()
			r.reinviteClient(info, key, done)
		}
		r.timer.Set(&r.queue, infoTime, func() { p.informed(mcinfo.Info{}) })
	case beyondConnect(info):
		r.reinviteClient(info, key, done)
	case raised || p.priority != "" || done != nil:
		r.reinviteClient(mcinfo.Info{}, key, done)
	}
}
