package preestablished

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// scene has ann (UDP) and ben (TCP) in a group call, and cleo (UDP) in a private call with dev, who alone
// is at the second replica. eva (UDP) and finn (TCP) are idle. Each has a session.
type scene struct {
	*rig.Cluster
	t       *testing.T
	redis   string
	members []*member
	calls   []*client.Call
	mark    byte
}

func newScene(t *testing.T) *scene {
	t.Parallel()
	names := []string{"ann", "ben", "cleo", "dev", "eva", "finn"}
	fleet := entitled(names...)
	for i := 2; i < len(names); i++ {
		fleet.Users[i].Implicit = nil
	}
	s := &scene{t: t, redis: testkit.Redis(t)}
	s.Cluster = rig.StartCluster(t, fleet, s.redis, 2, 2, "--failover-time=2s")
	for _, name := range names {
		access := s.At(map[string]int{"dev": 1}[name])
		s.members = append(s.members, withSession(t, access, name, func(c *client.Config) { c.TCP = name == "ben" || name == "finn" }))
	}
	s.calls = rig.Connect(t, s.members[0].Member, s.members[1].Member)
	s.callNext(2)
	s.everyoneIsHeard()
	s.awaitCheckpoints()
	return s
}

// awaitCheckpoints waits until the sessions and calls could be adopted. They are stored in the background, after they work.
func (s *scene) awaitCheckpoints() {
	redis, err := redisstore.Open(s.redis)
	rig.Must(s.t, err)
	defer redis.Close()
	rig.Eventually(s.t, func() error {
		var sessions, carried, legs int
		for _, prefix := range []store.Key{"relays/", "call/"} {
			keys, _ := redis.Keys(s.t.Context(), prefix) // an error leaves the counts short
			for _, key := range keys {
				fields, _ := redis.List(s.t.Context(), key)
				for field, value := range fields {
					var saved statepb.Relays
					if prefix == "relays/" {
						rig.Must(s.t, statepb.Decode(value, &saved))
					} else if strings.HasPrefix(string(field), "leg/") {
						legs++
					}
					for _, relay := range saved.GetRelays() {
						if sessions++; relay.GetNetwork() != nil {
							carried++
						}
					}
				}
			}
		}
		if sessions != len(s.members) || carried != len(s.calls) || legs != len(s.calls) {
			return fmt.Errorf("the store has %d sessions, %d of them with a call, and %d legs", sessions, carried, legs)
		}
		return nil
	})
}

// callNext has a member call the next one, on its session.
func (s *scene) callNext(i int) {
	_, err := s.members[i].CallUser(rig.Context(s.t), s.members[i+1].User(), client.CallOptions{})
	rig.Must(s.t, err)
	s.calls = append(s.calls, s.members[i].carries(s.t, s.members[i].connected(s.t), true), s.members[i+1].connected(s.t))
}

func (s *scene) everyoneIsHeard() {
	s.t.Helper()
	for i, call := range s.calls {
		s.mark++
		heard(s.t, call, s.mark, s.members[i^1])
	}
}

// goesOn wants the calls to go on and the idle sessions to work, and then nothing to be left of either.
func (s *scene) goesOn(survivor *rig.Process) {
	t, address := s.t, survivor.Address(s.t, "http")
	s.everyoneIsHeard()
	s.callNext(4)
	s.everyoneIsHeard()
	for i := 0; i < len(s.calls); i += 2 {
		hangUp(t, s.calls[i], s.members[i], s.members[i+1])
	}
	for _, m := range s.members {
		select {
		case <-m.session.Done():
			t.Errorf("%s has lost the session", m.User())
		default:
		}
		rig.Must(t, m.session.Release(rig.Context(t)))
	}
	rig.AwaitMetric(t, address, sessionsGauge, 0)
	rig.AwaitMetric(t, address, relaysGauge, 0)
	redis, err := redisstore.Open(s.redis)
	rig.Must(t, err)
	defer redis.Close()
	rig.Eventually(t, func() error {
		calls, err := redis.Keys(t.Context(), "call/")
		if relays, _ := redis.Keys(t.Context(), "relays/"); len(calls)+len(relays) > 0 {
			return fmt.Errorf("the store has %q and %q", calls, relays)
		}
		return err
	})
}

func (s *scene) awaitMove() {
	rig.AwaitMetric(s.t, s.Participating[1].Address(s.t, "http"), sessionsGauge, float64(len(s.members)))
}

func TestSessionsOutliveTheirParticipatingReplica(t *testing.T) {
	s := newScene(t)
	s.Participating[0].Kill()
	s.awaitMove()
	s.goesOn(s.Participating[1])
}

func TestCallsOnSessionsOutliveTheirControllingReplica(t *testing.T) {
	s := newScene(t)
	owner := s.Owner(t)
	s.Controlling[owner].Kill()
	s.Controlling[1-owner].Logs.Await(t, "msg", "call adopted")
	s.goesOn(s.Participating[0])
}

func TestSessionsAreHandedOver(t *testing.T) {
	s := newScene(t)
	s.Participating[0].Terminate(t)
	s.awaitMove()
	s.goesOn(s.Participating[1])
}

// The adopter resumes the calls that were left meanwhile, and knows nothing of one that was ringing.
func TestWhatADeadReplicaMissedIsMadeGood(t *testing.T) {
	s := newScene(t)
	eva, ringer := s.members[4], s.At(1).Handset(t, "tcp", "finn").SignOn()
	placed := make(chan error, 1)
	go func() {
		_, err := eva.CallUser(rig.Context(t), rig.ID("finn"), client.CallOptions{Commencement: client.Manual})
		placed <- err
	}()
	ringer.Reply(ringer.Expect("INVITE"), 180)
	s.Participating[0].Kill()
	for _, i := range []int{1, 2} {
		go func() { _ = s.calls[i].Hangup(rig.Context(t)) }() // no server may be there to confirm it
	}
	rig.Next[client.Ended](t, s.members[0].Member)
	rig.Next[client.Ended](t, s.members[3].Member)
	ringer.Answer() // the client has placed the call again
	rig.Must(t, <-placed)
}
