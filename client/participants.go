package client

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// resubscribeDelay paces the attempts to get back a subscription that was lost while its call goes on.
const resubscribeDelay = time.Second

// watch is a call's subscription to the conference event package (10.1.3.2).
type watch struct {
	call   *Call
	dialog *stack.Dialog
	roster roster
	shown  Participants
	// pending is set while a SUBSCRIBE is under way, and stale if another must follow it.
	pending, stale bool
	// accepted is set by the first 2xx. Until then a failure is for those who wait to deal with.
	accepted bool
	waiting  []chan<- error
	retry    serial.Timer
}

// WatchParticipants has Participants events sent until the call ends: one now, and
// one for each change. A refusal, as for a broadcast call, is a *RefusedError.
func (c *Call) WatchParticipants(ctx context.Context) error {
	outcome := make(chan error, 1)
	c.whileConnected(outcome, func() {
		if c.watch == nil {
			c.watch = &watch{call: c}
			c.watch.begin()
		}
		if c.watch.accepted {
			outcome <- nil
		} else {
			c.watch.waiting = append(c.watch.waiting, outcome)
		}
	})
	return c.await(ctx, outcome)
}

// refreshParticipants is for when the call may have moved to a server that lacks the subscription.
func (c *Call) refreshParticipants() {
	if c.watch != nil {
		c.watch.refresh()
	}
}

// stopWatching unsubscribes, since the call may go on without the user. The last NOTIFY gets a 481, which ends it too.
func (c *Call) stopWatching() {
	w := c.watch
	if w == nil {
		return
	}
	c.watch = nil
	w.retry.Stop()
	if w.dialog != nil && w.dialog.RemoteTag != "" {
		c.client.sip.Send(w.request(0), c.client.flow, nil)
	}
	w.drop()
}

func (w *watch) begin() {
	client := w.call.client
	dialog := client.newDialog()
	dialog.RemoteTarget = w.call.identity
	w.dialog, w.roster, w.pending = dialog, roster{}, false
	client.sip.Route(dialog.DialogID, func(tx *stack.ServerTx) { client.queue.Do(func() { w.notified(tx, dialog) }) })
	w.refresh()
}

func (w *watch) drop() {
	if w.dialog != nil {
		w.call.client.sip.Unroute(w.dialog.DialogID)
		w.dialog = nil
	}
}

func (w *watch) beginAgain() {
	w.drop()
	w.retry.Set(&w.call.client.queue, resubscribeDelay, w.begin)
}

func (w *watch) request(seconds uint32) *sipmsg.Message {
	req := w.dialog.Request(sipmsg.SUBSCRIBE).AddAcceptContact().Add(sipmsg.PPreferredService, sipmsg.ICSI).Add(sipmsg.Event, sipmsg.ConferenceEvent).
		Add(sipmsg.Accept, string(body.ConferenceInfo)).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds))
	return content.Attach(req, content.Info(mcinfo.Info{RequestURI: string(w.call.group), ClientID: w.call.client.id}))
}

// refresh sends a SUBSCRIBE, which brings full state.
func (w *watch) refresh() {
	client, dialog := w.call.client, w.dialog
	if w.stale = w.pending; w.pending || dialog == nil {
		return
	}
	w.pending = true
	client.sip.Send(w.request(sipmsg.MaxSeconds), client.flow, func(res *sipmsg.Message) {
		client.queue.Do(func() {
			if res.Status.Final() && dialog == w.dialog {
				w.answered(res)
			}
		})
	})
}

func (w *watch) answered(res *sipmsg.Message) {
	var err error
	w.pending = false
	switch {
	case res.Status.Success():
		if w.accepted = true; w.dialog.RemoteTag == "" {
			w.dialog.Establish(res)
		}
		if w.stale {
			w.refresh()
		}
	case w.accepted && res.Status != sipmsg.Forbidden:
		w.beginAgain()
	default:
		err, w.call.watch = failure(res), nil
		w.drop()
	}
	for _, outcome := range w.waiting {
		outcome <- err
	}
	w.waiting = nil
}

func (w *watch) notified(tx *stack.ServerTx, dialog *stack.Dialog) {
	req := tx.Request
	if req.Method != sipmsg.NOTIFY || dialog != w.dialog {
		tx.Refuse(noSubscription())
		return
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	if dialog.RemoteTag == "" { // RFC 6665 4.1.2.4: it has overtaken the 200
		dialog.RemoteTag, dialog.Routes = req.Tag(sipmsg.From), req.List(sipmsg.RecordRoute)
	}
	dialog.RefreshTarget(req)
	if state, _ := sipmsg.CutParams(req.Get(sipmsg.SubscriptionState)); strings.EqualFold(state, "terminated") {
		w.beginAgain() // if the call is ending, its BYE comes first
		return
	}
	parts, _ := content.Parts(req)
	document, err := conference.Parse(parts.Find(body.ConferenceInfo))
	if err != nil {
		w.call.client.config.Log.Warn("ignored a NOTIFY", "error", err)
		return
	}
	switch w.roster.take(document) {
	case applied:
		w.show()
	case gap:
		w.refresh()
	case outdated:
	}
}

func (w *watch) show() {
	list := w.roster.list()
	if w.shown.Call == nil || w.shown.Count != w.roster.count || !slices.Equal(w.shown.List, list) {
		w.shown = Participants{w.call, list, w.roster.count}
		w.call.client.events.put(Participants{w.call, slices.Clone(list), w.roster.count})
	}
}
