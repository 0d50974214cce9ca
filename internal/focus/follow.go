package focus

import (
	"context"
	"maps"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// refollowDelay is the wait before a subscription that has failed is made again.
const refollowDelay = time.Second

// following is a subscription to the conference state of the function at a leg's far end (10.1.3.4.3, 10.1.3.5.3).
// It is not checkpointed: whoever adopts either call subscribes anew.
type following struct {
	target  string
	unroute func()
	retry   serial.Timer
	// users has each participant's alias. A large call has only its count.
	users map[ident.User]string
	count int
	known bool
}

// Follow has those who watch this call told of the participants behind a leg as well.
func (l *Leg) Follow() {
	if l.following == nil {
		l.following = &following{users: map[ident.User]string{}}
		l.refollow()
	}
}

// Behind returns the number of participants behind a leg, once the far end has told it.
func (l *Leg) Behind() (count int, known bool) {
	if l.following == nil {
		return 0, false
	}
	return l.following.count, l.following.known
}

// refollow subscribes, unless the far end is where it was at the last subscription.
func (l *Leg) refollow() {
	c, f, session := l.call, l.following, l.session.Dialog
	if f == nil || c.legs[l.ID] != l || f.target == session.RemoteTarget {
		return
	}
	f.dropRoute()
	dialog := stack.NewDialog(c.psi, session.RemoteURI, session.RemoteTarget, c.contact, c.link.SIP.NextHop(session))
	again := func() {
		f.retry.Set(&c.Queue, refollowDelay, func() {
			f.target = ""
			l.refollow()
		})
	}
	f.target, f.unroute = session.RemoteTarget, c.link.SIP.Route(dialog.DialogID, func(tx *stack.ServerTx) { c.Queue.Do(func() { l.notified(tx, again) }) })
	req := dialog.Request(sipmsg.SUBSCRIBE).Add(sipmsg.Event, sipmsg.ConferenceEvent).Add(sipmsg.Accept, string(body.ConferenceInfo)).
		Add(sipmsg.Expires, sipmsg.FormatSeconds(sipmsg.MaxSeconds))
	req.Headers = append(req.Headers, ServiceHeaders(c.psi).Headers...)
	c.link.SIP.Send(content.Attach(req, content.Info(mcinfo.Info{RequestURI: string(l.Group), CallingGroup: c.Group})), dialog.Flow, func(res *sipmsg.Message) {
		if res.Status >= sipmsg.ServerInternalError {
			c.Queue.Do(again)
		}
	})
}

// dropRoute waits for the subscription's last NOTIFY.
func (f *following) dropRoute() {
	if f.retry.Stop(); f.unroute != nil {
		time.AfterFunc(stack.T4, f.unroute)
	}
}

func (l *Leg) notified(tx *stack.ServerTx, again func()) {
	parts, err := content.Parts(tx.Request)
	var document conference.Document
	data := parts.Find(body.ConferenceInfo)
	if len(data) > 0 {
		if document, err = conference.Parse(data); err != nil {
			err = refusal.Malformed(err)
		}
	}
	if tx.Request.Method != sipmsg.NOTIFY {
		err = stack.NotServed(tx.Request)
	}
	if err != nil {
		tx.Refuse(err)
		return
	}
	if tx.Respond(sipmsg.NewResponse(sipmsg.OK)); l.following == nil {
		return
	}
	if _, params := sipmsg.CutParams(tx.Request.Get(sipmsg.SubscriptionState)); params.Has("reason") {
		if reason, _ := params.Get("reason"); reason == "timeout" || reason == "deactivated" {
			again()
		}
	}
	if len(data) > 0 {
		l.learn(document)
		l.call.peer.Counted(l)
	}
}

func (l *Leg) learn(document conference.Document) {
	f, ws, next := l.following, l.call.watchers, map[ident.User]string{}
	if document.Partial {
		next = maps.Clone(f.users)
	}
	for _, user := range document.Users {
		if user.Gone {
			delete(next, user.ID)
		} else if len(next) < maxListed {
			next[user.ID] = user.Alias
		}
	}
	for user, alias := range next {
		if _, had := f.users[user]; !had {
			ws.count(user, alias, 1)
		}
	}
	for user := range f.users {
		if _, stays := next[user]; !stays {
			ws.count(user, "", -1)
		}
	}
	f.users, f.count, f.known = next, max(document.Count, len(next)), true
	ws.recount()
}

func (l *Leg) unfollow() {
	if f := l.following; f != nil {
		l.learn(conference.Document{})
		f.dropRoute()
		l.following = nil
	}
}

// recount adds up the participants behind other functions who are not named.
func (ws *watchers) recount() {
	unnamed := 0
	for leg := range ws.call.peers {
		if f := leg.following; f != nil && leg.Upstream { // its count has this call's own in it
			unnamed += max(f.count-len(ws.present), 0)
		} else if f != nil {
			unnamed += f.count - len(f.users)
		}
	}
	if unnamed != ws.unnamed {
		ws.unnamed = unnamed
		for _, w := range ws.all {
			w.stale = true
			ws.schedule()
		}
	}
}

// NoSuchCall is the refusal of a subscription to a call that has ended.
func NoSuchCall() error {
	return refusal.Warn(sipmsg.NotFound, refusal.NoSuchCall, "10.1.3.4.1", "the group has no call with this session identity")
}

// WatchByPeer serves a SUBSCRIBE if it is from the function that hosts another group's part of a call.
// A controlling function is told only of this call's own legs, or it would hear its own news back.
func (h *Host[C]) WatchByPeer(ctx context.Context, tx *stack.ServerTx) (served bool, err error) {
	_, info, _ := content.Read(tx.Request) // one that cannot be read is a member's to be refused
	group, unnamed := ident.ParseGroup(info.RequestURI)
	if unnamed != nil || info.CallingGroup == "" || info.CallingGroup == group {
		return false, nil
	}
	hosted, here := h.find(group)
	if !here {
		return true, h.PassOn(ctx, tx, group, NoSuchCall())
	}
	c := hosted.Base()
	c.Queue.Wait(func() {
		if leg := c.LegOf(ident.User(info.CallingGroup), ""); leg != nil && leg.Group != "" && leg.Partner == h.link.PartnerAt(tx).Domain() {
			served, err = true, leg.audience().watch(tx, leg.Key())
		}
	})
	return served, err
}

func (l *Leg) audience() *watchers {
	if l.Upstream {
		return l.call.ownWatchers
	}
	return l.call.watchers
}

// Watched reports whether a member has subscribed.
func (c *Call) Watched() bool { return len(c.watchers.all) > 0 }

// Present reports whether a user is known to be in the call, behind another function or not. A partner's word counts only for its own users.
func (c *Call) Present(user ident.User) bool {
	hearsay := false
	for leg := range c.peers {
		if leg.following == nil {
			continue
		}
		if _, listed := leg.following.users[user]; listed && (leg.Partner == "" || c.link.Partners.OfUser(user).Domain() == leg.Partner) {
			return true
		} else if listed {
			hearsay = true
		}
	}
	if !hearsay {
		return c.watchers.present[user] != nil
	}
	for leg := range c.Legs {
		if leg.User == user && leg.Connected() {
			return true
		}
	}
	return false
}
