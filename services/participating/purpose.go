package participating

import (
	"cmp"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

// purpose is the call that a relay carries. It is zero while a pre-established session has none.
type purpose struct {
	group ident.Group
	kind  mcinfo.SessionType
	// listenedTo is set if the client is the one that is heard in ambient listening.
	listenedTo bool
	// temporary is set if the group's call is part of this temporary group's.
	temporary ident.Group
}

// subject is what spreads calls over replicas and ports: the group, or else the user.
func (r *relay) subject() string { return cmp.Or(string(r.group), string(r.device.user.id)) }

// interruptListening ends the ambient listening to a user who has another call now (11.1.6).
func (r *relay) interruptListening(reason mcinfo.ReleaseReason) {
	for _, other := range r.service.registry.relaysOf(r.device.user, func(other *relay) bool { return other.listenedTo && other != r }) {
		other.queue.Do(func() { other.releaseWith(content.ReleasedFor(reason)) })
	}
}

// relaysOf returns those of a user's relays at this replica that match.
func (g *registry) relaysOf(u *user, matches func(*relay) bool) (relays []*relay) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, d := range u.devices {
		for _, r := range d.relays {
			if matches(r) {
				relays = append(relays, r)
			}
		}
	}
	return relays
}

// sessionsOf returns a client's pre-established sessions.
func (g *registry) sessionsOf(d *device) []*relay {
	return g.relaysOf(d.user, func(r *relay) bool { return r.device == d && r.pre != nil })
}

// privateCalls leaves out those that listen to the user, who must not notice them.
func (g *registry) privateCalls(u *user) int {
	return len(g.relaysOf(u, func(r *relay) bool { return r.kind.Personal() && !r.listenedTo }))
}

// otherCalls returns the number of groups, besides this one, in whose calls a user is at this replica.
func (g *registry) otherCalls(u *user, group ident.Group) int {
	groups := map[ident.Group]bool{}
	g.relaysOf(u, func(r *relay) bool {
		if r.group != "" && r.group != group {
			groups[r.group] = true
		}
		return false
	})
	return len(groups)
}

// assign is attach for a call on a pre-established session.
func (g *registry) assign(r *relay, p purpose) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.service.draining.Load() || r.device.gone {
		return false
	}
	g.turns++
	r.purpose, r.turn = p, g.turns
	g.service.settingUp.Add(1)
	return true
}

func (g *registry) unassign(r *relay) {
	g.mu.Lock()
	defer g.mu.Unlock()
	r.purpose = purpose{}
}
