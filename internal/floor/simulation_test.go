package floor

import (
	"fmt"
	"math/rand/v2"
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
	forwarded ParticipantID
	turnBegan int
	grants    int
}

func newSimulation(t *testing.T, seed uint64, n network) *simulation {
	timers := DefaultTimers()
	timers.T2 = 3 * time.Second
	s := &simulation{
		t: t, random: rand.New(rand.NewPCG(seed, 0)), network: n, timers: timers,
		underWay: map[int][]func(){}, server: NewServer(timers, 77),
	}
	s.server.sequence = 65500
	for id := ParticipantID(1); id <= handsets; id++ {
		h := &handset{Client: NewClient(DefaultClientTimers(), uint32(id), 0), id: id}
		s.handsets = append(s.handsets, h)
		s.handle(h, h.Start(s.now(), Plain))
		s.act(s.server.Join(s.now(), Participant{ID: id, User: ident.User(fmt.Sprintf("sip:%d@h", id))}, Plain))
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

// act carries out the server's actions, and checks that there is one talker at most.
func (s *simulation) act(actions []Action) {
	for _, action := range actions {
		switch a := action.(type) {
		case Forward:
			s.require(a.From == 0 || s.forwarded == 0, "%d is granted while %d talks", a.From, s.forwarded)
			s.forwarded, s.turnBegan = a.From, s.ms
		case Send:
			s.require(a.Message.Type != floormsg.Granted || a.To == s.forwarded, "%d is granted and not forwarded", a.To)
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
	s.require(s.server.Talker() == s.forwarded, "%d talks and %d is forwarded", s.server.Talker(), s.forwarded)
}

// handle carries out a client's outputs, and checks that an outcome has a press.
func (s *simulation) handle(h *handset, outputs []Output) {
	for _, output := range outputs {
		switch o := output.(type) {
		case Transmit:
			s.carryMessage(o.Message, func(m floormsg.Message) { s.act(s.server.Receive(s.now(), h.id, m)) })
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
			if s.forwarded == talker.id && h != talker {
				s.carry(func() { s.handle(h, h.Voice(s.now())) })
			}
		}
	})
}

// run lets time pass, in which each button changes with the given chance at each step.
func (s *simulation) run(d time.Duration, chance float64) {
	longestTurn, longestWait := s.timers.T1+s.timers.T2+s.timers.T3, 3*DefaultClientTimers().T101
	for end := s.now().Add(d); s.now().Before(end); {
		s.ms += step
		for _, arrive := range s.underWay[s.ms] {
			arrive()
		}
		delete(s.underWay, s.ms)
		if due, running := s.server.Deadline(); running && !due.After(s.now()) {
			s.act(s.server.Tick(s.now()))
		}
		s.require(s.forwarded == 0 || s.now().Sub(at(s.turnBegan)) <= longestTurn, "the floor sticks with %d", s.forwarded)
		for _, h := range s.handsets {
			if due, running := h.Deadline(); running && !due.After(s.now()) {
				s.handle(h, h.Tick(s.now()))
			}
			s.require(!h.waiting || s.now().Sub(at(h.since)) < longestWait, "the press of %d has no outcome", h.id)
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
	s.require(s.server.Talker() == 0 && len(s.server.t8s) == 0, "the server is not at rest")
	for _, h := range s.handsets {
		_, running := h.Deadline()
		s.require(!running, "%d is not at rest", h.id)
	}
	for _, h := range s.handsets {
		s.setButton(h, true)
		s.run(time.Second, 0)
		s.require(h.Permitted() && s.server.Talker() == h.id, "%d does not get the free floor", h.id)
		s.setButton(h, false)
	}
}

func TestSimulatedCalls(t *testing.T) {
	for name, n := range map[string]network{
		"perfect":  {},
		"poor":     {loss: 0.1, duplication: 0.1, jitter: 5},
		"terrible": {loss: 0.4, duplication: 0.3, jitter: 60},
	} {
		for seed := range uint64(8) {
			t.Run(fmt.Sprint(name, " network, seed ", seed), func(t *testing.T) {
				s := newSimulation(t, seed, n)
				s.run(40*time.Second, 0.005) // long turns, which meet T2
				s.run(20*time.Second, 0.1)   // presses that cross their answers
				s.require(s.grants > 0, "nobody got the floor")
				s.calmDown()
			})
		}
	}
}
