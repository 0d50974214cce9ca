package floor

import (
	"cmp"
	"slices"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// maxPosition is the last place that Queue Info can number.
const maxPosition = floormsg.NotQueued - 1

// waiting is a request in the queue.
type waiting struct {
	request
	preempting bool               // it waits only for a talker's grace
	told       floormsg.QueueInfo // the latest that its sender was told
}

// before reports whether w is served before other even if it came later: by
// class, then pre-emptors, then by priority.
func (w waiting) before(other waiting) bool {
	switch {
	case w.from.Class != other.from.Class:
		return w.from.Class > other.from.Class
	case w.preempting || other.preempting:
		return !other.preempting
	}
	return w.priority > other.priority
}

// placeFor returns the index behind all requests of equal or higher rank (6.3.5.4).
func (s *Server) placeFor(w waiting) int {
	if i := slices.IndexFunc(s.queue, w.before); i >= 0 {
		return i
	}
	return len(s.queue)
}

// placeOf returns the index of a participant's request, or -1.
func (s *Server) placeOf(m *member) int {
	return slices.IndexFunc(s.queue, func(w waiting) bool { return w.from == m })
}

func (s *Server) enqueue(w waiting) { s.queue = slices.Insert(s.queue, s.placeFor(w), w) }

func (s *Server) dequeue(m *member) {
	s.queue = slices.DeleteFunc(s.queue, func(w waiting) bool { return w.from == m })
}

// requeue moves a request whose rank has changed, or denies it if it may wait no longer.
func (s *Server) requeue(w waiting) {
	s.dequeue(w.from)
	switch {
	case !s.policy.mayTalk(w.from):
		s.send(w.from, denyMessage(floormsg.DenyReceiveOnly))
	case !w.preempting && !s.policy.mayQueue(w.from):
		s.send(w.from, denyMessage(floormsg.DenyTaken))
	default:
		s.enqueue(w)
	}
}

// tellPlace sends Floor Queue Position Info (6.3.5.4).
func (s *Server) tellPlace(m *member) {
	i := s.placeOf(m)
	if i < 0 {
		s.send(m, notQueuedMessage())
		return
	}
	s.queue[i].told = s.queueInfo(i)
	s.send(m, positionMessage(s.queue[i].told))
}

// tellNewPlaces tells those whose place is not the one that they know.
func (s *Server) tellNewPlaces() {
	for i, w := range s.queue {
		if info := s.queueInfo(i); w.told != info && s.policy.mayQueue(w.from) {
			s.queue[i].told = info
			s.send(w.from, positionMessage(info))
		}
	}
}

func (s *Server) queueInfo(i int) floormsg.QueueInfo {
	info := floormsg.QueueInfo{Position: floormsg.PositionUndisclosed, Priority: s.queue[i].priority}
	if i < maxPosition {
		info.Position = uint8(i + 1)
	}
	return info
}

// seating is the floor as it will be when the pre-emptors so far have been served.
type seating struct {
	policy   Policy
	talkers  []*turn
	promised []*member
}

func (s *Server) seating() seating { return seating{policy: s.policy, talkers: slices.Clone(s.turns)} }

// claim seats a request and returns the turns that must end for it, or reports that it cannot pre-empt them.
func (f *seating) claim(r request) (ending []*turn, ok bool) {
	exclusive := func(m *member) bool { return !f.policy.multiTalker() || !m.MultiTalker }
	if len(f.promised) > 0 && (exclusive(r.from) || slices.ContainsFunc(f.promised, exclusive)) {
		return nil, false
	}
	var weaker []*turn
	for _, t := range f.talkers {
		stays := !exclusive(r.from) && !exclusive(t.from)
		switch outranked := f.policy.outranks(r, t.request); {
		case stays && outranked:
			weaker = append(weaker, t)
		case outranked:
			ending = append(ending, t)
		case !stays:
			return nil, false
		}
	}
	if len(f.talkers)-len(ending)+len(f.promised) >= f.policy.MaxTalkers {
		if len(weaker) == 0 {
			return nil, false
		}
		ending = append(ending, slices.MinFunc(weaker, compareTurns))
	}
	f.talkers = slices.DeleteFunc(f.talkers, func(t *turn) bool { return slices.Contains(ending, t) })
	f.promised = append(f.promised, r.from)
	return ending, true
}

// compareTurns puts first the turn that is best ended: one in its grace, or else the lowest.
func compareTurns(a, b *turn) int {
	switch {
	case a.revoked() == b.revoked():
		return cmp.Or(cmp.Compare(a.from.Class, b.from.Class), cmp.Compare(a.priority, b.priority))
	case a.revoked():
		return -1
	}
	return 1
}

// canPreempt reports whether a request outranks talkers that no pre-emptor ahead of it has claimed.
func (s *Server) canPreempt(r request) bool {
	floor := s.seating()
	for _, w := range s.queue {
		if w.preempting && w.from.Class >= r.from.Class {
			floor.claim(w.request)
		}
	}
	ending, _ := floor.claim(r)
	return len(ending) > 0
}

// preempt revokes the turns that the pre-emptors wait for (6.3.4.4). One that has
// been overtaken by a higher class becomes an ordinary request. It stops and
// reports true when it has changed the queue or ended a turn.
func (s *Server) preempt() (changed bool) {
	if !slices.ContainsFunc(s.queue, func(w waiting) bool { return w.preempting }) {
		return false
	}
	floor := s.seating()
	for _, w := range s.queue {
		if !w.preempting {
			continue
		}
		ending, ok := floor.claim(w.request)
		if !ok {
			w.preempting = false
			s.requeue(w)
			return true
		}
		for _, t := range ending {
			if !t.revoked() {
				s.revoke(t, floormsg.RevokePreempted)
			}
			if s.timers.T3 == 0 {
				s.endTurn(t)
				return true
			}
		}
	}
	return false
}
