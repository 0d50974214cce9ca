// Package replicas tests several replicas of each service, and what clients notice when one fails.
package replicas

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// scene is a call in which ann (UDP) and ben (TCP) are at one participating replica, and cleo at the other.
type scene struct {
	*rig.Cluster
	redis   string
	members []*rig.Member
	calls   []*client.Call
	mark    byte
}

// patient is for a test that fails if a busy machine has a replica taken for dead.
const patient = "--failover-time=2s"

func start(t *testing.T, redis string, args ...string) *scene {
	return connect(t, rig.StartCluster(t, rig.Fleet("ann", "ben", "cleo"), redis, 2, 2, args...), redis)
}

func connect(t *testing.T, c *rig.Cluster, redis string) *scene {
	s := &scene{Cluster: c, redis: redis}
	s.members = []*rig.Member{s.At(0).SignOn(t, "ann"), s.At(0).SignOn(t, "ben", rig.OverTCP), s.At(len(c.Participating)-1).SignOn(t, "cleo")}
	s.calls = rig.Connect(t, s.members...)
	s.everyoneIsHeard(t)
	return s
}

// heard has a member talk until all the others hear it. It keeps the floor.
func (s *scene) heard(t *testing.T, talker int) {
	t.Helper()
	s.mark++
	frame, waiting := rig.Frames(s.mark, 1)[0], map[*rig.Member]bool{}
	for i, m := range s.members {
		waiting[m] = i != talker
	}
	rig.Eventually(t, func() (err error) {
		if err := errors.Join(s.calls[talker].Press(rig.Context(t)), s.calls[talker].Send(frame)); err != nil {
			return err
		}
		for m := range waiting {
			for _, voice := range rig.Taken[client.Voice](m) {
				waiting[m] = waiting[m] && !bytes.Equal(voice.Frame, frame)
			}
			if waiting[m] {
				err = fmt.Errorf("%s does not hear %s", m.User(), s.members[talker].User())
			}
		}
		return err
	})
}

// everyoneIsHeard also fails if any member's call has ended.
func (s *scene) everyoneIsHeard(t *testing.T) {
	t.Helper()
	for i, m := range s.members {
		s.heard(t, i)
		s.calls[i].Release()
		if ended := rig.Taken[client.Ended](m); len(ended) > 0 {
			t.Fatalf("%s: %s", m.User(), ended[0].Reason)
		}
	}
}

// leavesNoRecord ends the call, and waits until the store has nothing of it.
func (s *scene) leavesNoRecord(t *testing.T) {
	t.Helper()
	for _, call := range s.calls[1:] {
		rig.Must(t, call.Hangup(rig.Context(t)))
	}
	for _, m := range s.members {
		rig.Next[client.Ended](t, m)
	}
	awaitNoRecord(t, open(t, s.redis))
}

func open(t *testing.T, url string) store.Store {
	t.Helper()
	redis, err := redisstore.Open(url)
	rig.Must(t, err)
	t.Cleanup(func() { redis.Close() })
	return redis
}

func awaitNoRecord(t *testing.T, redis store.Store) {
	t.Helper()
	rig.Eventually(t, func() error {
		calls, err := redis.Keys(context.Background(), "call/")
		relays, _ := redis.Keys(context.Background(), "relays/")
		if len(calls)+len(relays) > 0 {
			return fmt.Errorf("the store has %q and %q", calls, relays)
		}
		return err
	})
}

func claimOf(t *testing.T, redis store.Store) calls.Claim {
	t.Helper()
	claims, err := calls.Records{Store: redis}.Claims(rig.Context(t), rig.Crew)
	rig.Must(t, err)
	return claims[0]
}

// callAgain tries a new call until all are in it, as they are not while the system recovers.
func (s *scene) callAgain(t *testing.T) {
	t.Helper()
	for i, m := range s.members {
		rig.Eventually(t, func() (err error) {
			s.calls[i], err = m.Call(rig.Context(t), rig.Crew, client.CallOptions{})
			return err
		})
	}
	s.everyoneIsHeard(t)
}

