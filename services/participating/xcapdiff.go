package participating

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

const (
	diffClause = "RFC 5875 4"
	// diffSeconds is short because these subscriptions die with their replica: the next refresh gets 481, and the subscriber begins anew.
	diffSeconds = 120
	// These limit the subscriptions of one user and of the readers of everything.
	maxUserDiffs   = 32
	maxReaderDiffs = 8192
	// maxDiffLookups keeps a change of everything from flooding the gms-adapter.
	maxDiffLookups = 32
)

// diffNotifier tells subscribers of changes to documents (RFC 5875). The gms-adapter says what each may see.
type diffNotifier struct {
	service  *Service
	lookups  chan struct{}
	count    prometheus.Gauge
	stopping chan struct{}
	running  sync.WaitGroup

	// mu also guards each subscription's dialog, documents, until and whole.
	mu     sync.Mutex
	byUser map[ident.User]map[*diffSubscription]bool
}

type diffSubscription struct {
	// endpoint has the subscriber's CSK.
	endpoint *stack.Endpoint

	// user is empty for a reader of everything.
	user      ident.User
	event     string
	wake      chan struct{}
	dialog    *stack.Dialog
	documents map[string]xcap.Selector
	// until is when it ends, and authorised when its token does, if it has come with one.
	until, authorised time.Time
	// whole says that a SUBSCRIBE awaits its NOTIFY, which lists every document.
	whole bool
	// told is the ETags that the subscriber knows. It belongs to run.
	told map[string]string
}

func newDiffNotifier(s *Service) *diffNotifier {
	n := &diffNotifier{service: s, lookups: make(chan struct{}, maxDiffLookups), stopping: make(chan struct{}), byUser: map[ident.User]map[*diffSubscription]bool{}}
	n.count = prometheus.NewGauge(prometheus.GaugeOpts{Name: "mcptt_document_subscriptions", Help: "xcap-diff subscriptions at this replica."})
	s.config.Metrics.MustRegister(n.count)
	return n
}

func isXCAPDiff(req *sipmsg.Message) bool {
	event, _ := sipmsg.CutParams(req.Get(sipmsg.Event))
	return strings.EqualFold(event, xcap.Event)
}

// diffRequest is what a SUBSCRIBE asks for. One within a dialog may leave out the token and the documents.
type diffRequest struct {
	user       ident.User
	authorised time.Time
	documents  map[string]xcap.Selector
	seconds    uint32
}

func (n *diffNotifier) read(ctx context.Context, r *request) (asked diffRequest, err error) {
	if err := r.read(); err != nil {
		return asked, err
	}
	if asked.seconds, err = n.service.subscriptionTime(r.tx.Request); err != nil {
		return asked, err
	}
	if raw := string(r.info.AccessToken); raw != "" {
		bearer, err := token.Verifiers{n.service.config.Verifier}.Identify(ctx, raw)
		if errors.Is(err, token.ErrIssuerUnavailable) {
			return asked, refusal.Later(diffClause, "the identity server is unavailable", err)
		} else if err == nil {
			asked.user, err = bearer.DocumentReader()
		}
		if err != nil {
			return asked, refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, diffClause, err.Error())
		}
		asked.authorised = bearer.Expiry
	}
	if list := r.parts.Find(body.ResourceLists); list != nil {
		asked.documents, err = diffDocuments(list)
	}
	return asked, err
}

func diffDocuments(list []byte) (map[string]xcap.Selector, error) {
	paths, err := recipients.Parse(list)
	if err != nil {
		return nil, refusal.Malformed(err)
	} else if len(paths) > xcap.MaxSubscribed {
		return nil, refusal.New(sipmsg.RequestEntityTooLarge, diffClause, "resource-lists has more documents than the limit of "+sipmsg.FormatSeconds(xcap.MaxSubscribed))
	}
	known := map[string]xcap.Selector{}
	for _, path := range paths {
		if selector, err := xcap.ParseSelector(path); err == nil { // any other is like a document that never comes to exist
			known[path] = selector
		}
	}
	return known, nil
}

// subscribe serves whoever has a token, signed on or not, and whoever has signed on.
func (n *diffNotifier) subscribe(ctx context.Context, r *request) error {
	asked, err := n.read(ctx, r)
	if err != nil {
		return err
	}
	if asked.authorised.IsZero() {
		if err := r.identify(diffClause); err != nil {
			return err
		}
		asked.user = r.sender.user.id
	}
	if len(asked.documents) == 0 {
		return refusal.New(sipmsg.BadRequest, diffClause, "no resource-lists names an MCPTT document by its path below the XCAP root")
	}
	dialog, err := r.tx.Dialog(n.service.subscriptionContact(r.tx.Origin().Protocol))
	if err != nil {
		return err
	}
	d := &diffSubscription{user: asked.user, event: r.tx.Request.Get(sipmsg.Event), wake: make(chan struct{}, 1), dialog: dialog, endpoint: r.tx.Endpoint()}
	n.mu.Lock()
	defer n.mu.Unlock()
	if has := len(n.byUser[d.user]); has >= maxReaderDiffs || d.user != "" && has >= maxUserDiffs {
		return refusal.Later(diffClause, "the subscriber has reached its limit of subscriptions to documents", nil)
	} else if n.service.draining.Load() {
		return refusal.Later(diffClause, "this replica is stopping", nil)
	} else if has == 0 {
		n.byUser[d.user] = map[*diffSubscription]bool{}
	}
	n.byUser[d.user][d] = true
	n.count.Inc()
	d.endpoint.Route(dialog.DialogID, func(tx *stack.ServerTx) {
		r := &request{tx: tx}
		n.service.userRequests.Go(func(ctx context.Context) error { return n.resubscribe(ctx, r, d) }, r.refuse)
	})
	d.grant(r.tx, asked)
	n.running.Go(func() { n.run(d) })
	return nil
}

