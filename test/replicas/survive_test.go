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

func start(t *testing.T, redis string) *scene {
	s := &scene{Cluster: rig.StartCluster(t, rig.Fleet("ann", "ben", "cleo"), redis, 2, 2), redis: redis}
	s.members = []*rig.Member{s.At(0).SignOn(t, "ann"), s.At(0).SignOn(t, "ben", rig.OverTCP), s.At(1).SignOn(t, "cleo")}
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
	rig.Next[client.Ended](t, s.members[0])
	redis, err := redisstore.Open(s.redis)
	rig.Must(t, err)
	defer redis.Close()
	rig.Eventually(t, func() error {
		calls, err := redis.Keys(context.Background(), "call/")
		relays, _ := redis.Keys(context.Background(), "relays/")
		if len(calls)+len(relays) > 0 {
			return fmt.Errorf("the store has %q and %q", calls, relays)
		}
		return err
	})
}

func TestATalkBurstOutlivesItsControllingReplica(t *testing.T) {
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
	s := start(t, testkit.Redis(t))
	owner := s.Owner(t)
	frozen := s.Controlling[owner]
	rig.Must(t, frozen.Cmd.Process.Signal(syscall.SIGSTOP))
	s.Controlling[1-owner].Logs.Await(t, "msg", "call adopted")
	s.everyoneIsHeard(t)
	rig.Must(t, frozen.Cmd.Process.Signal(syscall.SIGCONT))
	frozen.Logs.Await(t, "msg", "call given up")
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestMembersOutliveTheirParticipatingReplica(t *testing.T) {
	s := start(t, testkit.Redis(t))
	s.Participating[0].Kill()
	s.everyoneIsHeard(t)
	if offline := rig.Taken[client.Offline](s.members[2]); len(offline) > 0 {
		t.Errorf("cleo noticed: %v", offline[0].Err)
	}
	s.leavesNoRecord(t)
}

func TestACallOutlivesAMachineWithBothKindsOfReplica(t *testing.T) {
	s := start(t, testkit.Redis(t))
	s.Controlling[s.Owner(t)].Kill()
	s.Participating[0].Kill()
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestARollingRestartDropsNoCall(t *testing.T) {
	s := start(t, testkit.Redis(t))
	for i := range 2 {
		s.Controlling[i].Terminate(t)
		s.StartControlling(t, i)
		s.Participating[i].Terminate(t)
		s.StartParticipating(t, i)
	}
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}

func TestACallOutlivesRedisComingBackEmpty(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisPlain)
	s := start(t, redis.URL)
	owner := s.Owner(t)
	redis.Kill()
	s.Controlling[1-owner].Logs.Await(t, "msg", "the store is unavailable; calls in progress go on")
	s.everyoneIsHeard(t)
	redis.Restart()
	store, err := redisstore.Open(redis.URL)
	rig.Must(t, err)
	defer store.Close()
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
	s.leavesNoRecord(t)
}