func TestATalkBurstOutlivesItsControllingReplica(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.Redis(t))
	s.heard(t, 0)
	owner := s.Owner(t)
	s.Controlling[owner].Kill()
	s.Controlling[1-owner].Logs.Await(t, "msg", "call adopted")
	s.heard(t, 0)
	s.calls[0].Release()
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestAFrozenControllingReplicaIsFenced(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.Redis(t), patient)
	owner := s.Owner(t)
	frozen := s.Controlling[owner]
	signal(t, frozen, syscall.SIGSTOP)
	s.Controlling[1-owner].Logs.Await(t, "msg", "call adopted")
	s.everyoneIsHeard(t)
	signal(t, frozen, syscall.SIGCONT)
	frozen.Logs.Await(t, "msg", "call given up")
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestMembersOutliveTheirParticipatingReplica(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.Redis(t), patient)
	s.Participating[0].Kill()
	s.everyoneIsHeard(t)
	if offline := rig.Taken[client.Offline](s.members[2]); len(offline) > 0 {
		t.Errorf("cleo noticed: %v", offline[0].Err)
	}
	s.leavesNoRecord(t)
}

func TestACallOutlivesAMachineWithBothKindsOfReplica(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.Redis(t))
	s.Controlling[s.Owner(t)].Kill()
	s.Participating[0].Kill()
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestARollingRestartDropsNoCall(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.Redis(t))
	for i := range 2 {
		s.Controlling[i].Terminate(t)
		s.StartControlling(t, i)
		s.Participating[i].Terminate(t)
		s.StartParticipating(t, i)
	}
	s.GMSAdapter.Terminate(t)
	s.StartGMSAdapter(t)
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestACallOutlivesRedisComingBackEmpty(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisPlain)
	s, store := start(t, redis.URL, patient), open(t, redis.URL)
	owner, before := s.Owner(t), claimOf(t, store).GetFence()
	redis.Kill()
	s.Controlling[1-owner].Logs.Await(t, "msg", "the store is unavailable; calls in progress go on")
	s.everyoneIsHeard(t)
	redis.Restart()
	rig.Eventually(t, func() error {
		users, _ := store.Keys(t.Context(), "user/")
		if fields, err := store.List(t.Context(), "call/"+rig.Crew); len(fields) != 5 || len(users) != 3 {
			return fmt.Errorf("the store has %d users and %d fields of the call: %w", len(users), len(fields), err)
		}
		return nil
	})
	if len(s.Controlling[1-owner].Logs.Records("msg", "call adopted")) > 0 {
		t.Fatal("the outage led to an adoption")
	}
	s.Controlling[owner].Kill()
	s.everyoneIsHeard(t)
	adopted := claimOf(t, store).GetFence()
	s.leavesNoRecord(t)

	redis.Restart()
	s.callAgain(t)
	if fresh := claimOf(t, store).GetFence(); before >= adopted || adopted >= fresh {
		t.Errorf("the fencing numbers were %d, %d and %d", before, adopted, fresh)
	}
}

func TestACallOutlivesTheRestartOfItsOnlyReplicas(t *testing.T) {
	t.Parallel()
	redis := testkit.Redis(t)
	s := connect(t, rig.StartCluster(t, rig.Fleet("ann", "ben", "cleo"), redis, 1, 1), redis)
	s.Controlling[0].Terminate(t)
	s.StartControlling(t, 0)
	s.everyoneIsHeard(t)
	s.Participating[0].Terminate(t)
	s.StartParticipating(t, 0)
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

// Without NATS, nothing tells the thawed replica that its clients have been elsewhere.
func TestMembersOutliveAFrozenParticipatingReplica(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.Redis(t))
	s.Bus.Cut()
	signal(t, s.Participating[0], syscall.SIGSTOP)
	s.everyoneIsHeard(t)
	signal(t, s.Participating[0], syscall.SIGCONT)
	awaitMetric(t, s.Participating[0], "mcptt_clients_adopted_total", 1)
	s.Bus.Mend()
	awaitMetric(t, s.Participating[1], "mcptt_relays", 2)
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func signal(t *testing.T, p *rig.Process, signal syscall.Signal) {
	t.Helper()
	rig.Must(t, p.Cmd.Process.Signal(signal))
}

func metric(t *testing.T, p *rig.Process, name string, labels ...string) float64 {
	t.Helper()
	return rig.Metric(t, p.Address(t, "http"), name, labels...)
}

func awaitMetric(t *testing.T, p *rig.Process, name string, want float64) {
	t.Helper()
	rig.AwaitMetric(t, p.Address(t, "http"), name, want)
}
