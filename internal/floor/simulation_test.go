package floor

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	step     = 20 // ms, as between voice packets
	handsets = 4
)

// network says what happens to each packet.
type network struct {
	loss, duplication float64
	jitter            int // the most steps of extra delay
}

// handset is a client, and what its user knows from the notices.
type handset struct {
	*Client
	id      ParticipantID
	down    bool // the button
	waiting bool // for the outcome of a press
	since   int
}

// simulation joins the real machines through a seeded network.
type simulation struct {
	t         *testing.T
	random    *rand.Rand
	network   network
	timers    Timers
	ms        int
	underWay  map[int][]func() // by time of arrival
	server    *Server
	handsets  []*handset
	policy    Policy
	members   []Participant
	forwarded []ParticipantID
	turnBegan map[ParticipantID]int
	before    Standing // as of the last event
	revision  uint64
	grants    int
}

func newSimulation(t *testing.T, seed uint64, n network, policy Policy) *simulation {
	timers := DefaultTimers()
	timers.T2 = 3 * time.Second
	s := &simulation{
		t: t, random: rand.New(rand.NewPCG(seed, 0)), network: n, timers: timers,
		underWay: map[int][]func(){}, server: NewServer(timers, policy, 77), policy: policy, turnBegan: map[ParticipantID]int{},
	}
	s.server.sequence = 65500
	for id := ParticipantID(1); id <= handsets; id++ {
		p := Participant{
			ID: id, User: ident.User(fmt.Sprintf("sip:%d@h", id)), MaxPriority: uint8(id / 2),
			Queueing: id != 3, MultiTalker: id != 2, Originator: id == 1,
		}
		s.members = append(s.members, p)
		h := &handset{Client: NewClient(DefaultClientTimers(), uint32(id), p.MaxPriority, p.Queueing), id: id}
		s.handsets = append(s.handsets, h)
		s.handle(h, h.Start(s.now(), Plain))
		s.act(s.server.Join(s.now(), p, Plain))
	}
	return s
}

func (s *simulation) now() time.Time { return at(s.ms) }

func (s *simulation) require(ok bool, format string, args ...any) {
	if !ok {
		s.t.Fatalf("at %d ms: %s", s.ms, fmt.Sprintf(format, args...))
	}
}

func (s *simulation) carry(arrive func()) {
	for again := true; again; again = s.random.Float64() < s.network.duplication {
		if s.random.Float64() >= s.network.loss {
			when := s.ms + step*(1+s.random.IntN(s.network.jitter+1))
			s.underWay[when] = append(s.underWay[when], arrive)
		}
	}
}

// carryMessage sends a message through the codec and the network.
func (s *simulation) carryMessage(m floormsg.Message, arrive func(floormsg.Message)) {
	decoded, err := floormsg.Decode(m.Append(nil))
	s.require(err == nil && len(decoded) == 1, "%v does not decode: %v", m.Type, err)
	s.carry(func() { arrive(decoded[0]) })
}

func (s *simulation) deliver(h *handset, m floormsg.Message) {
	s.carryMessage(m, func(m floormsg.Message) { s.handle(h, h.Receive(s.now(), m)) })
}

// act carries out the server's actions, and checks that no more talk than may.
func (s *simulation) act(actions []Action) {
	for _, action := range actions {
		switch a := action.(type) {
		case Forward:
			s.require(len(a.From) <= max(s.policy.MaxTalkers, 1), "too many talk: %v", a.From)
			for _, id := range a.From {
				p := s.members[id-1]
				s.require((len(a.From) == 1 || p.MultiTalker) && (p.Originator || !s.policy.Broadcast), "%d may not talk in %v", id, a.From)
				if !slices.Contains(s.forwarded, id) {
					s.turnBegan[id] = s.ms
				}
			}
			s.forwarded = a.From
		case Send:
			s.require(a.Message.Type != floormsg.Granted || slices.Contains(s.forwarded, a.To), "%d is granted and not forwarded", a.To)
			s.deliver(s.handsets[a.To-1], a.Message)
		case Broadcast:
			for _, h := range s.handsets {
				if h.id != a.Except {
					s.deliver(h, a.Message)
				}
			}
		case Drop:
			s.require(false, "%d follows the rules and is dropped", a.ID)
		case Inactive:
		}
	}
	s.require(slices.Equal(s.server.Talkers(), s.forwarded), "%d talk and %d are forwarded", s.server.Talkers(), s.forwarded)
	s.checkQueue()
}

