package temporary

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMergeKeepsTheTalkerTheQueueAndEveryMember_10_1_1_5_2_3(t *testing.T) {
	s := newFleet().start(t)
	dora, sam := s.person("dora"), s.person("sam")
	nia, ned, noor := s.person("nia", rig.Queueing), s.person("ned", rig.Queueing), s.person("noor", rig.Queueing)
	nia.calls(north, client.CallOptions{RequestFloor: true}, ned, noor)
	first := noor.pressLater()
	noor.queuedAt(1)
	second := ned.pressLater()
	ned.queuedAt(2)

	placed := make(chan error, 1)
	go func() {
		_, err := dora.Call(t.Context(), incident, client.CallOptions{RequestFloor: true})
		placed <- err
	}()
	pace := time.NewTicker(client.FrameDuration)
	defer pace.Stop()
	for len(placed) == 0 { // she never has to stop
		rig.Say(t, nia.call, rig.Frames('m', 1))
		<-pace.C
	}
	rig.Must(t, <-placed)
	connected(dora, sam)
	merged(nia, ned, noor)
	everybody := crowd{dora, sam, nia, ned, noor}
	everybody.reaches(nia, 'n')
	everybody.hears(nia, 'o')
	nia.call.Release()
	first()
	everybody.hears(noor, 'p')
	noor.call.Release()
	second()
	everybody.hears(ned, 'q')
	everybody.stayed()
	rig.Equal(t, "revocations", len(rig.Taken[client.FloorRevoked](nia.Member)), 0)

	for _, p := range everybody[1:] {
		p.hangUp()
	}
	rig.Next[client.Ended](t, dora.Member)
	s.awaitIdle()
}

func TestMergeOfARunningChat_10_1_2_5_1_3(t *testing.T) {
	f := newFleet()
	f.group(north).Chat, f.group(south).Chat = true, true
	s := f.start(t)
	dora, nia, ned, sam, sue := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam"), s.person("sue")
	for p, group := range map[*person]string{nia: north, ned: north, sam: south} {
		p.calls(group, client.CallOptions{Chat: true})
	}
	nia.press()
	dora.calls(incident, client.CallOptions{})
	merged(nia, ned, sam)
	everybody := crowd{dora, nia, ned, sam}
	everybody.hears(nia, 'n')
	nia.call.Release()
	rig.AwaitFloor(t, false, everybody.but(nia)...)
	everybody.takeTurns()
	append(everybody, sue).stayed()
}

func TestOfTwoTalkersTheHigherPriorityGoesOn_10_1_1_5_2_3(t *testing.T) {
	f := newFleet()
	f.member(south, "sam").Priority = 2
	s := f.start(t)
	dora, nia, ned, sam, sue := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam"), s.person("sue")
	nia.calls(north, client.CallOptions{RequestFloor: true}, ned)
	sam.calls(south, client.CallOptions{RequestFloor: true}, sue)
	dora.calls(incident, client.CallOptions{})
	rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, nia.Member).Cause, 4)
	everybody := crowd{dora, nia, ned, sam, sue}
	everybody.hears(sam, 's')
	rig.Equal(t, "sam's revocations", len(rig.Taken[client.FloorRevoked](sam.Member)), 0)
	sam.call.Release()
	rig.AwaitFloor(t, false, everybody.but(sam)...)
	everybody.takeTurns()
	everybody.stayed()
}

func TestUserInTwoMergedCallsKeepsOne_10_1_1_5_2_3(t *testing.T) {
	for name, talksIn := range map[string]int{"silent": -1, "talking in the first": 0, "talking in the second": 1} {
		t.Run(name, func(t *testing.T) {
			s := newFleet().start(t)
			dora, nia, sam, both := s.person("dora"), s.person("nia"), s.person("sam"), s.person("both")
			nia.calls(north, client.CallOptions{}, both)
			calls := []*client.Call{both.call}
			sam.calls(south, client.CallOptions{}, both)
			if calls = append(calls, both.call); talksIn >= 0 {
				rig.Must(t, calls[talksIn].Press(rig.Context(t)))
			}
			dora.calls(incident, client.CallOptions{})
			if rig.Next[client.Ended](t, both.Member).Call == both.call {
				both.call = calls[0]
			}
			everybody := crowd{dora, nia, sam, both}
			if talksIn >= 0 {
				rig.Equal(t, "the call that is kept", both.call.Group(), calls[talksIn].Group())
				everybody.hears(both, 'b')
				both.call.Release()
				rig.AwaitFloor(t, false, everybody.but(both)...)
			}
			everybody.takeTurns()
			everybody.stayed()
		})
	}
}

func TestMemberOfARunningCallMergesIt_10_1_1_5_2_3(t *testing.T) {
	s := newFleet().start(t)
	nia, ned, sam := s.person("nia"), s.person("ned"), s.person("sam")
	nia.calls(north, client.CallOptions{}, ned)
	earlier := nia.call
	nia.calls(incident, client.CallOptions{}, sam)
	rig.Equal(t, "the call that ends", rig.Next[client.Ended](t, nia.Member).Call, earlier)
	merged(ned)
	crowd{nia, ned, sam}.takeTurns()
	crowd{nia, ned, sam}.stayed()
}

func TestWatchersFromBeforeAndAfterAMergeSeeEverybody_10_1_3_5(t *testing.T) {
	s := newFleet().start(t)
	dora, nia, ned, sam, both := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam"), s.person("both")
	nia.calls(north, client.CallOptions{}, ned, both)
	nia.watch()
	nia.sees("both ned nia")
	dora.calls(incident, client.CallOptions{}, sam)
	merged(ned)
	watchers := crowd{nia, ned, sam, dora}
	for _, p := range watchers[1:] {
		p.watch()
	}
	for _, p := range watchers {
		p.sees("both dora ned nia sam")
	}
	s.person("sue")
	both.hangUp()
	for _, p := range watchers {
		p.sees("dora ned nia sam sue")
	}
}
