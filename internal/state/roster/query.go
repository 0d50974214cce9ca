package roster

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"
)

// Self returns this replica.
func (r *Roster) Self() Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.self
}

// Live returns a service's replicas that are not known to be dead, this one and those that drain included.
func (r *Roster) Live(service Service) (members []Member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.self.Service == service {
		members = append(members, r.self)
	}
	for _, w := range r.view.members {
		if w.Service == service && !w.dead {
			members = append(members, w.Member)
		}
	}
	return members
}

// Others is Live for this replica's own service, without this replica.
func (r *Roster) Others() []Member { return r.Live(r.config.Service)[1:] }

// Named returns the live replica with this name.
func (r *Roster) Named(service Service, name string) (Member, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if (memberKey{service, name}) == r.self.key() {
		return r.self, true
	}
	if w := r.view.members[memberKey{service, name}]; w != nil && !w.dead {
		return w.Member, true
	}
	return Member{}, false
}

// Gone reports whether a run of a replica of this service is over, or without an
// instance whether the replica does not run. Call Sync after reading the record that names it.
func (r *Roster) Gone(name, instance string) bool {
	return r.GoneFrom(r.config.Service, name, instance)
}

// GoneFrom is Gone for a replica of any service.
func (r *Roster) GoneFrom(service Service, name, instance string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if (memberKey{service, name}) == r.self.key() {
		return instance != "" && instance != r.self.Instance
	}
	return r.view.gone(service, name, instance)
}

// Unsettled reports whether a replica that does this one's kind of work was lost so lately that its dialogs may yet be taken up.
func (r *Roster) Unsettled() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.self.Service == Participating {
		return time.Since(r.view.lost[Participating]) < settling
	}
	return min(time.Since(r.view.lost[Controlling]), time.Since(r.view.lost[NonControlling])) < settling
}

// Wipes counts how often the store has been seen to lose data.
func (r *Roster) Wipes() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.wipes
}

// Recovering reports whether the store lost data so lately that what is missing from it proves nothing.
func (r *Roster) Recovering() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.wiped) < recovery
}

// Pick returns the member that a subject, such as a group, falls to. Replicas
// that see the same members agree, and a change of members moves few subjects.
func Pick(members []Member, subject string) (Member, bool) {
	members = slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return m.Draining })
	var best Member
	var highest uint64
	for _, m := range members {
		sum := sha256.Sum256([]byte(m.Name + " " + subject))
		if weight := binary.BigEndian.Uint64(sum[:]); weight >= highest {
			best, highest = m, weight
		}
	}
	return best, len(members) > 0
}

// Mine reports whether a subject falls to this replica.
func (r *Roster) Mine(subject string) bool {
	chosen, ok := Pick(r.Live(r.config.Service), subject)
	return ok && chosen.Name == r.config.Name
}
