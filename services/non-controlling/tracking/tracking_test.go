package tracking

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	salt     = 0x100
	listener = 9 // may only receive
)

func at(ms int) time.Time { return time.Unix(1_000_000, 0).Add(time.Duration(ms) * time.Millisecond) }

func userOf(id floor.ParticipantID) ident.User { return ident.User(fmt.Sprint("u", id)) }

func memberOf(id floor.ParticipantID) Member {
	return Member{Participant: floor.Participant{ID: id, User: userOf(id), MaxPriority: 5, Queueing: true, ReceiveOnly: id == listener}}
}

func describeMessage(m floormsg.Message) string {
	s := strings.TrimPrefix(m.Type.String(), "Floor ")
	add := func(present bool, text string) {
		if present {
			s += " " + text
		}
	}
	add(m.AckWanted, "with ack")
	add(m.Priority.Present, fmt.Sprint("p", m.Priority.Value))
	add(m.DenyCause != 0, fmt.Sprintf("%d", m.DenyCause))
	add(m.RevokeCause != 0, fmt.Sprintf("%d", m.RevokeCause))
	add(m.GrantedParty != "", string(m.GrantedParty))
	add(m.User != "", string(m.User))
	add(m.Source.Present, fmt.Sprintf("from %d", m.Source.Value))
	add(m.Sequence.Present, fmt.Sprint("#", m.Sequence.Value))
	add(len(m.Track.References) > 0, fmt.Sprintf("%x", m.Track.References))
	return s
}

func describe(actions []floor.Action) string {
	var parts []string
	for _, action := range actions {
		switch a := action.(type) {
		case floor.Send:
			parts = append(parts, strings.Replace(fmt.Sprint(a.To), fmt.Sprint(Upstream), "up", 1)+": "+describeMessage(a.Message))
		case floor.Broadcast:
			parts = append(parts, strings.TrimSuffix(fmt.Sprint("all-", a.Except), "-0")+": "+describeMessage(a.Message))
		case floor.Forward:
			parts = append(parts, fmt.Sprint("Forward", a.From))
		}
	}
	return strings.Join(parts, "; ")
}

type event func(*Router, time.Time) []floor.Action

type step struct {
	ms    int
	event event
	want  string
}

func joins(id floor.ParticipantID) event {
	return func(r *Router, _ time.Time) []floor.Action { return r.Join(memberOf(id)) }
}

func leaves(id floor.ParticipantID) event {
	return func(r *Router, now time.Time) []floor.Action { return r.Leave(now, id) }
}

func speaks(id floor.ParticipantID) event {
	return func(r *Router, now time.Time) []floor.Action { return r.Voice(now, id) }
}

func sends(id floor.ParticipantID, kind floormsg.Type) event {
	return func(r *Router, now time.Time) []floor.Action {
		return r.FromMember(now, id, floormsg.Message{Type: kind, Priority: floormsg.Some[uint8](7), User: "forged", Track: floormsg.TrackInfo{References: []uint32{1}}})
	}
}

// down is a message from the controlling function, for one member or with 0 for all.
func down(id floor.ParticipantID, m floormsg.Message) event {
	if id != 0 {
		m.Track.References = []uint32{uint32(id) ^ salt}
	}
	return func(r *Router, now time.Time) []floor.Action { return r.FromUpstream(now, m) }
}

func told(id floor.ParticipantID, kind floormsg.Type) event {
	return down(id, floormsg.Message{Type: kind})
}

func taken(by ident.User) event {
	return down(0, floormsg.Message{Type: floormsg.Taken, GrantedParty: by})
}

// switches is Initialise with 1 talking, and 3 and 2 waiting. The requests for the INFO are shown as sent to 0.
func switches(r *Router, _ time.Time) []floor.Action {
	requests, actions := r.Initialise(floor.Standing{
		Turns: []floor.TurnStanding{{Talker: 1, Priority: 4}}, Queue: []floor.QueueStanding{{ID: 3, Priority: 2}, {ID: 2, Priority: 1}},
	})
	for _, request := range requests {
		actions = append(actions, floor.Send{Message: request})
	}
	return actions
}

func playAll(t *testing.T, opening []step, scripts map[string][]step) {
	t.Helper()
	for name, steps := range scripts {
		t.Run(name, func(t *testing.T) {
			r := New(salt, 77)
			for _, id := range []floor.ParticipantID{1, 2, 3, listener} {
				r.Join(memberOf(id))
			}
			for i, step := range append(opening[:len(opening):len(opening)], steps...) {
				if got := describe(step.event(r, at(step.ms))); got != step.want {
					t.Fatalf("step %d at %d ms: got %q, want %q", i-len(opening), step.ms, got, step.want)
				}
			}
		})
	}
}

