package focus

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Members are invited in chunks, each once a quarter of the one before has got a response from its participating
// function. That function then serves answers between the INVITEs, and never has thousands ahead of another call's.
const (
	inviteChunk = 64
	// chunkPatience is how long a chunk waits for functions that do not respond.
	chunkPatience = 100 * time.Millisecond
)

// Invitee is an affiliated client, and the way to it.
type Invitee struct {
	Party
	Address  Address
	Required bool
	// Arrived changes each time that the client affiliates or signs on. It is 0 while it is not ready for calls.
	Arrived int64
	// Unkeyed is set if its floor control would be in the clear.
	Unkeyed bool
	// Through is the constituent group that makes it a member, where the temporary group's own function invites it.
	Through ident.Group
}

// Affiliating stands for the arrival of a client whose own INVITE is affiliating it.
const Affiliating = -1

// Inviter is told how invitations fare before they have a leg.
type Inviter interface {
	// NotReached reports one that has failed, with its refusal if it had one.
	NotReached(user ident.User, res *sipmsg.Message)
	// Review reports that fewer are left to send.
	Review()
}

// Invitations is whom a call has invited, and has yet to.
type Invitations struct {
	call     *Call
	inviter  Inviter
	record   *statepb.Call
	arrivals *Arrivals
	ringTime time.Duration

	unsent int
	// waiting are the lists of those whose chunk has yet to come.
	waiting map[*[]Invitee]struct{}
	ringing []ringing // the earliest first
	timer   serial.Timer
	// reserve are those whom the participant limit has left out.
	reserve []Invitee
	// seen has the arrival that each client was last considered for, so that one who has left is not called back.
	seen map[ClientKey]int64
	// early are those who have once been invited before they had published their settings.
	early map[ClientKey]bool
}

type ringing struct {
	leg   *Leg
	until time.Time
}

// NewInvitations returns those of a call, whose record has its limit and keeps the latest arrival.
func NewInvitations(c *Call, inviter Inviter, record *statepb.Call, arrivals *Arrivals, ringTime time.Duration) *Invitations {
	c.invitations = &Invitations{waiting: map[*[]Invitee]struct{}{}, call: c, inviter: inviter, record: record, arrivals: arrivals, ringTime: ringTime, seen: map[ClientKey]int64{}, early: map[ClientKey]bool{}}
	return c.invitations
}

// Stop ends the ringing's timer, empties the reserve, and sends no more chunks.
func (v *Invitations) Stop() {
	v.timer.Stop()
	v.ringing, v.reserve = nil, nil
	v.withdraw(func(Invitee) bool { return true })
}

// withdraw drops invitations that have not been sent, and returns whom they were for.
func (v *Invitations) withdraw(unwanted func(Invitee) bool) (dropped []Invitee) {
	for list := range v.waiting {
		*list = slices.DeleteFunc(slices.Clone(*list), func(member Invitee) bool {
			if !unwanted(member) {
				return false
			}
			dropped = append(dropped, member)
			return true
		})
	}
	v.unsent -= len(dropped)
	return dropped
}

// Open returns the number of legs that have no final response, and of invitations yet to be sent.
func (v *Invitations) Open() int { return v.call.Size() - v.call.Connected() + v.unsent }

// Room returns how many more legs the participant limit allows.
func (v *Invitations) Room() int {
	limit := v.record.GetRules().MaxParticipants
	if limit == nil {
		return math.MaxInt
	}
	return int(*limit) - v.call.Size() + len(v.call.peers) - v.unsent
}

// Reserve returns those for whom there is no room.
func (v *Invitations) Reserve() []Invitee { return v.reserve }

// Consider notes that it has been decided whether to invite these.
func (v *Invitations) Consider(members []Invitee) {
	for _, member := range members {
		v.see(member.Key(), member.Arrived)
	}
}

func (v *Invitations) see(client ClientKey, arrived int64) {
	v.seen[client], v.record.LatestArrival = arrived, max(v.record.GetLatestArrival(), arrived)
}

