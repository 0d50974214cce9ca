package focus

import (
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// If every member subscribed and were told of every other, traffic would grow with
// the square of the group. So changes are gathered, only they are sent, and the list is bounded.
const (
	// maxListed users fit a datagram. A larger call is described by its count alone.
	maxListed = 400
	// maxListBytes lowers that where identities are long.
	maxListBytes   = 56 << 10
	notifyInterval = 250 * time.Millisecond
	// perWatcher stretches the interval, so that a call sends at most 1,000 NOTIFYs a second.
	perWatcher = time.Millisecond
	// handoverJump is more NOTIFYs than are sent between two checkpoints of a subscription.
	handoverJump = 1000
)

// watchers is the conference event package of one call (TS 24.379 10.1.3.4, RFC 4575).
type watchers struct {
	call    *Call
	all     map[ClientKey]*watcher
	present map[ident.User]*presence
	// unnamed are the participants behind other functions of whom only the number is known.
	unnamed int
	size    int // roughly what a list of those present would take
	changed map[ident.User]struct{}
	listed  bool // the last NOTIFYs listed users
	timer   serial.Timer
	due     bool
}

type presence struct {
	legs  int
	alias string
}

type watcher struct {
	unroute  func()
	key      ClientKey
	dialog   *stack.Dialog
	event    string
	until    time.Time
	document uint32
	stale    bool // it needs the full state
	expiry   serial.Timer
}

func newWatchers(c *Call) *watchers {
	return &watchers{call: c, all: map[ClientKey]*watcher{}, present: map[ident.User]*presence{}, changed: map[ident.User]struct{}{}}
}

// count notes that a leg has connected, or has left.
func (ws *watchers) count(user ident.User, alias string, delta int) {
	const markup = 90
	p := ws.present[user]
	if p == nil {
		p = &presence{alias: alias}
		ws.present[user] = p
	}
	if p.legs += delta; p.legs > 1 || p.legs == 1 && delta < 0 {
		return
	}
	if ws.size += delta * (markup + 2*len(user) + 2*len(p.alias)); p.legs == 0 {
		delete(ws.present, user)
	}
	if len(ws.all) > 0 {
		ws.changed[user] = struct{}{}
		ws.schedule()
	}
}

func (ws *watchers) schedule() {
	if !ws.due {
		ws.due = true
		ws.timer.Set(&ws.call.Queue, max(notifyInterval, time.Duration(len(ws.all))*perWatcher), ws.flush)
	}
}

func (ws *watchers) lists() bool {
	return ws.unnamed == 0 && len(ws.present) <= maxListed && ws.size <= maxListBytes
}

func (ws *watchers) document(partial bool) conference.Document {
	d := conference.Document{Group: ws.call.Group, Partial: partial, Count: len(ws.present) + ws.unnamed}
	users := maps.Keys(ws.present)
	if partial {
		users = maps.Keys(ws.changed)
	} else if !ws.lists() {
		return d
	}
	for _, user := range slices.Sorted(users) {
		entry := conference.User{ID: user, Gone: ws.present[user] == nil}
		if !entry.Gone {
			entry.Alias = ws.present[user].alias
		}
		d.Users = append(d.Users, entry)
	}
	return d
}

func (ws *watchers) flush() {
	full, changes := ws.document(false), ws.document(ws.listed && ws.lists() && len(ws.changed) <= len(ws.present))
	for _, w := range ws.all {
		if w.stale {
			ws.notify(w, &full, "")
		} else if len(ws.changed) > 0 {
			ws.notify(w, &changes, "")
		}
	}
	ws.due, ws.listed = false, ws.lists()
	clear(ws.changed)
}

// Watch begins a subscription, in place of any that the client has. With an error, the caller refuses the request.
func (c *Call) Watch(tx *stack.ServerTx, user ident.User, client ident.Client) error {
	return c.watchers.watch(tx, ClientKey{user, client})
}

func (ws *watchers) watch(tx *stack.ServerTx, key ClientKey) error {
	dialog, err := tx.Dialog(ws.call.contact)
	if err != nil {
		return err
	}
	w := &watcher{key: key, dialog: dialog, event: tx.Request.Get(sipmsg.Event)}
	if len(ws.all) == 0 {
		ws.listed = ws.lists()
	}
	return ws.subscribe(w, tx)
}

func (ws *watchers) subscribe(w *watcher, tx *stack.ServerTx) error {
	seconds, err := tx.Request.Seconds(sipmsg.Expires, sipmsg.MaxSeconds)
	if err != nil {
		return refusal.Malformed(err)
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.Contact, w.dialog.Contact).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)))
	if seconds == 0 {
		ws.end(w, new(ws.document(false)), "timeout")
		return nil
	}
	w.until = time.Now().Add(time.Duration(seconds) * time.Second)
	ws.listed = ws.listed && ws.lists() // changes mean nothing to one who has only the count
	ws.add(w)
	ws.notify(w, new(ws.document(false)), "")
	ws.save(w)
	return nil
}

