package floor

import (
	"reflect"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

func resumesFrom(st Standing) serverEvent {
	return func(s *Server, now time.Time) []Action {
		return s.Resume(now, []Participant{participant(1), participant(2)}, st)
	}
}

func TestResume(t *testing.T) {
	const taken = "Forward{1}; all-1: Taken u1"
	playAll(t, map[string][]serverStep{
		"the talker keeps the floor": {
			{0, resumesFrom(Standing{Turns: []TurnStanding{{Talker: 1}}}), taken + "; 1: Granted 6s p0"}, {1, requests(2), "2: Deny 1"}, {2, releases(1), freed},
		},
		"T1 starts afresh": {{1000, resumesFrom(Standing{Turns: []TurnStanding{{Talker: 1}}}), taken + "; 1: Granted 6s p0"}, {5000, nil, freed}},
		"T2 runs on": {
			{0, resumesFrom(Standing{Turns: []TurnStanding{{Talker: 1, T2: at(2500)}}}), taken + "; 1: Granted 3s p0"}, {100, speaks(1), ""}, {2500, nil, "1: Revoke 2"},
		},
		"T3 runs on": {
			{0, resumesFrom(Standing{Turns: []TurnStanding{{Talker: 1, Revoked: floormsg.RevokeCause(2), T3: at(700)}}}), taken + "; 1: Revoke 2"}, {700, nil, freed},
		},
		"T4 runs on": {
			{0, resumesFrom(Standing{T4: at(9000)}), "all: Idle"}, {1000, nil, "all: Idle"}, {9000, nil, "Inactive{}"},
		},
		"a T4 that expired meanwhile leaves time to ask": {
			{500, resumesFrom(Standing{T4: at(0)}), "all: Idle"}, {1500, nil, "all: Idle"}, {4500, nil, "Inactive{}"},
		},
		"the talker has left": {{0, resumesFrom(Standing{Turns: []TurnStanding{{Talker: 7, T2: at(1)}}}), "all: Idle"}, {10, requests(2), grant2}},
	})
}

func TestAResumedServerStandsAsTheFormerDid(t *testing.T) {
	former := NewServer(testTimers(), Policy{}, 1)
	for i, step := range revokedCall() {
		if step.event == nil {
			step.event = (*Server).Tick
		}
		step.event(former, at(step.ms))
		next := NewServer(testTimers(), Policy{}, 2)
		resumesFrom(former.Standing())(next, at(step.ms+100))
		if got, want := next.Standing(), former.Standing(); !reflect.DeepEqual(got, want) {
			t.Errorf("after step %d: got %+v, want %+v", i, got, want)
		}
	}
}
