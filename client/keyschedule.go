package client

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
)

const (
	// keyLead is how long, past its activation, a new GMK is only listened for, so that the other members have it before it is sent under.
	keyLead = 2 * time.Second
	// maxKeyWait is how far ahead an activation may be.
	maxKeyWait = 2 * time.Minute
	// keyGrace is how long the one before is still heard, for talkers who learn of the change late.
	keyGrace = 30 * time.Second
)

// keySchedule is a group's GMKs in the order in which they take over.
type keySchedule []scheduledKey

type scheduledKey struct {
	key  *keys.Key
	from time.Time
}

// with returns the schedule once the GMS has given a key that is active after wait, and whether that is news.
func (s keySchedule) with(key *keys.Key, wait time.Duration, now time.Time) (_ keySchedule, news bool) {
	switch {
	case len(s) == 0:
		return keySchedule{{key: key}}, true
	case s[len(s)-1].key.ID == key.ID:
		return s, false
	}
	return append(s.since(now), scheduledKey{key, now.Add(wait + keyLead)}), true
}

// since leaves out the keys that are no longer heard.
func (s keySchedule) since(now time.Time) keySchedule {
	for len(s) > 1 && !now.Before(s[1].from.Add(keyGrace)) {
		s = s[1:]
	}
	return s
}

// at returns the keys to hear under, beginning with the one to send under.
func (s keySchedule) at(now time.Time) (held []*keys.Key) {
	for _, next := range s.since(now) {
		same := func(k *keys.Key) bool { return k.ID == next.key.ID }
		if !now.Before(next.from) {
			held = slices.Insert(slices.DeleteFunc(held, same), 0, next.key)
		} else if !slices.ContainsFunc(held, same) {
			held = append(held, next.key)
		}
	}
	return held
}
