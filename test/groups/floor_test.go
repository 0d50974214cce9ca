package groups

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// gather connects clients that can queue.
func (s system) gather(names ...string) (members []*rig.Member, calls []*client.Call) {
	for _, name := range names {
		members = append(members, s.client(name, rig.Queueing))
	}
	return members, rig.Connect(s.t, members...)
}

// press holds the button down, and gives the outcome later.
func press(t *testing.T, call *client.Call) <-chan error {
	outcome := make(chan error, 1)
	go func(ctx context.Context) { outcome <- call.Press(ctx) }(rig.Context(t))
	return outcome
}

// reaches waits until the member is told that place in the queue.
func reaches(t *testing.T, m *rig.Member, position int) {
	t.Helper()
	for got := 0; got != position; {
		got = rig.Next[client.FloorQueued](t, m).Position
	}
}

func TestQueueIsServedByPriorityAndThenInOrder_TS24380_6_3_5_4(t *testing.T) {
	f := crewOf("ann", "first", "second", "high", "extra", "plain")
	f.Floor.QueueDepth, f.member("high").Priority = 3, 5
	s := f.start(t, "--preempt-from", "6")
	m, calls := s.gather("ann", "first", "second", "high", "extra")
	plain := rig.Connected(t, s.client("plain"))
	rig.Must(t, calls[0].Press(rig.Context(t)))
	rig.Denied(t, plain, 1)
	outcomes := map[int]<-chan error{}
	for i, position := range []int{1, 2, 1} {
		outcomes[i+1] = press(t, calls[i+1])
		rig.Equal(t, "position", rig.Next[client.FloorQueued](t, m[i+1]).Position, position)
	}
	reaches(t, m[1], 2)
	reaches(t, m[2], 3)
	rig.Denied(t, calls[4], 7)
	calls[2].AskQueuePosition()
	reaches(t, m[2], 3)
	rig.Equal(t, "revocations", len(rig.Taken[client.FloorRevoked](m[0])), 0)

	talker := 0
	for _, next := range []int{3, 1, 2} {
		calls[talker].Release()
		rig.Must(t, <-outcomes[next])
		talker = next
		rig.Say(t, calls[talker], rig.Frames(byte(talker), 5))
		rig.Hear(t, rig.Frames(byte(talker), 5), m[4])
	}
}

func TestQueueClosesUpBehindThoseWhoGiveUpOrLeave_TS24380_6_3_5_4(t *testing.T) {
	s := crewOf("ann", "ben", "cleo", "dan").start(t)
	m, calls := s.gather("ann", "ben", "cleo", "dan")
	rig.Must(t, calls[0].Press(rig.Context(t)))
	var last <-chan error
	for i := 1; i < 4; i++ {
		last = press(t, calls[i])
		reaches(t, m[i], i)
	}
	calls[1].Release()
	reaches(t, m[3], 2)
	s.hangUp(calls[2])
	reaches(t, m[3], 1)
	s.hangUp(calls[0])
	rig.Must(t, <-last)
}

func TestPreemptedTalkerIsHeardThroughItsGrace_TS24380_6_3_4_4(t *testing.T) {
	f := crewOf("ann", "chief")
	f.Floor.T3, f.Floor.T8, f.member("chief").Priority = 2*time.Second, 200*time.Millisecond, 200
	s := f.start(t, "--preempt-from", "200")
	ann, chief := s.handset("ann"), s.client("chief")
	talker, call := ann.Call(crew)[0].Media, rig.Connected(t, chief)
	talker.Press()
	call.SetFloorPriority(5)
	rig.Denied(t, call, 1)
	call.SetFloorPriority(255)
	began, outcome := time.Now(), press(t, call)
	for range 2 { // T8 repeats it
		rig.Equal(t, "cause", decode(t, talker.AwaitFloor(handset.FloorRevoke)).RevokeCause, floormsg.RevokePreempted)
	}
	talker.Speak()
	rig.Next[client.Voice](t, chief)
	rig.Must(t, <-outcome)
	rig.NotBefore(t, began, f.Floor.T3)
	rig.Holds(t, string(talker.AwaitFloor(handset.FloorTaken)), rig.ID("chief"))
}

func TestTalkTimeLimitPassesTheFloorToTheQueue_TS24380_6_3_4_4(t *testing.T) {
	f := crewOf("ann", "ben")
	f.Floor.T2 = time.Second
	s := f.start(t)
	m, calls := s.gather("ann", "ben")
	rig.Must(t, calls[0].Press(rig.Context(t)))
	rig.Equal(t, "limit", rig.Next[client.FloorGranted](t, m[0]).Limit, time.Second)
	outcome := press(t, calls[1])
	reaches(t, m[1], 1)
	began := time.Now()
	rig.Say(t, calls[0], rig.Frames(1, 1))
	rig.Equal(t, "cause", rig.Next[client.FloorRevoked](t, m[0]).Cause, 2)
	rig.NotBefore(t, began, time.Second)
	rig.Must(t, <-outcome)
}

