package tracking

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// hierarchy is a real floor control server over two routers. Members 1 to 3 are behind the first, and 4 to 6 behind the second.
// Each link keeps its order, and the test chooses which moves next.
type hierarchy struct {
	t        *rapid.T
	now      time.Time
	server   *floor.Server
	routers  [2]*Router
	up, down [2][]floormsg.Message
	// believed is whom each member that is present was last told has the floor.
	believed map[floor.ParticipantID]ident.User
}

// firstFunction is the first router's own number at the server.
const firstFunction = 100

func sideOf(id floor.ParticipantID) int { return int(id-1) / 3 }

func newHierarchy(t *rapid.T) *hierarchy {
	policy := floor.Policy{QueueDepth: rapid.IntRange(0, 3).Draw(t, "depth"), PreemptFrom: 4}
	h := &hierarchy{t: t, now: at(0), server: floor.NewServer(floor.Timers{}, policy, 1), believed: map[floor.ParticipantID]ident.User{}}
	for side := range h.routers {
		h.routers[side] = New(rapid.Uint32().Draw(t, "salt"), 2)
		h.routers[side].Finalise(h.now)
		h.serverDid(h.server.Join(h.now, floor.Participant{ID: floor.ParticipantID(firstFunction + side)}, floor.Plain))
	}
	for id := range floor.ParticipantID(6) {
		h.join(id + 1)
	}
	return h
}

func (h *hierarchy) join(id floor.ParticipantID) {
	h.believed[id] = ""
	h.routerDid(sideOf(id), h.routers[sideOf(id)].Join(memberOf(id)))
}

func (h *hierarchy) serverDid(actions []floor.Action) {
	for _, action := range actions {
		switch a := action.(type) {
		case floor.Send:
			side := int(a.To) - firstFunction
			if side < 0 {
				side = sideOf(a.To)
				a.Message.Track.References = []uint32{uint32(a.To) ^ h.routers[side].salt}
			}
			h.down[side] = append(h.down[side], a.Message)
		case floor.Broadcast:
			for side := range h.down {
				if a.Except == 0 || sideOf(a.Except) != side {
					h.down[side] = append(h.down[side], a.Message)
				}
			}
		}
	}
}

func (h *hierarchy) routerDid(side int, actions []floor.Action) {
	for _, action := range actions {
		switch a := action.(type) {
		case floor.Send:
			if a.To == Upstream {
				h.up[side] = append(h.up[side], a.Message)
			} else {
				h.tell(a.To, a.Message)
			}
		case floor.Broadcast:
			for id := range h.believed {
				if sideOf(id) == side && id != a.Except {
					h.tell(id, a.Message)
				}
			}
		case floor.Forward:
			if len(a.From) > 1 {
				h.t.Fatalf("%v are forwarded at once", a.From)
			}
		}
	}
}

func (h *hierarchy) tell(id floor.ParticipantID, m floormsg.Message) {
	if _, present := h.believed[id]; !present || len(m.Track.References) > 0 {
		h.t.Fatalf("%d, present: %v, is sent %s", id, present, describeMessage(m))
	}
	switch m.Type {
	case floormsg.Granted:
		h.believed[id] = userOf(id)
	case floormsg.Taken, floormsg.Idle:
		h.believed[id] = m.GrantedParty
	default:
	}
}

func (h *hierarchy) deliver(side int, upward bool) {
	if upward && len(h.up[side]) > 0 {
		m := h.up[side][0]
		h.up[side] = h.up[side][1:]
		id := floor.ParticipantID(m.Track.References[0] ^ h.routers[side].salt)
		h.serverDid(h.server.Introduce(h.now, memberOf(id).Participant))
		h.serverDid(h.server.Receive(h.now, id, m))
	} else if !upward && len(h.down[side]) > 0 {
		m := h.down[side][0]
		h.down[side] = h.down[side][1:]
		h.routerDid(side, h.routers[side].FromUpstream(h.now, m))
	}
}

// settle delivers all that is under way. Everybody must then agree with the server.
func (h *hierarchy) settle() {
	for len(h.up[0])+len(h.up[1])+len(h.down[0])+len(h.down[1]) > 0 {
		for link := range 4 {
			h.deliver(link/2, link%2 == 0)
		}
	}
	talkers, talker := h.server.Talkers(), ident.User("")
	if forwarded := append(h.routers[0].Talkers(), h.routers[1].Talkers()...); !slices.Equal(forwarded, talkers) {
		h.t.Fatalf("%v have the floor, and %v are forwarded", talkers, forwarded)
	}
	if len(talkers) > 0 {
		talker = userOf(talkers[0])
	}
	for id, believed := range h.believed {
		if believed != talker {
			h.t.Fatalf("%q has the floor, and %d was told %q", talker, id, believed)
		}
	}
}

func TestEverybodyComesToAgreeWithTheServer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHierarchy(t)
		who := rapid.Map(rapid.IntRange(1, 6), func(n int) floor.ParticipantID { return floor.ParticipantID(n) })
		send := func(kind floormsg.Type) func(*rapid.T) {
			return func(t *rapid.T) {
				id, m := who.Draw(t, "member"), floormsg.Message{Type: kind, Priority: floormsg.Some(rapid.Uint8Range(3, 5).Draw(t, "priority"))}
				h.routerDid(sideOf(id), h.routers[sideOf(id)].FromMember(h.now, id, m))
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"request": send(floormsg.Request),
			"release": send(floormsg.Release),
			"leave": func(t *rapid.T) {
				id := who.Draw(t, "member")
				delete(h.believed, id)
				h.routerDid(sideOf(id), h.routers[sideOf(id)].Leave(h.now, id))
			},
			"wait": func(t *rapid.T) {
				h.now = h.now.Add(time.Duration(rapid.IntRange(1, 3000).Draw(t, "ms")) * time.Millisecond)
				h.serverDid(h.server.Tick(h.now))
			},
			"deliver": func(t *rapid.T) { h.deliver(rapid.IntRange(0, 1).Draw(t, "side"), rapid.Bool().Draw(t, "upward")) },
			"settle":  func(*rapid.T) { h.settle() },
		})
		h.settle()
	})
}
