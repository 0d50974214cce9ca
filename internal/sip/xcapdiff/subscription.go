// Package xcapdiff is the subscriber's side of the xcap-diff event package (RFC 5875).
package xcapdiff

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

const askedSeconds = 600

// Subscription follows a list of documents. Renew and End are for one goroutine.
type Subscription struct {
	Endpoint *stack.Endpoint
	From, To string
	// Notified gets each NOTIFY's changes, and Ended is told that it is time to Renew. Neither may block.
	Notified func([]xcap.Change)
	Ended    func()

	mu     sync.Mutex
	dialog *stack.Dialog
}

// Renew begins or refreshes the subscription, with these paths. It returns the time until it is due again.
func (s *Subscription) Renew(ctx context.Context, flow transport.Flow, token string, paths []string) (time.Duration, error) {
	list := recipients.Part(paths...)
	list.Disposition = ""
	parts := body.Parts{content.Info(mcinfo.Info{AccessToken: mcinfo.Token(token)}), list}
	if token == "" {
		parts = parts[1:]
	}
	s.mu.Lock()
	refresh := s.dialog != nil && s.dialog.Flow == flow
	if !refresh {
		s.begin(flow)
	}
	dialog := s.dialog
	req := content.Attach(subscribe(dialog, askedSeconds), parts...)
	s.mu.Unlock()

	res, err := s.exchange(ctx, req, flow)
	if err != nil {
		s.forget(dialog)
		if refresh && ctx.Err() == nil { // the notifier may have lost it (RFC 6665 4.1.2.2)
			return s.Renew(ctx, flow, token, paths)
		}
		return 0, err
	}
	if !refresh {
		s.mu.Lock()
		dialog.Establish(res)
		s.mu.Unlock()
	}
	seconds, _ := res.Seconds(sipmsg.Expires, askedSeconds) // a malformed one is renewed soon
	return time.Duration(min(max(seconds, 2), askedSeconds)) * time.Second / 2, nil
}

func (s *Subscription) begin(flow transport.Flow) {
	if s.dialog != nil {
		s.Endpoint.Unroute(s.dialog.DialogID)
	}
	dialog := stack.NewDialog(s.From, s.To, s.To, sipmsg.ServiceContact(s.Endpoint.URI("documents", flow.Protocol)), flow)
	s.dialog = dialog
	s.Endpoint.Route(dialog.DialogID, func(tx *stack.ServerTx) { s.notified(dialog, tx) })
}

func subscribe(dialog *stack.Dialog, seconds uint32) *sipmsg.Message {
	return dialog.Request(sipmsg.SUBSCRIBE).Add(sipmsg.Event, xcap.Event).Add(sipmsg.Accept, string(xcap.DiffType)).
		Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)).Add(sipmsg.PPreferredService, sipmsg.ICSI)
}

func (s *Subscription) exchange(ctx context.Context, req *sipmsg.Message, flow transport.Flow) (*sipmsg.Message, error) {
	final := make(chan *sipmsg.Message, 1)
	tx := s.Endpoint.Send(req, flow, func(res *sipmsg.Message) {
		if res.Status.Final() {
			final <- res
		}
	})
	select {
	case res := <-final:
		if !res.Status.Success() {
			_, why := refusal.WarningOf(res)
			return nil, fmt.Errorf("subscribing to changes: %d %s", res.Status, strings.TrimSpace(res.Status.Phrase()+" "+why))
		}
		return res, nil
	case <-ctx.Done():
		tx.Abandon()
		return nil, fmt.Errorf("subscribing to changes: %w", ctx.Err())
	}
}

func (s *Subscription) forget(dialog *stack.Dialog) {
	s.Endpoint.Unroute(dialog.DialogID)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dialog == dialog {
		s.dialog = nil
	}
}

func (s *Subscription) notified(dialog *stack.Dialog, tx *stack.ServerTx) {
	req := tx.Request
	if req.Method != sipmsg.NOTIFY {
		tx.Refuse(stack.NotServed(req))
		return
	}
	var diff xcap.Diff
	parts, err := content.Parts(req)
	if data := parts.Find(xcap.DiffType); data != nil {
		diff, err = xcap.ParseDiff(data)
	}
	if err != nil {
		tx.Refuse(refusal.Or(err, refusal.Malformed(err)))
		return
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	s.Notified(diff.Documents)
	if state, _ := sipmsg.CutParams(req.Get(sipmsg.SubscriptionState)); strings.EqualFold(state, "terminated") {
		s.forget(dialog)
		s.Ended()
	}
}

// End unsubscribes, and waits for no answer.
func (s *Subscription) End() {
	s.mu.Lock()
	dialog := s.dialog
	s.dialog = nil
	s.mu.Unlock()
	if dialog != nil {
		s.Endpoint.Unroute(dialog.DialogID)
		s.Endpoint.Send(subscribe(dialog, 0), dialog.Flow, nil)
	}
}
