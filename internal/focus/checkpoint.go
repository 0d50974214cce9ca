package focus

import (
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// newSecret returns the trunk secret for a new call.
func newSecret() []byte {
	var secret sdp.Secret
	_, _ = rand.Read(secret[:]) // it never fails
	return secret[:]
}

// Held returns the claim under which the call is checkpointed.
func (c *Call) Held() *calls.Held { return c.held.Load() }

// rewrite checkpoints every leg again under a claim, after the store has lost them.
func (c *Call) rewrite(held *calls.Held) {
	if old := c.held.Swap(held); old != held {
		old.Stop()
	}
	for leg := range c.Legs {
		leg.save()
	}
	for _, w := range c.watchers.all {
		c.watchers.save(w)
	}
}

func (l *Leg) save() {
	if snapshot, established := l.session.Snapshot(); established && l.call.legs[l.ID] == l {
		l.call.Held().SaveLeg(&statepb.Leg{
			Id: uint32(l.ID), User: string(l.User), Client: string(l.Client), Priority: uint32(l.Priority), ReceiveOnly: l.ReceiveOnly,
			MultiTalker: l.MultiTalker, Alias: l.Alias, ShowLocation: l.ShowLocation, Told: l.Told,
			Group: string(l.Group), Upstream: l.Upstream, Partner: l.Partner, ParticipantType: l.Type,
			Invited: l.Invited, Session: statepb.SessionOf(snapshot), RemoteSdp: l.Remote.Marshal(),
		})
	}
}

// legsPerOwner keeps an adopter's new legs clear of numbers that were given out but not checkpointed.
const legsPerOwner = 100_000

// Adopt takes over another replica's legs, and moves each to this one by re-INVITE.
func (c *Call) Adopt(checkpoint calls.Checkpoint) {
	for _, record := range checkpoint.Legs {
		c.lastLeg = max(c.lastLeg, floor.ParticipantID(record.GetId()))
		if err := c.adopt(record); err != nil {
			c.Log.Warn("a leg could not be adopted", "user", record.GetUser(), "error", err)
			c.Held().DropLeg(record.GetId())
		}
	}
	c.lastLeg += legsPerOwner
	c.start()
	c.watchers.adopt(checkpoint.Watchers)
}

func (c *Call) adopt(record *statepb.Leg) error {
	snapshot, err := record.GetSession().Value()
	if err != nil {
		return err
	}
	party := Party{
		User: ident.User(record.GetUser()), Client: ident.Client(record.GetClient()), Priority: uint8(record.GetPriority()),
		ReceiveOnly: record.GetReceiveOnly(), MultiTalker: record.GetMultiTalker(), Alias: record.GetAlias(), ShowLocation: record.GetShowLocation(),
		Group: ident.Group(record.GetGroup()), Upstream: record.GetUpstream(), Partner: record.GetPartner(), Type: record.GetParticipantType(),
	}
	leg := &Leg{Party: party, ID: floor.ParticipantID(record.GetId()), Invited: record.GetInvited(), Told: record.GetTold(), call: c, connected: true}
	leg.mouth = newMouth(leg)
	if leg.Remote, err = sdp.Parse(record.GetRemoteSdp()); err != nil {
		return err
	}
	if err := leg.openPlain(); err != nil {
		return err
	}
	offer := leg.plain.Offer(snapshot.Local.Audio, snapshot.Local.Floor)
	offer.Trunk, snapshot.Dialog.Contact = leg.offeredTrunk(), c.contact
	leg.session = session.Resume(c.link.SIP, &c.Queue, snapshot, c.Held().GetAdoptions()-record.GetAdoptions(), offer, leg.events())
	if c.add(leg); leg.usesTrunk(leg.Remote) { // the relay drops the last owner's voice before its answer gets here
		leg.trunk = leg.Remote.Trunk.Addr
		c.bridge.addReplica(leg.trunk)
	}
	c.connected++
	leg.count(1)
	c.unconfirmed[leg] = struct{}{}
	return nil
}

// Doubt is for when another replica is gone. Its legs end unless another takes them over.
func (c *Call) Doubt(lost netip.AddrPort) {
	for leg := range c.Legs {
		leg.session.Doubt(lost)
	}
}

// probe asks every leg whether it is still with this replica, and calls confirmed when one is.
func (c *Call) probe(confirmed func()) {
	c.probed = confirmed
	for leg := range c.Legs {
		if leg.connected {
			leg.session.Refresh()
		}
	}
}

// surrender gives the call up without a word to its members, and leaves its checkpoint
// in place. Voice flows for a while longer, or until the relays have heard from the next owner.
func (c *Call) surrender(linger time.Duration, done func()) {
	var legs []*Leg
	c.watchers.close(true)
	c.ownWatchers.close(true)
	for leg := range c.Legs {
		if leg.connected {
			leg.save()
			leg.session.Forget()
			leg.unfollow()
			legs = append(legs, leg)
			delete(c.legs, leg.ID)
		} else {
			leg.Hangup(nil, nil)
		}
	}
	time.AfterFunc(linger, func() {
		c.Queue.Do(func() {
			c.bridge.close()
			c.stopBuffer()
			for _, leg := range legs {
				leg.closePlain()
			}
			done()
		})
	})
}

// FloorOf returns the stored form of how a floor stands.
func FloorOf(st floor.Standing) *statepb.Floor {
	f := &statepb.Floor{Class: statepb.Class(st.Class), T4: statepb.Millis(st.T4)}
	for _, t := range st.Turns {
		f.Turns = append(f.Turns, &statepb.Turn{Talker: uint32(t.Talker), Priority: uint32(t.Priority), RevokeCause: uint32(t.Revoked), T2: statepb.Millis(t.T2), T3: statepb.Millis(t.T3)})
	}
	for _, q := range st.Queue {
		f.Queue = append(f.Queue, &statepb.QueuedRequest{Leg: uint32(q.ID), Priority: uint32(q.Priority), Preempting: q.Preempting})
	}
	return f
}

// StandingOf is the reverse of FloorOf.
func StandingOf(f *statepb.Floor) floor.Standing {
	st := floor.Standing{Class: floor.Class(f.GetClass()), T4: statepb.Time(f.GetT4())}
	for _, t := range f.GetTurns() {
		st.Turns = append(st.Turns, floor.TurnStanding{
			Talker: floor.ParticipantID(t.GetTalker()), Priority: uint8(t.GetPriority()), Revoked: floormsg.RevokeCause(t.GetRevokeCause()),
			T2: statepb.Time(t.GetT2()), T3: statepb.Time(t.GetT3()),
		})
	}
	for _, q := range f.GetQueue() {
		st.Queue = append(st.Queue, floor.QueueStanding{ID: floor.ParticipantID(q.GetLeg()), Priority: uint8(q.GetPriority()), Preempting: q.GetPreempting()})
	}
	return st
}
