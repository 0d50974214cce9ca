package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// subscription follows the client's affiliations (9.2.1.3).
type subscription struct {
	id       stack.DialogID
	sequence uint32
	groups   []string
	known    bool
	// awaited is closed by the NOTIFY that has the p-id, or by any if that is empty.
	awaited chan struct{}
	pid     string
}

// Affiliations returns the groups to which the client is affiliated, in order.
func (c *Client) Affiliations() (groups []string) {
	c.queue.Wait(func() { groups = slices.Clone(c.subscription.groups) })
	return groups
}

// Affiliate makes these the groups whose calls the client gets; it leaves all
// others. If the server leaves some out, the error is a *NotAffiliatedError.
func (c *Client) Affiliate(ctx context.Context, groups ...string) (err error) {
	wanted := make([]ident.Group, len(groups))
	for i, group := range groups {
		if wanted[i], err = ident.ParseGroup(group); err != nil {
			return err
		}
	}
	unlock, err := c.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.publishAffiliations(ctx, wanted); err != nil {
		return err
	}
	var missing []string
	got := c.Affiliations()
	for _, group := range wanted {
		if !slices.Contains(got, string(group)) {
			missing = append(missing, string(group))
		}
	}
	if len(missing) > 0 {
		return &NotAffiliatedError{missing}
	}
	return nil
}

func (c *Client) restoreAffiliations(ctx context.Context) error {
	var wanted *[]ident.Group
	c.queue.Wait(func() { wanted = c.wanted })
	if wanted == nil {
		return nil
	}
	return c.publishAffiliations(ctx, *wanted)
}

// publishAffiliations is 9.2.1.2.
func (c *Client) publishAffiliations(ctx context.Context, groups []ident.Group) error {
	tuple := presence.Tuple{ID: c.id}
	for _, group := range groups {
		tuple.Affiliations = append(tuple.Affiliations, presence.Affiliation{Group: group})
	}
	document := presence.Document{Entity: string(c.user), Tuples: []presence.Tuple{tuple}, PID: stack.NewToken()}
	err := c.awaitNotify(ctx, document.PID, func() *sipmsg.Message {
		return c.about(c.newDialog(), sipmsg.PUBLISH, sipmsg.PresenceEvent, body.Part{Type: body.PIDF, Data: document.Marshal()})
	})
	if err == nil {
		c.queue.Do(func() { c.wanted = &groups })
	}
	return err
}

func (c *Client) subscribe(ctx context.Context) error {
	return c.awaitNotify(ctx, "", func() *sipmsg.Message {
		dialog, s := c.newDialog(), &c.subscription
		c.sip.Unroute(s.id)
		s.id, s.sequence = dialog.DialogID, 0
		c.sip.Route(s.id, func(tx *stack.ServerTx) { c.queue.Do(func() { c.notified(tx, dialog.DialogID) }) })
		return c.about(dialog, sipmsg.SUBSCRIBE, sipmsg.PresenceEvent).Add(sipmsg.Accept, string(body.PIDF))
	})
}

// awaitNotify sends a request, and waits for the NOTIFY that has its result.
func (c *Client) awaitNotify(ctx context.Context, pid string, build func() *sipmsg.Message) error {
	notified := make(chan struct{})
	_, err := c.request(ctx, func() *sipmsg.Message {
		c.subscription.awaited, c.subscription.pid = notified, pid
		return build()
	})
	if err != nil {
		return err
	}
	select {
	case <-notified:
		return nil
	case <-c.closed:
		return ErrClosed
	case <-time.After(stack.Timeout):
		return fmt.Errorf("%w: no NOTIFY came", ErrNoResponse)
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrNoResponse, ctx.Err())
	}
}

func (c *Client) notified(tx *stack.ServerTx, id stack.DialogID) {
	s, req := &c.subscription, tx.Request
	if req.Method != sipmsg.NOTIFY || id != s.id {
		tx.Refuse(refusal.New(sipmsg.DoesNotExist, "RFC 6665 4.1.3", "there is no such subscription"))
		return
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	if state, _ := sipmsg.CutParams(req.Get(sipmsg.SubscriptionState)); strings.EqualFold(state, "terminated") {
		c.recover(errors.New("the server ended the client's subscription"))
		return
	}
	parts, _ := content.Parts(req)
	document, err := presence.Parse(parts.Find(body.PIDF))
	if err != nil {
		c.config.Log.Warn("ignored a NOTIFY", "error", err)
		return
	}
	if sequence, _ := req.Sequence(); sequence >= s.sequence { // an overtaken one is out of date
		s.sequence = sequence
		c.follow(tx.Flow)
		c.affiliatedTo(document)
	}
	if s.awaited != nil && (s.pid == "" || s.pid == document.PID) {
		close(s.awaited)
		s.awaited = nil
	}
}

func (c *Client) affiliatedTo(document presence.Document) {
	var groups []string
	for _, tuple := range document.Tuples {
		for _, a := range tuple.Affiliations {
			if tuple.ID == c.id && a.Status == presence.Affiliated {
				groups = append(groups, string(a.Group))
			}
		}
	}
	slices.Sort(groups)
	s := &c.subscription
	if s.known && !slices.Equal(groups, s.groups) {
		c.events.put(Affiliated{slices.Clone(groups)})
	}
	s.groups, s.known = groups, true
}
