package temporary

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

// Clauses in this file are those of TS 24.380.

func TestOneQueueServesAllConstituents_6_5_4(t *testing.T) {
	f := newFleet()
	f.member(north, "noor").ReceiveOnly = true
	s := f.start(t)
	dora, nia, ned, sam := s.person("dora", rig.Queueing), s.person("nia", rig.Queueing), s.person("ned", rig.Queueing), s.person("sam", rig.Queueing)
	noor, sue := s.person("noor"), s.person("sue")
	dora.calls(incident, client.CallOptions{}, nia, ned, noor, sam, sue)
	everybody := crowd{dora, nia, ned, noor, sam, sue}
	noor.denied(5)
	nia.press()
	sue.denied(1)
	waiting := crowd{ned, sam, dora}
	var granted []func()
	for i, p := range waiting {
		granted = append(granted, p.pressLater())
		p.queuedAt(i + 1)
	}
	sam.call.AskQueuePosition()
	sam.queuedAt(2)
	everybody.hears(nia, 'n')
	nia.call.Release()
	for i, p := range waiting {
		granted[i]()
		everybody.hears(p, byte(i))
		p.call.Release()
	}
	rig.AwaitFloor(t, false, everybody.but(nil)...)
}

func TestLeavingGivesUpATurnOrAPlace_6_5_4(t *testing.T) {
	s := newFleet().start(t)
	dora, nia, ned, sam := s.person("dora"), s.person("nia"), s.person("ned", rig.Queueing), s.person("sam", rig.Queueing)
	dora.calls(incident, client.CallOptions{}, nia, ned, sam)
	nia.press()
	ned.pressLater()
	ned.queuedAt(1)
	granted := sam.pressLater()
	sam.queuedAt(2)
	ned.hangUp()
	sam.queuedAt(1)
	nia.hangUp()
	granted()
	crowd{dora, sam}.hears(sam, 's')
}

func TestHigherPriorityPreemptsAcrossAndWithinConstituents_6_3_4_4(t *testing.T) {
	f := newFleet()
	f.member(north, "nia").Priority, f.member(south, "sam").Priority, f.member(south, "sue").Priority, f.member(incident, "dora").Priority = 20, 30, 40, 25
	s := f.start(t, "--preempt-from", "10")
	dora, nia, sam, sue := s.person("dora"), s.person("nia"), s.person("sam"), s.person("sue")
	dora.calls(incident, client.CallOptions{}, nia, sam, sue)
	everybody := crowd{nia, dora, sam, sue}
	for i, p := range everybody {
		p.press()
		if i > 0 {
			rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, everybody[i-1].Member).Cause, 4)
		}
		everybody.hears(p, byte(i))
	}
	nia.denied(1)
}

func TestTalkerBehindAConstituentIsRevokedForTalkingTooLong_6_3_4_4(t *testing.T) {
	f := newFleet()
	f.Floor.T2 = time.Second
	s := f.start(t)
	dora, nia, ned := s.person("dora"), s.person("nia"), s.person("ned")
	dora.calls(incident, client.CallOptions{}, nia, ned)
	nia.press()
	crowd{dora, nia, ned}.hears(nia, 'n')
	rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, nia.Member).Cause, 2)
	rig.AwaitFloor(t, false, dora.Member, ned.Member)
}

func TestSeveralTalkInAMultiTalkerTemporaryGroup_6_3_4_4(t *testing.T) {
	f := newFleet()
	f.group(incident).MaxTalkers = 3
	f.member(north, "nia").MultiTalker, f.member(north, "ned").MultiTalker, f.member(south, "sam").MultiTalker = true, true, true
	s := f.start(t)
	dora, nia, ned, noor, sam := s.person("dora"), s.person("nia"), s.person("ned"), s.person("noor"), s.person("sam")
	dora.calls(incident, client.CallOptions{}, nia, ned, noor, sam)
	everybody, talkers := crowd{dora, nia, ned, noor, sam}, crowd{nia, ned, sam}
	for _, p := range talkers {
		p.press()
		noor.denied(1) // she may talk only alone
	}
	for i, p := range talkers {
		everybody.stillHears(p, byte(i))
	}
	nia.call.Release()
	everybody.stillHears(ned, 'n')
	ned.call.Release()
	sam.call.Release()
	rig.AwaitFloor(t, false, everybody.but(nil)...)
}
