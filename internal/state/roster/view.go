package roster

import (
	"net/netip"
	"time"
)

// Service is a kind of replica.
type Service string

// The services that are in the roster.
const (
	Participating  Service = "participating"
	Controlling    Service = "controlling"
	NonControlling Service = "non-controlling"
)

// Member is one run of a replica.
type Member struct {
	Service  Service
	Name     string
	Instance string
	SIP, RPC netip.AddrPort
	Draining bool
}

type memberKey struct {
	service Service
	name    string
}

func (m Member) key() memberKey { return memberKey{m.Service, m.Name} }

// sighting is a member as one reading of the roster showed it.
type sighting struct {
	Member
	beat uint64
}

type watched struct {
	sighting
	changed time.Time
	dead    bool
}

// outageGrace, times the silence, is how long the others get to find the store again after this replica has.
const outageGrace = 4

// view decides who is alive from readings of the roster. A member is dead once
// its beat has stood still while this replica could see the store. No two clocks
// are compared, and an outage of the store makes nobody look dead.
type view struct {
	silence time.Duration
	members map[memberKey]*watched
	read    time.Time
	// trusted is when a member's silence or absence begins to count.
	trusted time.Time
	// recovered is when a beat proves that its member has found the store again. An earlier one may be a write that was held up.
	recovered time.Time
	lost      map[Service]time.Time
}

func newView(silence time.Duration) *view {
	return &view{silence: silence, members: map[memberKey]*watched{}, lost: map[Service]time.Time{}}
}

// news is what a reading has changed.
type news struct {
	lost, draining []Member
	// lapse is set if this replica could not see the store for a while, or the store has lost data.
	lapse bool
}

func (v *view) observe(now time.Time, sightings []sighting, dataLost bool) (n news) {
	switch {
	case v.read.IsZero():
		v.trusted, v.recovered = now.Add(v.silence), now
	case dataLost || now.Sub(v.read) > v.silence*3/4:
		v.trusted, v.recovered, n.lapse = now.Add(outageGrace*v.silence), now.Add(v.silence/2), true
	}
	v.read = now
	seen := map[memberKey]bool{}
	for _, s := range sightings {
		seen[s.key()] = true
		v.see(now, s, &n)
	}
	for key, w := range v.members {
		if (v.steady() || w.changed.After(v.recovered)) && (!seen[key] || now.Sub(w.changed) >= v.silence) {
			v.lose(now, w, &n)
		}
		if !seen[key] && w.dead {
			delete(v.members, key)
		}
	}
	return n
}

func (v *view) see(now time.Time, s sighting, n *news) {
	old := v.members[s.key()]
	if old != nil && old.sighting == s {
		return
	}
	if old != nil && old.Instance != s.Instance { // its successor is proof
		v.lose(now, old, n)
	}
	if s.Draining && (old == nil || !old.Draining) {
		n.draining = append(n.draining, s.Member)
	}
	v.members[s.key()] = &watched{sighting: s, changed: now}
}

func (v *view) lose(now time.Time, w *watched, n *news) {
	if !w.dead {
		w.dead, v.lost[w.Service], n.lost = true, now, append(n.lost, w.Member)
	}
}

func (v *view) steady() bool { return !v.read.Before(v.trusted) }

// gone reports whether a run of a replica is over, or with no instance whether the replica has none.
func (v *view) gone(service Service, name, instance string) bool {
	w := v.members[memberKey{service, name}]
	if w == nil {
		return v.steady()
	}
	return w.dead || instance != "" && instance != w.Instance
}