func (ws *watchers) add(w *watcher) {
	c := ws.call
	if old := ws.all[w.key]; old != nil && old != w {
		ws.end(old, nil, "rejected") // which asks it not to come back (RFC 6665 4.1.3)
	}
	ws.all[w.key] = w
	w.expiry.Set(&c.Queue, time.Until(w.until), func() { ws.end(w, nil, "timeout") })
	w.unroute = c.link.SIP.Route(w.dialog.DialogID, func(tx *stack.ServerTx) {
		c.Queue.Do(func() {
			if err := ws.refresh(w, tx); err != nil {
				tx.Refuse(err)
			}
		})
	})
}

func (ws *watchers) refresh(w *watcher, tx *stack.ServerTx) error {
	if ws.all[w.key] != w || tx.Request.Method != sipmsg.SUBSCRIBE {
		return stack.NoDialog()
	}
	if err := w.dialog.Admit(tx.Request); err != nil {
		return err
	}
	ws.call.link.SIP.Retarget(w.dialog, tx.Request)
	return ws.subscribe(w, tx)
}

func (ws *watchers) forget(w *watcher) {
	w.expiry.Stop()
	if w.unroute != nil { // a fetch of the state was never added
		w.unroute()
	}
	delete(ws.all, w.key)
}

func (ws *watchers) remove(w *watcher) {
	if ws.all[w.key] == w {
		ws.forget(w)
		ws.call.Held().DropWatcher(w.dialog.LocalTag)
	}
}

func (ws *watchers) end(w *watcher, document *conference.Document, reason string) {
	ws.remove(w)
	ws.notify(w, document, reason)
}

func (ws *watchers) dismiss(key ClientKey) {
	if ws != nil && ws.all[key] != nil {
		ws.end(ws.all[key], nil, "noresource")
	}
}

// save leaves out another function's subscription, which that makes anew when the call has moved.
func (ws *watchers) save(w *watcher) {
	if leg := ws.call.byClient[w.key]; leg != nil && leg.Group != "" {
		return
	}
	ws.call.Held().SaveWatcher(&statepb.Watcher{
		User: string(w.key.User), Client: string(w.key.Client), Dialog: statepb.DialogOf(w.dialog), Event: w.event, Until: w.until.UnixMilli(), Document: w.document,
	})
}

func (ws *watchers) notify(w *watcher, document *conference.Document, terminated string) {
	c, state := ws.call, "terminated;reason="+terminated
	if terminated == "" {
		state = "active;expires=" + strconv.FormatInt(int64(max(time.Until(w.until).Round(time.Second)/time.Second, 0)), 10)
	}
	req := w.dialog.Request(sipmsg.NOTIFY).Add(sipmsg.Event, w.event).Add(sipmsg.SubscriptionState, state).
		Add(sipmsg.Fence, strconv.FormatUint(c.bridge.fence, 10))
	if document != nil {
		w.document++
		w.stale, document.Version = false, w.document
		content.Attach(req, body.Part{Type: body.ConferenceInfo, Data: document.Marshal()}, content.Info(mcinfo.Info{CallingGroup: c.Group, RequestURI: string(w.key.User)}))
	}
	if terminated == "" && w.dialog.LocalCSeq%(handoverJump/2) == 0 {
		ws.save(w)
	}
	flow := c.link.SIP.NextHop(w.dialog)
	target, _ := sipmsg.ParseURI(w.dialog.RemoteTarget)
	if peer, _ := target.AddrPort(); target.Params.Has(sipmsg.ClientParameter) && c.link.Partners.OfUser(w.key.User) == nil { // any of our replicas finds the client
		if detour, ok := c.link.Detour(roster.Participating, peer); ok {
			flow = detour
		}
	}
	c.link.SIP.Send(req, flow, func(res *sipmsg.Message) {
		if res.Status >= 300 && terminated == "" {
			c.Queue.Do(func() { ws.failed(w, res) })
		}
	})
}

// failed tries again with the full state while the subscriber is in the call, since it may be moving to another replica.
func (ws *watchers) failed(w *watcher, res *sipmsg.Message) {
	if res.Status >= 500 && ws.all[w.key] == w && ws.call.byClient[w.key] != nil {
		w.stale = true
		ws.schedule()
	} else {
		ws.remove(w)
	}
}

func (ws *watchers) adopt(records []*statepb.Watcher) {
	c := ws.call
	for _, record := range records {
		jump := handoverJump * (c.Held().GetAdoptions() - record.GetAdoptions())
		w := &watcher{
			key: ClientKey{ident.User(record.GetUser()), ident.Client(record.GetClient())}, dialog: record.GetDialog().Value(),
			event: record.GetEvent(), until: time.UnixMilli(record.GetUntil()), document: record.GetDocument() + jump, stale: true,
		}
		w.dialog.LocalCSeq, w.dialog.Contact = w.dialog.LocalCSeq+jump, c.contact
		ws.add(w)
		ws.save(w)
		ws.schedule()
	}
}

// close ends every subscription with the call, or leaves them to its next owner.
func (ws *watchers) close(surrender bool) {
	if ws == nil {
		return
	}
	for _, w := range ws.all {
		if surrender {
			ws.forget(w)
		} else {
			ws.end(w, nil, "noresource")
		}
	}
	ws.timer.Stop()
}