func TestAudioCutInTakesTheFloorWithoutGraceOrQueue_TS24380_6_3_4_4(t *testing.T) {
	f := crewOf("ann", "ben")
	f.group.AudioCutIn, f.Floor.T3, f.member("ann").Priority = true, time.Minute, 5
	s := f.start(t)
	ann, ben := s.handset("ann"), s.client("ben", rig.Queueing)
	talker, call := ann.Call(crew)[0].Media, rig.Connected(t, ben)
	talker.Press().Speak()
	rig.Next[client.FloorTaken](t, ben) // one that crossed the request would count as its denial
	rig.Next[client.Voice](t, ben)
	rig.Must(t, call.Press(rig.Context(t)))
	rig.Equal(t, "cause", decode(t, talker.AwaitFloor(handset.FloorRevoke)).RevokeCause, floormsg.RevokePreempted)
	rig.Equal(t, "times queued", len(rig.Taken[client.FloorQueued](ben)), 0)
	rig.Say(t, call, rig.Frames(1, 5))
	rig.Equal(t, "frames", len(hear(talker, rig.Frames(1, 5))), 5)
}

func TestSeveralTalkersAreAllHeardUpToTheLimit_TS24380_6_3_4_4(t *testing.T) {
	f := crewOf("ann", "ben", "cleo")
	f.group.MaxTalkers = 2
	for i := range f.group.Members {
		f.group.Members[i].MultiTalker = true
	}
	s := f.start(t)
	m, calls := s.gather("ann", "ben", "cleo")
	rig.Must(t, calls[0].Press(rig.Context(t)))
	rig.Must(t, calls[1].Press(rig.Context(t)))
	for talkers := []string(nil); !slices.Equal(talkers, []string{rig.ID("ann"), rig.ID("ben")}); {
		talkers = rig.Next[client.FloorTaken](t, m[2]).Talkers()
	}
	third := press(t, calls[2])
	reaches(t, m[2], 1)
	sources := map[uint32]bool{}
	for i := range 4 {
		rig.Say(t, calls[i%2], rig.Frames(byte(i), 6))
		rig.Hear(t, rig.Frames(byte(i), 6), m[1-i%2])
		rig.Hear(t, rig.Frames(byte(i), 5), m[2])
		sources[rig.Next[client.Voice](t, m[2]).SSRC] = true
	}
	rig.Equal(t, "sources", len(sources), 2)
	calls[0].Release()
	rig.Must(t, <-third)
	rig.Say(t, calls[1], rig.Frames(9, 5))
	rig.Hear(t, rig.Frames(9, 5), m[0], m[2])
}

func decode(t *testing.T, datagram []byte) floormsg.Message {
	t.Helper()
	messages, err := floormsg.Decode(datagram)
	rig.Must(t, err)
	return messages[0]
}

func TestFloorIndicatorTellsTheKindOfCall_TS24380_8_2_3_15(t *testing.T) {
	for name, c := range map[string]struct {
		broadcast, cutIn bool
		talkers          uint16
		bits             string
	}{
		"normal": {bits: "8400"}, "broadcast": {broadcast: true, bits: "4400"},
		"multi-talker": {talkers: 2, bits: "8480"}, "audio cut-in": {cutIn: true, bits: "8000"},
	} {
		t.Run(name, func(t *testing.T) {
			f := crewOf("ann", "ben")
			f.group.MaxTalkers, f.group.AudioCutIn = c.talkers, c.cutIn
			s := f.start(t)
			ann, ben := s.client("ann"), s.handset("ben")
			call := s.call(ann, client.CallOptions{Broadcast: c.broadcast, RequestFloor: true})
			listener := ben.Answer().Media
			rig.Holds(t, fmt.Sprintf("%x", listener.AwaitFloor(handset.FloorTaken)), "0d02"+c.bits)
			call.Release()
			rig.Holds(t, fmt.Sprintf("%x", listener.AwaitFloor(handset.FloorIdle)), "0d02"+c.bits)
		})
	}
}

func TestRepeatsFollowTheServiceConfiguration_TS24380_11(t *testing.T) {
	f := crewOf("ann", "ben")
	f.Floor.T7, f.Floor.C7, f.Floor.T20, f.Floor.C20 = 20*time.Millisecond, 15, 20*time.Millisecond, 6
	s := f.start(t)
	ann, ben, media := s.client("ann"), s.handset("ben"), handset.NewMedia(t)
	call := s.call(ann, client.CallOptions{RequestFloor: true})
	invite := ben.Expect("INVITE")
	ben.Accept(invite, ben.OK(invite, media).Replace("mc_priority=1", "mc_queueing"), media)
	media.AwaitFloor(handset.FloorTaken)
	media.SendFloor(handset.FloorRequest)
	media.AwaitFloor(handset.FloorQueuePosition)
	call.Release()
	for range f.Floor.C20 { // more than the default, as is C7
		media.AwaitFloor(handset.FloorGranted)
	}
	media.SendFloor(handset.FloorRelease)
	for range f.Floor.C7 {
		media.AwaitFloor(handset.FloorIdle)
	}
}