// Reconsider has every affiliated member invited who is not in the call.
func (v *Invitations) Reconsider() {
	clear(v.seen)
	v.arrivals.Note("")
}

// Called notes a client that has sent its own INVITE.
func (v *Invitations) Called(client ClientKey, arrived int64) {
	v.see(client, arrived)
	v.reserve = slices.DeleteFunc(v.reserve, func(m Invitee) bool { return m.Key() == client })
}

// Resume takes affiliated members who are not in an adopted call to have left it, unless they have arrived since.
func (v *Invitations) Resume(affiliates []users.Affiliate) {
	for _, a := range affiliates {
		if arrived := a.Client.GetArrived()[string(v.call.Group)]; arrived <= v.record.GetLatestArrival() {
			v.seen[keyOf(a)] = arrived
		} else {
			v.arrivals.Note(a.User)
		}
	}
}

func keyOf(a users.Affiliate) ClientKey { return ClientKey{a.User, ident.Client(a.Client.GetId())} }

// Seat returns the members that there is room for, required and higher priorities first (6.3.5.5), and keeps the rest in reserve.
func (v *Invitations) Seat(members []Invitee) []Invitee {
	room := max(v.Room(), 0)
	if len(v.reserve) > 0 {
		members = append(Without(v.reserve, members), members...)
	}
	if v.reserve = nil; len(members) <= room {
		return members
	}
	rank := func(i Invitee) int {
		if i.Required {
			return math.MaxInt
		}
		return int(i.Priority)
	}
	members = slices.SortedStableFunc(slices.Values(members), func(a, b Invitee) int { return cmp.Compare(rank(b), rank(a)) })
	v.reserve = members[room:]
	return members[:room]
}

// Without returns the members that are not among some.
func Without(members, some []Invitee) []Invitee {
	skipped := map[ClientKey]bool{}
	for _, m := range some {
		skipped[m.Key()] = true
	}
	return slices.DeleteFunc(slices.Clone(members), func(m Invitee) bool { return skipped[m.Key()] })
}

// Refillable reports whether somebody in the reserve can have the seat of one who has refused or left.
func (v *Invitations) Refillable() bool {
	return len(v.reserve) > 0 && v.Room() > 0 && v.call.Size() > 0
}

// Prune drops from the reserve those who are no longer affiliated. They count as new if they come back.
func (v *Invitations) Prune(changes Changes) {
	affiliates, read := changes.ByGroup[v.call.Group]
	if len(v.reserve) == 0 || changes.Anybody && !read {
		return
	}
	still := map[ClientKey]bool{}
	for _, a := range affiliates {
		still[keyOf(a)] = true
	}
	v.reserve = slices.DeleteFunc(v.reserve, func(m Invitee) bool {
		if still[m.Key()] || !changes.Anybody && !slices.Contains(changes.Users, m.User) {
			return false
		}
		v.call.Log.Debug("member leaves the reserve", "user", string(m.User))
		delete(v.seen, m.Key())
		return true
	})
}

// Invite invites members who have a seat.
func (v *Invitations) Invite(invitees []Invitee, invitation Invitation) {
	v.unsent += len(invitees)
	v.inviteSome(invitees, invitation)
}

