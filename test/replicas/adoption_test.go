package replicas

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// awaitRelays waits until a participating replica has checkpointed a call.
func (s site) awaitRelays(replica store.Key) {
	s.t.Helper()
	s.awaitCheckpoint(0, func(*statepb.Floor) bool { return true })
	rig.Eventually(s.t, func() error {
		if fields, err := s.store.List(s.t.Context(), "relays/"+replica); len(fields) == 0 {
			return errors.Join(fmt.Errorf("%s has no checkpoint", replica), err)
		}
		return nil
	})
}

// awaitCheckpoint returns the floor, once it is as wanted and two legs have come through so many adoptions.
func (s site) awaitCheckpoint(adoptions uint32, wanted func(*statepb.Floor) bool) (floor *statepb.Floor) {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		c, err := calls.Records{Store: s.store}.Checkpoint(s.t.Context(), rig.Crew)
		behind := slices.ContainsFunc(c.Legs, func(leg *statepb.Leg) bool { return leg.GetAdoptions() < adoptions })
		if floor = c.Call.GetFloor(); len(c.Legs) < 2 || behind || !c.Call.GetStarted() || !wanted(floor) {
			return errors.Join(fmt.Errorf("the checkpoint has %d legs and the floor %v", len(c.Legs), floor), err)
		}
		return nil
	})
	return floor
}

func talking(f *statepb.Floor) bool {
	return slices.ContainsFunc(f.GetTurns(), func(turn *statepb.Turn) bool { return turn.GetT2() != 0 || turn.GetRevokeCause() != 0 })
}

func idle(f *statepb.Floor) bool { return f.GetT4() != 0 }

func TestHandsetsNoticeNothingOfTwoAdoptionsAndTimersRunOn(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, 2*time.Second)
	ann, ben := s.roam("ann", 0), s.signOn("ben", "tcp", 1)
	subscription, call := ann.subscribe(), ann.Call(rig.Crew, ben)

	before := s.awaitCheckpoint(0, idle)
	s.Controlling[s.Owner(t)].Kill()
	if after := s.awaitCheckpoint(1, idle); after.GetT4() != before.GetT4() {
		t.Errorf("T4 was to expire at %d, and now at %d", before.GetT4(), after.GetT4())
	}

	// T2 starts with speech and none follows, so only a T2 that has carried over can revoke the floor.
	call[0].Media.Press().Reach(call[1].Media)
	s.awaitCheckpoint(1, talking)
	s.Controlling[s.Owner(t)].Kill()
	s.awaitCheckpoint(2, func(*statepb.Floor) bool { return true })
	call[0].Media.AwaitFloor(handset.FloorRevoke)
	call[0].Media.SendFloor(handset.FloorRelease)
	call[1].Media.Press().Reach(call[0].Media)
	undisturbed(t, ann.Handset, ben)

	subscription.Do(subscription.Request("SUBSCRIBE").With("Event", "presence").With("Expires", "600"), 200)
	call[0].Hangup()
	call[1].Serve("BYE")
	awaitNoRecord(t, s.store)
}

// The old owner is cut off from Redis as well, so it cannot learn that it has lost the call.
func TestNothingFromAFormerOwnerReachesAHandset(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	cable := rig.NewCable(t, s.redis)
	s.Controlling[0].Terminate(t)
	s.StartControlling(t, 0, "--redis", cable.URL)
	former, ann, ben := s.Controlling[0], s.signOn("ann", "udp", 0), s.signOn("ben", "tcp", 1)
	call := ann.Call(rig.Crew, ben)
	call[0].Media.Press().Reach(call[1].Media)
	s.awaitCheckpoint(0, talking)

	freeze(t, former)
	cable.Cut()
	stale := call[0].Media.Speak() // both wait in the frozen replica's socket
	call[0].Media.SendFloor(handset.FloorRelease)
	s.Controlling = append(s.Controlling, nil)
	s.StartControlling(t, 1)
	s.awaitCheckpoint(1, talking)
	call[0].Media.Reach(call[1].Media)
	idles := count(call[1].Media, handset.FloorIdle)

	signal(t, former, syscall.SIGCONT)
	rig.Eventually(t, func() error {
		if metric(t, former, "mcptt_floor_messages_total", "Idle") < 2 {
			return errors.New("the former owner has not announced that the floor is idle")
		}
		return nil
	})
	signal(t, former, syscall.SIGINT)
	former.Wait(t)
	if byes := metric(t, s.Participating[1], "mcptt_sip_received_total", `kind="BYE"`); byes == 0 {
		t.Error("the former owner sent no BYE")
	}
	call[0].Media.Reach(call[1].Media)
	undisturbed(t, ann, ben)
	if slices.ContainsFunc(call[1].Media.Voice.Unread(), func(packet []byte) bool { return bytes.HasSuffix(packet, stale) }) {
		t.Error("ben heard the former owner")
	}
	if count(call[1].Media, handset.FloorIdle) != idles {
		t.Error("ben got the former owner's Floor Idle")
	}
}

// freeze returns once every thread of the process has stopped.
func freeze(t *testing.T, p *rig.Process) {
	t.Helper()
	signal(t, p, syscall.SIGSTOP)
	_, err := syscall.Wait4(p.Cmd.Process.Pid, nil, syscall.WUNTRACED, nil)
	rig.Must(t, err)
}

func count(m *handset.Media, subtype handset.Subtype) int {
	return len(slices.DeleteFunc(m.Floor.Unread(), func(datagram []byte) bool { return handset.Subtype(datagram[0]&0x0f) != subtype }))
}

func TestAnEndedCallDoesNotComeBackWithItsFormerOwner(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, time.Minute)
	ann, ben := s.signOn("ann", "udp", 0), s.signOn("ben", "tcp", 1)
	call := ann.Call(rig.Crew, ben)
	call[0].Media.Press().Reach(call[1].Media)
	s.awaitCheckpoint(0, talking)
	former := s.Controlling[s.Owner(t)]
	freeze(t, former)
	s.awaitCheckpoint(1, talking)
	call[0].Media.Reach(call[1].Media)
	call[0].Hangup()
	call[1].Serve("BYE")
	awaitNoRecord(t, s.store)

	signal(t, former, syscall.SIGCONT)
	awaitMetric(t, former, "mcptt_calls", 0)
	awaitNoRecord(t, s.store)
	undisturbed(t, ann, ben)
	call = ben.Call(rig.Crew, ann)
	call[0].Media.Press().Reach(call[1].Media)
}

func TestACallerIsNotJoinedToAFormerOwnersCall(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, time.Minute)
	call := s.signOn("ann", "udp", 0).Call(rig.Crew, s.signOn("ben", "tcp", 1))
	call[0].Media.Press().Reach(call[1].Media)
	s.awaitCheckpoint(0, talking)
	cleo, former := s.signOn("cleo", "tcp", 1), s.Controlling[s.Owner(t)]
	partner, media := handset.Dial(t, "tcp", former.Address(t, "network")), handset.NewMedia(t)
	partner.Unread()
	freeze(t, former)
	s.awaitCheckpoint(1, talking)

	invite := partner.Send(partner.Originate(cleo.User, rig.Crew, media))
	signal(t, former, syscall.SIGCONT)
	partner.Establish(invite, media)
	call[0].Media.Reach(media)
}