// checkQueue compares the queue with what it was before the event.
func (s *simulation) checkQueue() {
	st, revision := s.server.Standing(), s.server.Revision()
	s.require(reflect.DeepEqual(st, s.before) == (revision == s.revision), "the revision does not follow the standing")
	s.require(len(st.Queue) == 0 || len(st.Turns) > 0, "the floor sticks: %v wait for nobody", st.Queue)
	rank := func(q QueueStanding) int {
		if q.Preempting {
			return int(s.members[q.ID-1].Class)<<9 | 256
		}
		return int(s.members[q.ID-1].Class)<<9 | int(q.Priority)
	}
	old := s.before.Queue
	for i, q := range st.Queue {
		was := slices.Index(old, q)
		for _, ahead := range st.Queue[:i] {
			j := slices.Index(old, ahead)
			s.require(rank(ahead) > rank(q) || rank(ahead) == rank(q) && (was < 0 || j >= 0 && j < was), "out of order: %v after %v", st.Queue, old)
		}
		for _, behind := range old[was+1:] {
			s.require(was < 0 || !s.server.Holds(behind.ID),
				"out of order: %d is served before %d", behind.ID, q.ID)
		}
	}
	s.before, s.revision = st, revision
}

// changeClass gives a member another class, which moves its request.
func (s *simulation) changeClass() {
	p := &s.members[s.random.IntN(handsets)]
	p.Class = Class(s.random.IntN(3))
	actions := s.server.Update(s.now(), *p)
	s.before, s.revision = s.server.Standing(), s.server.Revision()
	s.act(actions)
	s.act(s.server.SetClass(s.now(), p.Class))
}

// failOver replaces the server by one that resumes from its standing.
func (s *simulation) failOver() {
	st := s.server.Standing()
	s.server = NewServer(s.timers, s.policy, s.server.ssrc+1)
	actions := s.server.Resume(s.now(), s.members, st)
	s.before, s.revision = s.server.Standing(), s.server.Revision()
	s.require(slices.Equal(s.before.Turns, st.Turns) && slices.Equal(s.before.Queue, st.Queue), "%v resumes as %v", st, s.before)
	s.act(actions)
}

// handle carries out a client's outputs, and checks that an outcome has a press.
func (s *simulation) handle(h *handset, outputs []Output) {
	for _, output := range outputs {
		switch o := output.(type) {
		case Transmit:
			s.carryMessage(o.Message, func(m floormsg.Message) { s.act(s.server.Receive(s.now(), h.id, m)) })
		case Queued:
			s.require(h.waiting, "%d is queued without a press", h.id)
		case Granted, Denied, TimedOut:
			s.require(h.waiting, "%d got %T without a press", h.id, o)
			h.waiting = false
			if h.Permitted() {
				s.grants++
			}
		}
	}
	s.require(h.down || !h.Permitted(), "%d is permitted with the button up", h.id)
}

func (s *simulation) setButton(h *handset, down bool) {
	h.down, h.waiting, h.since = down, down, s.ms
	if down {
		s.handle(h, h.Press(s.now()))
	} else {
		s.handle(h, h.Release(s.now()))
	}
}

func (s *simulation) speak(talker *handset) {
	s.carry(func() {
		s.act(s.server.Voice(s.now(), talker.id))
		for _, h := range s.handsets {
			if slices.Contains(s.forwarded, talker.id) && h != talker {
				s.carry(func() { s.handle(h, h.Voice(s.now())) })
			}
		}
	})
}

