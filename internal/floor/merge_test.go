package floor

import (
	"fmt"
	"testing"
	"time"
)

func introduced(id ParticipantID, adjust ...func(*Participant)) serverEvent {
	p := participant(id)
	for _, f := range adjust {
		f(&p)
	}
	return func(s *Server, now time.Time) []Action { return s.Introduce(now, p) }
}

func carried(id ParticipantID, priority uint8) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Carry(now, id, priority) }
}

func TestCarryingATalkerIntoAMergedCall(t *testing.T) {
	const grant4 = "Forward{4}; 4: Granted 6s p3; all-4: Taken u4"
	playAll(t, map[string][]serverStep{
		"a free floor, and Floor Granted is repeated": idleCall([]serverStep{{0, introduced(4), ""}, {0, carried(4, 3), grant4}, {1000, nil, "4: Granted 6s p3"}}...),
		"the priority is capped":                      idleCall([]serverStep{{0, introduced(4), ""}, {0, carried(4, 200), "Forward{4}; 4: Granted 6s p5; all-4: Taken u4"}}...),
		"twice":                                       idleCall([]serverStep{{0, introduced(4), ""}, {0, carried(4, 3), grant4}, {1, carried(4, 3), "4: Granted 6s p3"}}...),
		"somebody else talks":                         takenCall([]serverStep{{0, introduced(4), ""}, {0, carried(4, 5), "4: Revoke 4"}, {1, releases(4), "4: Taken u1"}}...),
		"it may only receive":                         idleCall([]serverStep{{0, introduced(listener), ""}, {0, carried(listener, 0), "9: Revoke 4"}}...),
		"nobody":                                      idleCall(serverStep{0, carried(4, 3), ""}),
		"introduced again, it keeps its turn":         takenCall([]serverStep{{0, introduced(1), ""}, {1, releases(1), freed}}...),
	})
}

func TestSeveralAreCarriedWhileThereIsRoom(t *testing.T) {
	several := func(p *Participant) { p.MultiTalker = true }
	playOn(t, NewServer(testTimers(), Policy{MaxTalkers: 2}, 77), []serverStep{
		{0, introduced(1, several), ""}, {0, introduced(2, several), ""}, {0, introduced(3, several), ""},
		{0, carried(1, 0), grant1},
		{0, carried(2, 0), "Forward{1 2}; 2: Granted 6s p0; all: Taken u2 [u1 u2]"},
		{0, carried(3, 0), "3: Revoke 4"},
	})
}

func TestEngagedAreThoseWhoTalkOrWait(t *testing.T) {
	s := NewServer(testTimers(), Policy{QueueDepth: 1, PreemptFrom: 255}, 77)
	for id := range ParticipantID(3) {
		introduced(id+1, func(p *Participant) { p.Queueing = true })(s, at(0))
	}
	for i, step := range []struct {
		event serverEvent
		want  string
	}{
		{requests(1), "true false false"}, {requests(2), "true true false"}, {requests(3), "true true false"},
		{releases(1), "false true false"}, {leaves(2), "false false false"},
	} {
		step.event(s, at(i))
		if got := fmt.Sprint(s.Engaged(1), s.Engaged(2), s.Engaged(3)); got != step.want {
			t.Fatalf("step %d: got %s, want %s", i, got, step.want)
		}
	}
}