func (v *Invitations) inviteSome(invitees []Invitee, invitation Invitation) {
	c, n := v.call, min(len(invitees), inviteChunk)
	reached := func() {}
	if n < len(invitees) && !c.Ended {
		rest := new(invitees[n:])
		v.waiting[rest] = struct{}{}
		reached = after(&c.Queue, inviteChunk/4, chunkPatience, func() {
			delete(v.waiting, rest)
			v.inviteSome(*rest, invitation)
		})
	}
	invitation.reached = reached
	for _, member := range invitees[:n] {
		if v.unsent--; c.Ended || c.LegOf(member.User, member.Client) != nil { // it has called in meanwhile
			reached()
			continue
		}
		if member.Unkeyed && v.record.GetRules().GetKeyedFloor() {
			c.Log.Warn("a member is not invited", "user", string(member.User), "reason", "the group document asks for protect-floor-control-signalling, and there is no CSK or SPK for the member")
			v.inviter.NotReached(member.User, sipmsg.NewResponse(sipmsg.TemporarilyUnavailable))
			reached()
			continue
		}
		own := invitation
		own.Info.AssociatedGroup = cmp.Or(member.Through, own.Info.AssociatedGroup)
		leg, err := c.Invite(member.Party, member.Address, own)
		if err != nil || member.Address.Partner != "" { // a partner may be far away, and paces itself
			reached()
		}
		if err != nil {
			c.Log.Warn("a member could not be invited", "user", string(member.User), "error", err)
			v.inviter.NotReached(member.User, nil)
			continue
		}
		if v.ringing = append(v.ringing, ringing{leg, time.Now().Add(v.ringTime)}); len(v.ringing) == 1 {
			v.timer.Set(&c.Queue, v.ringTime, v.stopRinging)
		}
	}
	v.inviter.Review()
}

// after posts next once count has been called so many times on the queue, or when patience runs out.
func after(queue *serial.Queue, times int, patience time.Duration, next func()) (count func()) {
	var timer serial.Timer
	timer.Set(queue, patience, func() {
		times = 0
		next()
	})
	return func() {
		if times--; times == 0 {
			timer.Stop()
			queue.Do(next)
		}
	}
}

func (v *Invitations) stopRinging() {
	c := v.call
	for len(v.ringing) > 0 && !v.ringing[0].until.After(time.Now()) {
		leg := v.ringing[0].leg
		if v.ringing = v.ringing[1:]; c.Leg(leg.ID) == leg && !leg.Connected() {
			leg.Hangup(nil, nil)
			c.role.Left(leg, session.End{Cause: session.Lost})
		}
	}
	if len(v.ringing) > 0 {
		v.timer.Set(&c.Queue, time.Until(v.ringing[0].until), v.stopRinging)
	}
}

// Newcomers returns those who have affiliated or signed on since they were last considered (10.1.1.4.6).
func (v *Invitations) Newcomers(members []Invitee) []Invitee {
	return slices.DeleteFunc(members, func(m Invitee) bool {
		seen := v.seen[m.Key()]
		if m.Arrived != 0 {
			v.see(m.Key(), m.Arrived)
		}
		return m.Arrived == 0 || m.Arrived == seen || seen == Affiliating || v.call.LegOf(m.User, m.Client) != nil
	})
}

// Left has a client invited again that has restarted and knows nothing of its leg, whose replica is down, or that was still signing on.
func (v *Invitations) Left(leg *Leg, end session.End) {
	switch {
	case leg.Group != "":
	case end.Cause == session.Released:
		if _, params := sipmsg.CutParams(end.Message.Get(sipmsg.Reason)); params.Has(sipmsg.ForgottenParameter) {
			delete(v.seen, leg.Key())
			v.arrivals.Note(leg.User)
		}
	case end.Cause == session.Refused && refusal.Has(end.Message, refusal.NoServiceSettings) && leg.Partner == "" && !v.early[leg.Key()]:
		// Its settings may have come while the invitation was under way. It is invited again only if they have.
		v.early[leg.Key()] = true
		delete(v.seen, leg.Key())
		v.arrivals.Note(leg.User)
	case Unreachable(end): // another replica takes the client over
		delete(v.seen, leg.Key())
		time.AfterFunc(time.Second, func() { v.arrivals.Note(leg.User) })
	}
}

// Unreachable reports whether an invitation found no replica to serve it.
func Unreachable(end session.End) bool {
	return end.Cause == session.Refused && stack.Unanswered(end.Message) && end.Message.Status == sipmsg.ServiceUnavailable
}

// InCallElsewhere reports whether an invitation was refused because the member is in the temporary group's call through another group.
func InCallElsewhere(end session.End) bool {
	return end.Cause == session.Refused && end.Message.Status == sipmsg.BusyHere && refusal.Has(end.Message, refusal.SessionExists)
}