// run lets time pass, in which each button changes with the given chance at each step.
func (s *simulation) run(d time.Duration, chance float64) {
	longestTurn, longestWait := s.timers.T1+s.timers.T2+s.timers.T3, 3*DefaultClientTimers().T101+s.timers.T3
	for end := s.now().Add(d); s.now().Before(end); {
		s.ms += step
		for _, arrive := range s.underWay[s.ms] {
			arrive()
		}
		delete(s.underWay, s.ms)
		if due, running := s.server.Deadline(); running && !due.After(s.now()) {
			s.act(s.server.Tick(s.now()))
		}
		for _, id := range s.forwarded {
			s.require(s.now().Sub(at(s.turnBegan[id])) <= longestTurn, "the floor sticks with %d", id)
		}
		for _, h := range s.handsets {
			if due, running := h.Deadline(); running && !due.After(s.now()) {
				s.handle(h, h.Tick(s.now()))
			}
			if h.state == queued && s.server.placeOf(s.server.members[h.id]) >= 0 {
				h.since = s.ms
			}
			wait := longestWait
			if s.policy.QueueDepth > 0 { // a forgotten request is found out, and made again
				wait += longestWait + h.timers.T132 + 3*h.timers.T104
			}
			s.require(!h.waiting || s.now().Sub(at(h.since)) < wait, "the press of %d has no outcome", h.id)
			if s.random.Float64() < chance {
				s.setButton(h, !h.down)
			}
			if h.Permitted() {
				s.speak(h)
			}
		}
	}
}

// calmDown checks that all comes to rest, and that everybody can then have the floor.
func (s *simulation) calmDown() {
	for _, h := range s.handsets {
		s.setButton(h, false)
	}
	s.run(8*time.Second, 0)
	s.network = network{}
	s.run(8*time.Second, 0)
	s.require(len(s.forwarded) == 0 && len(s.server.t8s) == 0, "the server is not at rest")
	for _, h := range s.handsets {
		_, running := h.Deadline()
		s.require(!running, "%d is not at rest", h.id)
	}
	for _, h := range s.handsets {
		s.setButton(h, true)
		s.run(time.Second, 0)
		s.require(s.policy.Broadcast && h.id != 1 || h.Permitted() && s.server.Holds(h.id), "%d does not get the free floor", h.id)
		s.setButton(h, false)
	}
}

func TestSimulatedCalls(t *testing.T) {
	for name, policy := range map[string]Policy{
		"plain": {PreemptFrom: 255}, "pre-emption": {}, "queue": {QueueDepth: 3, PreemptFrom: 255},
		"queue and pre-emption": {QueueDepth: 2, PreemptFrom: 2}, "cut-in": {AudioCutIn: true},
		"multi-talker": {QueueDepth: 3, MaxTalkers: 2}, "broadcast": {Broadcast: true},
	} {
		t.Run(name, func(t *testing.T) { simulate(t, policy) })
	}
}

func simulate(t *testing.T, policy Policy) {
	for name, n := range map[string]network{
		"perfect":  {},
		"poor":     {loss: 0.1, duplication: 0.1, jitter: 5},
		"terrible": {loss: 0.4, duplication: 0.3, jitter: 60},
	} {
		for seed := range uint64(4) {
			t.Run(fmt.Sprint(name, " network, seed ", seed), func(t *testing.T) {
				s := newSimulation(t, seed, n, policy)
				s.run(40*time.Second, 0.005) // long turns, which meet T2
				s.run(20*time.Second, 0.1)   // presses that cross their answers
				for range 6 {
					s.changeClass()
					s.run(3*time.Second, 0.02)
					s.failOver()
					s.run(time.Second, 0.02)
				}
				s.require(s.grants > 0, "nobody got the floor")
				s.calmDown()
			})
		}
	}
}

func TestSimulatedFailoverThatLosesTheQueue(t *testing.T) {
	s := newSimulation(t, 0, network{}, Policy{QueueDepth: 3})
	for _, h := range []*handset{s.handsets[1], s.handsets[0]} {
		s.setButton(h, true)
		s.run(100*time.Millisecond, 0)
	}
	s.require(len(s.server.queue) == 1, "nobody waits")
	s.server.queue = nil
	s.failOver()
	s.run(DefaultClientTimers().T132+200*time.Millisecond, 0)
	s.require(len(s.server.queue) == 1 && s.server.Holds(2), "the forgotten request is not made again")
	s.calmDown()
}