func TestRouting_6_5_4(t *testing.T) {
	granted := step{0, told(1, floormsg.Granted), "Forward[1]; 1: Granted; all-1: Taken u1 #1"}
	asks := step{0, sends(1, floormsg.Request), "up: Request p5 u1 [101]"}
	playAll(t, []step{{0, (*Router).Finalise, ""}}, map[string][]step{
		"a turn": {asks, granted, {1, speaks(1), ""}, {2, told(1, floormsg.Granted), "1: Granted"},
			{3, sends(1, floormsg.Release), "Forward[]; up: Release u1 [101]"}, {4, told(0, floormsg.Idle), "all: Idle #2"}},
		"the next is of this group":    {granted, {1, told(2, floormsg.Granted), "Forward[]; Forward[2]; 2: Granted; all-2: Taken u2 #2"}},
		"the next is of another":       {granted, {1, taken("far"), "Forward[]; all: Taken far #2"}},
		"Floor Taken names our talker": {granted, {1, taken("u1"), "all-1: Taken u1 #2"}},
		"a revoked talker has its grace": {granted, {1, down(1, floormsg.Message{Type: floormsg.Revoke, RevokeCause: 2}), "1: Revoke 2"},
			{2000, speaks(1), ""}, {3000, told(0, floormsg.Idle), "Forward[]; all: Idle #2"}},
		"voice without the floor": {granted, {1, speaks(2), "2: Revoke 3"}, {1000, taken("far"), "Forward[]; all: Taken far #2"},
			{1299, speaks(1), ""}, {1301, speaks(1), "1: Revoke 3"}},
		"a listener is denied here": {{0, sends(listener, floormsg.Request), "9: Deny 5"}},
		"queue position":            {{0, sends(2, floormsg.QueuePositionRequest), "up: Queue Position Request u2 [102]"}, {1, told(2, floormsg.QueuePositionInfo), "2: Queue Position Info"}},
		"a member cannot grant":     {{0, sends(1, floormsg.Granted), ""}, {0, sends(4, floormsg.Request), ""}},
		"a latecomer":               {{0, joins(4), ""}, granted, {1, joins(5), "5: Taken u1 #2"}, {2, joins(5), ""}},
		"the talker leaves":         {granted, {1, leaves(1), "up: Release u1 [101]; Forward[]"}},
		"one who waits leaves":      {asks, {1, leaves(1), "up: Release u1 [101]"}, {2, told(1, floormsg.Granted), "up: Release [101]"}},
		"the floor returns from one who has left": {granted, {1, leaves(2), ""}, {2, told(2, floormsg.Granted), "up: Release [102]"},
			{3, told(1, floormsg.Granted), "1: Granted; all-1: Taken u1 #2"}},
		"one who was denied leaves":   {asks, {1, told(1, floormsg.Deny), "1: Deny"}, {2, leaves(1), ""}},
		"a message for all is acked":  {{0, down(0, floormsg.Message{Type: floormsg.Idle, AckWanted: true}), "up: Ack from 3; all: Idle #1"}},
		"a member acks its own, once": {{0, down(1, floormsg.Message{Type: floormsg.Deny, AckWanted: true}), "1: Deny with ack"}, {1, sends(1, floormsg.Ack), "up: Ack u1 [101]"}, {2, sends(1, floormsg.Ack), ""}},
	})
}

func TestSwitchInTwoSteps_6_5_2_3(t *testing.T) {
	finalised := step{1, (*Router).Finalise, "up: Request p2 u3 [103]; up: Request p1 u2 [102]"}
	playAll(t, []step{{0, switches, "Forward[1]; 0: Request p4 u1 [101]"}}, map[string][]step{
		"the talker goes on": {finalised, {2, told(0, floormsg.Idle), ""}, {3, told(1, floormsg.Granted), "1: Granted; all-1: Taken u1 #1"}, {4, (*Router).Expire, ""}},
		"another goes on": {finalised, {2, taken("far"), "Forward[]; all-1: Taken far #1"}, {1000, speaks(1), ""},
			{1001, told(1, floormsg.Revoke), "1: Revoke 4"}},
		"a denial revokes":         {finalised, {2, told(1, floormsg.Deny), "Forward[]; 1: Revoke 4"}},
		"no word comes":            {finalised, {3000, (*Router).Expire, "Forward[]; 1: Revoke 255"}},
		"one gives up its place":   {{0, sends(3, floormsg.Release), ""}, {1, (*Router).Finalise, "up: Request p1 u2 [102]; up: Release u3 [103]"}},
		"one who waits has left":   {{0, leaves(3), ""}, {1, (*Router).Finalise, "up: Request p1 u2 [102]"}},
		"a repeat keeps its place": {{0, sends(3, floormsg.Request), ""}, {1, (*Router).Finalise, "up: Request p5 u3 [103]; up: Request p1 u2 [102]"}},
		"the floor was idle, and the talker stops": {finalised, {2, told(0, floormsg.Idle), ""},
			{3, sends(1, floormsg.Release), "Forward[]; up: Release u1 [101]; all: Idle #1"}},
		"the floor was idle, and no word comes": {finalised, {2, told(0, floormsg.Idle), ""}, {3000, (*Router).Expire, "Forward[]; 1: Revoke 255; all: Idle #1"}},
	})
}

func TestResumingAsksHowTheFloorStands(t *testing.T) {
	resumes := func(r *Router, now time.Time) []floor.Action {
		return r.Resume(now, floor.Standing{Turns: []floor.TurnStanding{{Talker: 1}, {Talker: 4}}})
	}
	playAll(t, []step{{0, resumes, "Forward[1]; up: Release"}}, map[string][]step{
		"it still talks":           {{1, speaks(2), ""}, {2, taken("u1"), "all-1: Taken u1 #1"}},
		"it has stopped":           {{1, told(0, floormsg.Idle), "Forward[]; all: Idle #1"}},
		"another has been granted": {{1, told(2, floormsg.Granted), "Forward[]; Forward[2]; 2: Granted; all-2: Taken u2 #1"}, {1, taken("u2"), "all-2: Taken u2 #2"}},
	})
}
