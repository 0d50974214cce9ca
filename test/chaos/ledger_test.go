package chaos

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// tail is how long the last frames of a released turn may trail into the next.
const tail = 300 * time.Millisecond

// stamp is what a frame carries: its talker, the turn's number in the group, and its own.
type stamp struct{ Talker, Turn, Frame uint32 }

type utterance struct {
	stamp
	at time.Time
}

// ledger is all that the members of one group have said and heard, on one clock.
type ledger struct {
	mu    sync.Mutex
	turns uint32
	said  []utterance   // by frame number
	heard [][]utterance // by listener, in order of arrival
}

func newLedger(members int) *ledger { return &ledger{heard: make([][]utterance, members)} }

func (l *ledger) newTurn() uint32 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.turns++
	return l.turns
}

// say enters a frame if send succeeds.
func (l *ledger) say(talker int, turn uint32, at time.Time, send func(stamp) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := stamp{uint32(talker), turn, uint32(len(l.said))}
	err := send(s)
	if err == nil {
		l.said = append(l.said, utterance{s, at})
	}
	return err
}

func (l *ledger) hear(listener int, s stamp, at time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard[listener] = append(l.heard[listener], utterance{s, at})
}

// verify reports frames that nobody said, and two members who held the floor at once.
func (l *ledger) verify() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var reached []utterance
	var faults []error
	for listener, heard := range l.heard {
		for _, h := range heard {
			if int(h.Frame) >= len(l.said) || l.said[h.Frame].stamp != h.stamp || int(h.Talker) == listener {
				return fmt.Errorf("member %d heard %+v, which no other member said", listener, h.stamp)
			}
			reached = append(reached, l.said[h.Frame])
		}
		// As they arrived, turns may overlap by the tail.
		if err := overlap(heard, tail); err != nil {
			faults = append(faults, fmt.Errorf("as member %d heard it, %w", listener, err))
		}
	}
	// As they were said, not at all: a talker is silent before it releases. This holds across listeners.
	slices.SortFunc(reached, func(a, b utterance) int { return int(a.Frame) - int(b.Frame) })
	if err := overlap(reached, -1); err != nil {
		faults = append(faults, fmt.Errorf("among the frames that reached a listener, %w", err))
	}
	return errors.Join(faults...)
}

// overlap finds a turn that goes on for longer than allowed after another talker's has begun.
func overlap(frames []utterance, allowed time.Duration) error {
	var firsts []utterance
	place := map[uint32]int{}
	for _, f := range frames {
		if _, begun := place[f.Turn]; !begun {
			place[f.Turn], firsts = len(firsts), append(firsts, f)
		}
		for _, next := range firsts[place[f.Turn]+1:] {
			if late := f.at.Sub(next.at); next.Talker != f.Talker && late > allowed {
				return fmt.Errorf("turn %d of member %d went on %v into turn %d of member %d, at %s",
					f.Turn, f.Talker, late, next.Turn, next.Talker, f.at.Format(time.StampMilli))
			}
		}
	}
	return nil
}

// everyoneHeard returns nil if each member has heard from every other a frame that was said since then.
func (l *ledger) everyoneHeard(since time.Time) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for listener, heard := range l.heard {
		talkers := map[int]bool{listener: true}
		for i := len(heard) - 1; i >= 0 && heard[i].at.After(since); i-- {
			if h := heard[i]; int(h.Frame) < len(l.said) && l.said[h.Frame].at.After(since) {
				talkers[int(h.Talker)] = true
			}
		}
		for talker := range l.heard {
			if !talkers[talker] {
				return fmt.Errorf("member %d has not heard member %d since %s", listener, talker, since.Format(time.StampMilli))
			}
		}
	}
	return nil
}

// damage is what a stretch of time cost. Frames count once for each listener.
type damage struct {
	// silence is the longest that a member neither heard anyone nor was heard.
	silence               time.Duration
	due, lost, duplicated int
}

func (l *ledger) addDamage(d *damage, from, to time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	within := func(at time.Time) bool { return !at.Before(from) && at.Before(to) }
	served := make([][]time.Time, len(l.heard))
	for listener, heard := range l.heard {
		copies := map[stamp]int{}
		for _, h := range heard {
			if copies[h.stamp]++; within(h.at) {
				served[listener], served[h.Talker] = append(served[listener], h.at), append(served[h.Talker], h.at)
			}
		}
		for _, s := range l.said {
			if within(s.at) && int(s.Talker) != listener {
				d.due++
				d.lost += max(0, 1-copies[s.stamp])
				d.duplicated += max(0, copies[s.stamp]-1)
			}
		}
	}
	for _, moments := range served {
		moments = append(moments, from, to)
		slices.SortFunc(moments, time.Time.Compare)
		for i, at := range moments[1:] {
			d.silence = max(d.silence, at.Sub(moments[i]))
		}
	}
}
