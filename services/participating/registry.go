package participating

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/sip/stack"

	"golang.org/x/time/rate"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// device is a signed-on client whose flow this replica holds.
type device struct {
	user    *user
	id      ident.Client
	bucket  *rate.Limiter
	binding latestBinding

	// The rest is guarded by the registry's lock.
	flow transport.Flow
	// identities are those under which it is known on the flow.
	identities []string
	// groups are the binding's, for those who look at every user.
	groups    []string
	reachable bool
	gone      bool
	moved     bool // gone to another replica
	relays    []*relay
	relying   map[ident.Group]int
}

// latestBinding is a client's part of its user's record. It is not changed, only replaced.
type latestBinding struct{ atomic.Pointer[bindingIn] }

type bindingIn struct {
	record *userRecord
	index  int
}

// Load returns it.
func (b *latestBinding) Load() *statepb.Client {
	in := b.Pointer.Load()
	return in.record.Load().GetClients()[in.index]
}

// registry is what this replica keeps in memory of users' records, so that a
// request is attributed, and a member reached, without asking the store.
type registry struct {
	service *Service

	mu     sync.RWMutex
	users  map[ident.User]*user
	byFlow map[transport.Flow]onFlow
	// turns numbers the relays in the order in which they got their purpose.
	turns   uint64
	stopped bool
}

func newRegistry(s *Service) *registry {
	return &registry{service: s, users: map[ident.User]*user{}, byFlow: map[transport.Flow]onFlow{}}
}

// sender returns the client that a request is from. The flow decides; headers only choose among the clients on it.
func (g *registry) sender(flow transport.Flow, req *sipmsg.Message) *device {
	g.mu.RLock()
	defer g.mu.RUnlock()
	devices := g.byFlow[flow]
	if flow == stack.ThroughCore {
		for _, identity := range sendersIdentities(req) {
			if d := devices.get(identity); d != nil {
				return d
			}
		}
		return nil
	}
	if devices.size() == 1 && req.Method != sipmsg.REGISTER {
		return devices.all()[0]
	}
	if devices.size() == 0 {
		return nil
	}
	if d := devices.get(claimedIdentity(req)); d != nil || req.Method == sipmsg.REGISTER {
		return d
	}
	return devices.get(publicIdentity(req.Address(sipmsg.From).URI))
}

// bound returns the client with this public user identity on the flow, or nil.
func (g *registry) bound(flow transport.Flow, identity string) *device {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.byFlow[flow].get(identity)
}

// device returns one of a user's clients, or nil.
func (g *registry) device(id ident.User, client ident.Client) *device {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if u := g.users[id]; u != nil {
		return u.device(client)
	}
	return nil
}

// callee returns the client to invite for a user: the latest to sign on of those most ready for the group.
func (g *registry) callee(id ident.User, group ident.Group) (best *device) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if g.users[id] == nil {
		return nil
	}
	highest := 0
	for _, d := range g.users[id].devices {
		binding, score := d.binding.Load(), 0
		for _, ready := range [...]bool{d.reachable, slices.Contains(binding.GetGroups(), string(group)), binding.GetAnswerMode() != 0} {
			if score *= 2; ready {
				score++
			}
		}
		if score >= highest {
			best, highest = d, score
		}
	}
	return best
}

// hold returns a user's owner, which stays in the registry until release.
func (g *registry) hold(id ident.User) *user {
	g.mu.Lock()
	defer g.mu.Unlock()
	u := g.users[id]
	if u == nil {
		u = &user{service: g.service, id: id, wipes: g.service.roster.Wipes()}
		g.users[id] = u
	}
	u.holds++
	return u
}

func (g *registry) release(u *user) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if u.holds--; u.holds == 0 && !u.served {
		delete(g.users, u.id)
	}
}

// adopt makes the user's devices those of the record's clients whose flows this
// replica holds. It ends the relays whose client or affiliation is gone.
func (g *registry) adopt(u *user, record *statepb.User, clients []*statepb.Client, served bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	devices := make([]*device, len(clients))
	for i, c := range clients {
		if devices[i] = u.device(ident.Client(c.GetId())); devices[i] == nil {
			devices[i] = &device{user: u, id: ident.Client(c.GetId()), bucket: g.service.limiter.newBucket()}
		}
	}
	for _, d := range u.devices {
		if d.gone = !slices.Contains(devices, d); d.gone {
			d.moved = users.Client(record, d.id) != nil
			g.leave(d)
		}
	}
	for i, d := range devices {
		known, had := d.binding.Swap(&bindingIn{u.record, slices.Index(record.GetClients(), clients[i])}) != nil, d.groups
		d.groups = clients[i].GetGroups()
		// A document may have changed since it was checked, or while no replica held the client.
		if !known || slices.ContainsFunc(d.groups, func(group string) bool { return !slices.Contains(had, group) }) {
			g.service.config.Documents.RecheckUser(u.id)
		}
		for _, r := range d.relays {
			if slices.Contains(had, string(r.group)) && !slices.Contains(d.groups, string(r.group)) {
				left := r.group
				r.queue.Do(func() {
					if r.group == left {
						r.leaveCall()
					}
				})
			}
		}
		identities := clients[i].GetIdentities()
		if len(identities) == 0 {
			identities = []string{clients[i].GetPublicIdentity()}
		}
		if flow := clients[i].GetFlow().Value(); flow != d.flow || !slices.Equal(identities, d.identities) {
			g.unbind(d)
			// A stored TCP flow died with its connection. Only a request on a new one binds it again.
			if d.flow, d.identities = flow, identities; flow.Protocol == transport.UDP && g.service.readable(clients[i]) {
				g.bindLocked(d)
			}
		}
	}
	g.service.metrics.clients.Add(float64(len(devices) - len(u.devices)))
	u.devices, u.served = devices, served
}