func (n *diffNotifier) resubscribe(ctx context.Context, r *request, d *diffSubscription) error {
	if r.tx.Request.Method != sipmsg.SUBSCRIBE {
		return stack.NotServed(r.tx.Request)
	}
	asked, err := n.read(ctx, r)
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.byUser[d.user][d] || r.tx.Origin() != d.dialog.Flow || !asked.authorised.IsZero() && asked.user != d.user {
		return refusal.New(sipmsg.DoesNotExist, "RFC 6665 4.2.1.2", "the sender has no such subscription")
	}
	if err := d.dialog.Admit(r.tx.Request); err != nil {
		return err
	}
	d.dialog.RefreshTarget(r.tx.Request)
	d.grant(r.tx, asked)
	return nil
}

func (d *diffSubscription) grant(tx *stack.ServerTx, asked diffRequest) {
	if asked.documents != nil {
		d.documents = asked.documents
	}
	if !asked.authorised.IsZero() {
		d.authorised = asked.authorised
	}
	granted := time.Duration(min(asked.seconds, diffSeconds)) * time.Second
	if !d.authorised.IsZero() {
		granted = max(0, min(granted, time.Until(d.authorised).Truncate(time.Second)))
	}
	d.until, d.whole = time.Now().Add(granted), true
	tx.Respond(subscribed(d.dialog.Contact, uint32(granted/time.Second)))
	d.rouse()
}

func (d *diffSubscription) rouse() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// changed wakes the subscriptions that a change may concern. A user's profile decides about all that the user reads.
func (n *diffNotifier) changed(changes documents.Changes) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for user, subscriptions := range n.byUser {
		for d := range subscriptions {
			for _, selector := range d.documents {
				if changes.User(user) || changes.Document(selector) {
					d.rouse()
					break
				}
			}
		}
	}
}

// stop ends every subscription, so that its subscriber begins anew at another replica (RFC 6665 4.1.3).
func (n *diffNotifier) stop(ctx context.Context) {
	n.mu.Lock()
	close(n.stopping)
	n.mu.Unlock()
	work.Wait(ctx, &n.running)
}

// run sends one NOTIFY at a time, since each builds on the last (RFC 5875 4.7).
func (n *diffNotifier) run(d *diffSubscription) {
	defer n.remove(d)
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		select {
		case <-d.wake:
		case <-timer.C:
		case <-n.stopping:
			n.send(d, "terminated;reason=deactivated")
			return
		}
		next, stands := n.notify(d)
		if !stands {
			return
		}
		timer.Reset(next)
	}
}

func (n *diffNotifier) remove(d *diffSubscription) {
	n.service.access.Unroute(d.dialog.DialogID)
	n.mu.Lock()
	defer n.mu.Unlock()
	if delete(n.byUser[d.user], d); len(n.byUser[d.user]) == 0 {
		delete(n.byUser, d.user)
	}
	n.count.Dec()
}

// notify tells the subscriber what is new, and returns when to look again at the latest.
func (n *diffNotifier) notify(d *diffSubscription) (next time.Duration, stands bool) {
	n.mu.Lock()
	paths, whole, next := slices.Sorted(maps.Keys(d.documents)), d.whole, time.Until(d.until)
	d.whole = false
	n.mu.Unlock()
	state := "terminated;reason=timeout"
	if stands = next > 0; stands {
		state = "active;expires=" + sipmsg.FormatSeconds(uint32((next+time.Second-1)/time.Second))
	}
	n.lookups <- struct{}{}
	listed, err := n.service.config.Documents.EntityTags(n.service.life, d.user, paths)
	<-n.lookups
	if err != nil || len(listed.GetEntityTags()) < len(paths) {
		next = min(next, time.Second)
	}
	var parts body.Parts
	if news := d.news(paths, listed.GetEntityTags(), whole); len(news) > 0 || whole && err == nil {
		parts = body.Parts{{Type: xcap.DiffType, Data: xcap.Diff{Root: listed.GetXcapRoot(), Documents: news}.Marshal()}}
	} else if stands && !whole {
		return next, true
	}
	select {
	case res := <-n.send(d, state, parts...):
		return next, stands && res.Status.Success() // RFC 6665 4.2.2
	case <-n.stopping:
		return next, stands
	}
}

// news compares ETags with what the subscriber was told. A document that it may no longer read looks removed.
func (d *diffSubscription) news(paths []string, tags map[string]string, whole bool) (changes []xcap.Change) {
	told := make(map[string]string, len(paths))
	for _, path := range paths {
		before := d.told[path]
		tag, known := tags[path]
		switch {
		case !known:
			tag = before
		case tag != before:
			changes = append(changes, xcap.Change{Path: path, Previous: before, New: tag})
		case whole && tag != "":
			changes = append(changes, xcap.Change{Path: path, New: tag})
		}
		told[path] = tag
	}
	d.told = told
	return changes
}

func (n *diffNotifier) send(d *diffSubscription, state string, parts ...body.Part) <-chan *sipmsg.Message {
	n.mu.Lock()
	req := d.dialog.Request(sipmsg.NOTIFY).Add(sipmsg.Event, d.event).Add(sipmsg.SubscriptionState, state)
	n.mu.Unlock()
	final := make(chan *sipmsg.Message, 1)
	d.endpoint.Send(content.Attach(req, parts...), d.dialog.Flow, func(res *sipmsg.Message) {
		if res.Status.Final() {
			final <- res
		}
	})
	return final
}
