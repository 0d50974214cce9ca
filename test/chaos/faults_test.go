package chaos

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/mcptt/mcptt/test/rig"
)

// The longest that a member may be without its call.
const (
	controllingTarget   = 2 * time.Second
	participatingTarget = 5 * time.Second
)

type fault struct {
	name   string
	target time.Duration
	// sentinel asks for a Redis that can fail over.
	sentinel bool
	// emergency makes the emergency call the victim. Otherwise the seed picks one.
	emergency bool
	// temporary makes it the temporary group's call.
	temporary bool
	// inject strikes during a burst in the victim's call. All calls must work before heal is called, and after.
	inject injection
}

type injection func(t *testing.T, s *scene, victim *conversation) (heal func())

func faults() []fault {
	return []fault{
		{name: "none", target: controllingTarget, inject: func(*testing.T, *scene, *conversation) func() { return func() {} }},
		{name: "kill -9 controlling", target: controllingTarget, inject: killOwner},
		{name: "freeze controlling", target: controllingTarget, inject: freezeOwner},
		{name: "partition controlling", target: controllingTarget, inject: cutOwner},
		{name: "kill -9 participating", target: participatingTarget, inject: killParticipating},
		{name: "kill -9 controlling, emergency", target: controllingTarget, emergency: true, inject: killOwner},
		{name: "freeze controlling, emergency", target: controllingTarget, emergency: true, inject: freezeOwner},
		{name: "kill -9 participating, emergency", target: participatingTarget, emergency: true, inject: killParticipating},
		{name: "kill -9 controlling, temporary", target: controllingTarget, temporary: true, inject: killOwner},
		{name: "kill -9 non-controlling", target: controllingTarget, temporary: true, inject: inConstituent(killOwner)},
		{name: "freeze non-controlling", target: controllingTarget, temporary: true, inject: inConstituent(freezeOwner)},
		{name: "partition non-controlling", target: controllingTarget, temporary: true, inject: inConstituent(cutOwner)},
		{name: "rolling restart", target: participatingTarget, inject: restartAll},
		{name: "Redis down", target: controllingTarget, inject: stopRedis},
		{name: "Redis back empty", target: controllingTarget, inject: emptyRedis},
		{name: "NATS down", target: controllingTarget, inject: func(t *testing.T, s *scene, _ *conversation) func() { return s.outage(t, s.nats) }},
		{name: "gms-adapter down", target: controllingTarget, inject: func(t *testing.T, s *scene, _ *conversation) func() { return s.outage(t, s.gmsAdapter) }},
		{name: "Sentinel failover", target: controllingTarget, sentinel: true, inject: killMaster},
	}
}

// inConstituent turns a fault of a call's owner on that of one of its constituents.
func inConstituent(inject injection) injection {
	return func(t *testing.T, s *scene, victim *conversation) func() {
		return inject(t, s, &conversation{group: victim.constituents[s.dice.IntN(len(victim.constituents))]})
	}
}

func killOwner(t *testing.T, s *scene, victim *conversation) func() {
	owner := s.owner(t, victim.group)
	owner.Kill()
	return func() { owner.start(t) }
}

// awaitFenced returns a function that waits until a replica has given up one more call than now.
func awaitFenced(t *testing.T, replica *server) func() {
	givenUp := func() int { return len(replica.Logs.Records("msg", "call given up")) }
	before := givenUp()
	return func() {
		until(t, replica.host.name+" gives up the calls that it has lost", func() bool { return givenUp() > before })
	}
}

func freezeOwner(t *testing.T, s *scene, victim *conversation) func() {
	owner := s.owner(t, victim.group)
	fenced := awaitFenced(t, owner)
	rig.Must(t, owner.Cmd.Process.Signal(syscall.SIGSTOP))
	return func() {
		rig.Must(t, owner.Cmd.Process.Signal(syscall.SIGCONT))
		fenced()
	}
}

func cutOwner(t *testing.T, s *scene, victim *conversation) func() {
	owner := s.owner(t, victim.group)
	fenced := awaitFenced(t, owner)
	owner.host.cut(t)
	return func() {
		owner.host.rejoin(t)
		fenced()
	}
}

// killParticipating spares replicas that earlier faults have left without members.
func killParticipating(t *testing.T, s *scene, victim *conversation) func() {
	address := victim.members[s.dice.IntN(len(victim.members))].server.Load()
	replica := s.participating[slices.Index(s.access.Servers, *address)]
	replica.Kill()
	return func() { replica.start(t) }
}

func restartAll(t *testing.T, s *scene, _ *conversation) func() {
	for _, i := range s.dice.Perm(len(s.services)) {
		s.services[i].Terminate(t)
		s.services[i].start(t)
	}
	return func() {}
}

// outage kills something that calls in progress can do without.
func (s *scene) outage(t *testing.T, of *server) (heal func()) {
	unmoved := s.noAdoption(t)
	of.Kill()
	return func() {
		of.start(t)
		unmoved()
	}
}

// noAdoption returns a function that waits until the store has every call, and checks that none has moved since now.
func (s *scene) noAdoption(t *testing.T) func() {
	before := s.adoptions()
	return func() {
		s.awaitNewCall(t)
		s.awaitCheckpoints(t)
		if n := s.adoptions() - before; n > 0 {
			t.Errorf("%d calls were adopted although no replica failed", n)
		}
	}
}

// stopRedis has Redis keep its data, and answer nothing.
func stopRedis(t *testing.T, s *scene, _ *conversation) func() {
	unmoved := s.noAdoption(t)
	rig.Must(t, s.redis.Cmd.Process.Signal(syscall.SIGSTOP))
	return func() {
		rig.Must(t, s.redis.Cmd.Process.Signal(syscall.SIGCONT))
		unmoved()
	}
}

func emptyRedis(t *testing.T, s *scene, _ *conversation) func() { return s.outage(t, s.redis) }

func killMaster(t *testing.T, s *scene, _ *conversation) func() {
	unmoved := s.noAdoption(t)
	s.redis.Kill()
	return func() {
		awaitRedis(t, standbyPort, "role:master", "INFO", "replication")
		unmoved()
	}
}