func (g *registry) leave(d *device) {
	g.unbind(d)
	for _, r := range d.relays {
		if d.moved {
			r.queue.Do(r.surrender)
		} else {
			r.queue.Do(r.release)
		}
	}
	if d.moved && len(d.relays) > 0 {
		time.AfterFunc(keepTime, func() { g.dropCheckpoint(d.user.id, d.id) })
	}
}

// knows reports whether any client is bound to the flow.
func (g *registry) knows(flow transport.Flow) bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.byFlow[flow].size() > 0
}

// bind makes a client that has just proved itself on its flow known by that flow.
func (g *registry) bind(id ident.User, client ident.Client, flow transport.Flow) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if u := g.users[id]; u != nil {
		if d := u.device(client); d != nil && d.flow == flow && g.service.config.Access.Sockets.Connected(flow) {
			g.bindLocked(d)
			for _, r := range d.relays {
				r.queue.Do(r.reattach)
			}
		}
	}
}

func (g *registry) bindLocked(d *device) {
	for _, identity := range d.identities {
		if other := g.byFlow[d.flow].get(identity); other != nil && other != d && other.identities[0] == identity {
			other.reachable = false
		}
		g.byFlow[d.flow] = g.byFlow[d.flow].with(identity, d)
	}
	d.reachable = true
}

func (g *registry) unbind(d *device) {
	devices := g.byFlow[d.flow]
	for _, identity := range d.identities {
		devices = devices.without(identity, d)
	}
	if d.reachable, g.byFlow[d.flow] = false, devices; devices.size() == 0 {
		delete(g.byFlow, d.flow)
	}
}

// lost forgets a closed connection, so that the next one from its address is nobody's.
func (g *registry) lost(flow transport.Flow) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, d := range g.byFlow[flow].all() {
		g.unbind(d)
		for _, r := range d.relays {
			r.queue.Do(r.awaitClient)
		}
	}
}

// flowOf returns a client's flow, and whether that still leads to it.
func (g *registry) flowOf(d *device) (transport.Flow, bool) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return d.flow, d.reachable
}

// attach notes a relay with its client. It fails once the client has gone or the service stops, and for a relay that is here already.
func (g *registry) attach(r *relay) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	twin := r.saved != nil && slices.ContainsFunc(r.device.relays, func(other *relay) bool {
		return other.saved.GetAccess().GetDialog().ID() == r.saved.GetAccess().GetDialog().ID()
	})
	if g.service.draining.Load() || r.device.gone || twin {
		return false
	}
	g.turns++
	r.device.relays, r.turn = append(r.device.relays, r), g.turns
	g.service.live.Add(1)
	g.service.settingUp.Add(1)
	return true
}

func (g *registry) detach(r *relay) {
	g.mu.Lock()
	defer g.mu.Unlock()
	r.device.relays = slices.DeleteFunc(r.device.relays, func(other *relay) bool { return other == r })
	if r.saved != nil && !r.surrendered {
		g.checkpoint(r.device)
	}
}

// fenceOf returns the highest fencing number that a client's relays to a group have seen.
func (g *registry) fenceOf(d *device, group ident.Group) (fence uint64) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, r := range d.relays {
		if r.group == group {
			fence = max(fence, r.fence.Load())
		}
	}
	return fence
}

func (g *registry) userIDs() []ident.User {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return slices.Collect(maps.Keys(g.users))
}

// eachUser runs f on every user's queue.
func (g *registry) eachUser(f func(*user)) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, u := range g.users {
		u.queue.Do(func() { f(u) })
	}
}

// eachRelay runs f on every relay's queue.
func (g *registry) eachRelay(f func(*relay)) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, u := range g.users {
		for _, d := range u.devices {
			for _, r := range d.relays {
				r.queue.Do(func() { f(r) })
			}
		}
	}
}

// restore takes up a stored user when the service starts.
func (g *registry) restore(record *statepb.User) {
	u := g.hold(ident.User(record.GetId()))
	defer g.release(u)
	u.queue.Wait(func() { u.adopt(record) })
}

// changed follows a notice from the bus, whose key is the replica that made the change and the user.
func (g *registry) changed(key string) {
	replica, id, _ := strings.Cut(key, " ")
	g.mu.RLock()
	defer g.mu.RUnlock()
	if u := g.users[ident.User(id)]; u != nil && replica != g.service.replica {
		u.queue.Do(u.refresh)
	} else if key == "" {
		g.service.mender.Wake()
	}
}

// stop ends the users' timers, and each relay in the given way.
func (g *registry) stop(end func(*relay)) {
	g.mu.Lock()
	g.stopped = true
	g.mu.Unlock()
	g.eachUser(func(u *user) { u.expiry.Stop() })
	g.eachRelay(end)
}

func (g *registry) current(u *user) bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return !g.stopped && g.users[u.id] == u
}
