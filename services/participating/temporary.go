package participating

import (
	"cmp"
	"context"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// A user in two constituent groups of one temporary group is invited by each, and each may have had it in a call
// before the merge. Only this function sees both legs, whichever systems they come from, so it keeps one.

// called returns the group that the client knows the call by.
func (p purpose) called() ident.Group { return cmp.Or(p.temporary, p.group) }

func (p purpose) duplicates(other purpose) bool {
	return p.called() != "" && p.called() == other.called() && p.group != other.group
}

// twins returns a client's other relays to the same temporary group's call. With earlier set, it leaves out those that came after r.
func (g *registry) twins(r *relay, earlier bool) []*relay {
	return g.relaysOf(r.device.user, func(other *relay) bool {
		return other.device == r.device && r.duplicates(other.purpose) && (!earlier || other.turn < r.turn)
	})
}

// checkOnce refuses the second invitation. The function that has sent it counts the user as present.
func (r *relay) checkOnce() error {
	if len(r.service.registry.twins(r, true)) > 0 {
		return refusal.Warn(sipmsg.BusyHere, refusal.SessionExists, "10.1.1.3.2", "the client is in the temporary group's call through another group")
	}
	return nil
}

// dropTwins ends the other relays to the call.
func (r *relay) dropTwins() {
	called := r.called()
	for _, other := range r.service.registry.twins(r, false) {
		other.queue.Do(func() {
			if other.called() == called {
				other.leaveCall()
			}
		})
	}
}

// checkMerge is checkTemporary for what a partner says within a call.
func (r *relay) checkMerge(info mcinfo.Info) error {
	s := r.service
	partner := cmp.Or(s.partners.OfGroup(r.group), s.partners.OfGroup(r.temporary))
	if r.partner == "" || partner == nil || info.AssociatedGroup == "" || info.CallingGroup == "" || info.CallingGroup == r.called() {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.life, time.Second) // the relay's queue waits
	defer cancel()
	return s.checkTemporary(ctx, r.device, partner, info.CallingGroup, r.group)
}

// noteMerge reports whether mcptt-info has just made the group's call part of a temporary group's.
func (r *relay) noteMerge(info mcinfo.Info) bool {
	if r.group == "" || info.AssociatedGroup != r.group || info.CallingGroup == "" || info.CallingGroup == r.called() {
		return false
	}
	if info.CallingGroup == r.group { // the call is the group's own again
		r.service.registry.merge(r, "")
		r.save()
		return false
	}
	r.service.registry.merge(r, info.CallingGroup)
	return true
}

// outlastsMerge reports whether the relay stays. Of two the earlier does, unless the later
// has the floor. The client's own call to the temporary group always does.
func (r *relay) outlastsMerge(info mcinfo.Info) bool {
	g := r.service.registry
	direct := len(g.relaysOf(r.device.user, func(other *relay) bool { return other.device == r.device && other.group == r.temporary })) > 0
	if direct || info.FloorState != mcinfo.FloorTaken && len(g.twins(r, true)) > 0 {
		r.leaveCall()
		return false
	}
	if info.FloorState == mcinfo.FloorTaken {
		r.dropTwins()
	}
	r.save()
	return true
}

func (g *registry) merge(r *relay, temporary ident.Group) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.turns++
	r.temporary, r.turn = temporary, g.turns
}

// identityOf returns what the client's session identity maps to. Behind a non-controlling function that is the temporary group's call.
func (r *relay) identityOf(from *sipmsg.Message) sessionIdentity {
	if r.temporary != "" {
		return sessionIdentity{r.temporary, r.service.controllingPSI(r.service.partners.OfGroup(r.temporary))}
	}
	return sessionIdentity{r.group, from.Address(sipmsg.Contact).URI}
}
