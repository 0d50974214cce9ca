package floor

import (
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// full has negotiated everything, and the given changes.
func full(id ParticipantID, changes ...func(*Participant)) Participant {
	p := participant(id)
	p.Queueing, p.MultiTalker, p.Originator = true, true, id == 1
	for _, change := range changes {
		change(&p)
	}
	return p
}

func emergency(p *Participant) { p.Class = Emergency }
func noQueue(p *Participant)   { p.Queueing = false }
func solo(p *Participant)      { p.MultiTalker = false }
func muted(p *Participant)     { p.ReceiveOnly = true }

func becomes(id ParticipantID, changes ...func(*Participant)) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Update(now, full(id, changes...)) }
}

func enters(id ParticipantID, changes ...func(*Participant)) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Join(now, full(id, changes...), ImplicitRequest) }
}

func upgrades(id ParticipantID) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Request(now, id, ImplicitRequest) }
}

func asks(id ParticipantID, priority uint8) serverEvent { return sends(id, withPriority(priority)) }

// resumes replaces the server by one with only the given participants.
func resumes(ids ...ParticipantID) serverEvent {
	return func(s *Server, now time.Time) []Action {
		var ps []Participant
		for _, id := range ids {
			ps = append(ps, full(id))
		}
		st := s.Standing()
		*s = *NewServer(s.timers, s.policy, 78)
		return s.Resume(now, ps, st)
	}
}

// playPolicy plays each script in a call of four, in which 1 talks.
func playPolicy(t *testing.T, policy Policy, scripts map[string][]serverStep) {
	t.Helper()
	for name, steps := range scripts {
		t.Run(name, func(t *testing.T) {
			s := NewServer(testTimers(), policy, 77)
			for id := ParticipantID(1); id <= 4; id++ {
				s.Join(at(0), full(id), Plain)
			}
			playOn(t, s, slices.Concat([]serverStep{{0, requests(1), grant1}}, steps))
		})
	}
}

const place = ": Queue Position Info "

func TestQueueAndPreemption(t *testing.T) {
	two, three := serverStep{0, requests(2), "2" + place + "1"}, serverStep{0, requests(3), "3" + place + "2"}
	preempts := serverStep{0, asks(4, 4), "1: Revoke 4; 4" + place + "1"}
	const grant4 = "Forward{4}; 4: Granted 6s p4; all-4: Taken u4"
	playPolicy(t, Policy{QueueDepth: 2, PreemptFrom: 4}, map[string][]serverStep{
		"in turn":        {two, three, {1, releases(1), grant2 + "; 3" + place + "1"}},
		"by priority":    {two, {1, asks(3, 3), "3" + place + "1; 2" + place + "2"}},
		"asked again":    {two, three, two, {1, sends(3, message(floormsg.QueuePositionRequest)), three.want}},
		"full":           {two, three, {1, requests(4), "4: Deny 7"}},
		"not negotiated": {two, {1, becomes(2, noQueue), "2: Deny 1"}, {2, requests(2), "2: Deny 1"}},
		"withdrawn":      {two, three, {1, releases(2), "2: Taken u1; 3" + place + "1"}, {2, leaves(3), ""}, {3, releases(1), freed}},
		"left alone":     {two, {1, leaves(3), ""}, {1, leaves(4), ""}, {1, leaves(1), "2: Deny 3; " + freed}},
		"T20":            {two, {0, releases(1), grant2}, {1000, nil, "2: Granted 6s p0"}, {2000, nil, "2: Granted 6s p0"}, {4000, nil, freed}},
		"voice ends T20": {two, {0, releases(1), grant2}, {1, speaks(2), ""}, {4001, nil, freed}},
		"updated":        {two, three, {1, becomes(2), ""}, {2, becomes(3, emergency), "3" + place + "1; 2" + place + "2"}},
		"muted":          {two, {1, becomes(2, muted), "2: Deny 5"}, {2, becomes(1, muted), "1: Revoke 3"}},
		"capped offer":   {{0, becomes(2, func(p *Participant) { p.Priority = 200 }), ""}, {0, releases(1), freed}, {1, asks(2, 5), "Forward{2}; 2: Granted 6s p200; all-2: Taken u2"}},
		"grace":          {preempts, {1000, nil, "1: Revoke 4"}, {2000, nil, ""}, {3000, nil, grant4}},
		"one pre-emptor": {preempts, {1, asks(2, 5), "2" + place + "2"}, {2, releases(1), grant4 + "; 2" + place + "1"}},
		"past a full queue, without queueing": {
			two, three, {0, becomes(4, noQueue), ""}, {1, asks(4, 4), "1: Revoke 4; 2" + place + "2; 3" + place + "3"}, {2, asks(4, 4), ""},
		},
		"a class overtakes": {
			{0, becomes(4, noQueue), ""}, {0, asks(4, 4), "1: Revoke 4"}, {1, becomes(2, emergency), ""}, {2, upgrades(2), "4: Deny 1; 2" + place + "1"},
		},
		"a class is not pre-empted": {{0, becomes(1, emergency), ""}, {1, asks(2, 5), two.want}},
		"the talker upgrades":       {{1, upgrades(1), "1: Granted 6s p0"}},
		"it upgrades in its grace":  {preempts, {1, becomes(1, emergency), ""}, {2, upgrades(1), "Forward{1}; 1: Granted 6s p5; all-1: Taken u1"}},
		"strangers":                 {{1, becomes(7), ""}, {2, upgrades(7), ""}},
		"a joiner waits":            {{1, enters(5), "5" + place + "1; 5: Taken u1"}},
		"an emergency joiner":       {{1, enters(5, emergency), "1: Revoke 4; 5" + place + "1; 5: Taken u1"}},
		"resumed": {
			preempts, {0, requests(2), "2" + place + "2"},
			{500, resumes(1, 2, 4), "Forward{1}; all-1: Taken u1; 1: Revoke 4; 4" + place + "1; 2" + place + "2"},
			{1500, nil, "1: Revoke 4"}, {2500, nil, ""}, {3000, nil, grant4 + "; 2" + place + "1"},
		},
		"resumed without the talker": {two, {1, resumes(2, 3), grant2}},
	})
}

func TestCutInBroadcastAndDetails(t *testing.T) {
	playPolicy(t, Policy{AudioCutIn: true, QueueDepth: 2}, map[string][]serverStep{
		"cuts in":          {{1, requests(2), "1: Revoke 4; " + grant2}},
		"not on a class":   {{0, becomes(1, emergency), ""}, {1, requests(2), "2: Deny 1"}},
		"not if receiving": {{0, becomes(2, muted), ""}, {1, requests(2), "2: Deny 5"}},
	})
	playPolicy(t, Policy{Broadcast: true}, map[string][]serverStep{
		"broadcast": {{1, asks(2, 5), "2: Deny 5"}, {2, releases(1), freed}, {3, requests(2), "2: Deny 5"}},
	})
	located := floormsg.Message{Type: floormsg.Request, Location: floormsg.Some(floormsg.Location{Octets: "here"})}
	details := func(show bool, want string) map[string][]serverStep {
		named := func(p *Participant) { p.Alias, p.ShowLocation = "chief", show }
		return map[string][]serverStep{"details": {{0, releases(1), freed}, {0, becomes(2, named), ""}, {1, sends(2, located), grant2 + want}}}
	}
	playPolicy(t, Policy{Details: true}, details(true, " as chief at here"))
	playPolicy(t, Policy{Details: true}, details(false, " as chief"))
	playPolicy(t, Policy{}, details(true, ""))
}

func TestMultiTalker(t *testing.T) {
	second := serverStep{500, asks(2, 1), "Forward{1 2}; 2: Granted 6s p1; all: Taken u2 [u1 u2]"}
	playPolicy(t, Policy{QueueDepth: 2, MaxTalkers: 2}, map[string][]serverStep{
		"each its own T1": {second, {4000, nil, "Forward{2}; all-1: Release Multi Talker u1; 1: Taken u2"}, {4500, nil, freed}},
		"at the limit":    {second, {501, requests(3), "3" + place + "1"}},
		"the lowest goes": {second, {501, asks(3, 5), "1: Revoke 4; 3" + place + "1"}, {502, asks(4, 5), "2: Revoke 4; 4" + place + "2"}},
		"one talks alone": {{0, becomes(3, solo), ""}, {1, requests(3), "3" + place + "1"}, {2, requests(4), "4" + place + "2"}},
		"and ends all":    {second, {501, becomes(3, solo, emergency), ""}, {502, requests(3), "1: Revoke 4; 2: Revoke 4; 3" + place + "1"}},
		"resumed":         {second, {600, resumes(1, 2, 3), "Forward{1 2}; all: Taken u2 [u1 u2]; 1: Granted 6s p0; 2: Granted 6s p1"}},
	})
}

func TestIndicator(t *testing.T) {
	for _, c := range []struct {
		policy Policy
		class  Class
		want   floormsg.Indicator
	}{
		{Policy{QueueDepth: 1}, Normal, 0x8400}, {Policy{Broadcast: true}, Normal, 0x4000},
		{Policy{MaxTalkers: 2}, Emergency, 0x1080}, {Policy{AudioCutIn: true, QueueDepth: 1}, ImminentPeril, 0x0800},
	} {
		s := NewServer(Timers{}, c.policy, 77)
		s.SetClass(at(0), (c.class+1)%3)
		s.Join(at(0), full(1), ImplicitRequest)
		got := s.SetClass(at(1), c.class)
		if len(got) != 2 || got[0].(Send).Message.Indicator != c.want || got[1].(Broadcast).Message.Indicator != c.want ||
			got[1].(Broadcast).Message.MayRequest.Value == c.policy.Broadcast || s.SetClass(at(2), c.class) != nil {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestClientQueuedAndBesideOthers(t *testing.T) {
	const ask = "send Queue Position Request"
	at := func(n uint8) clientEvent { return gets(positionMessage(floormsg.QueueInfo{Position: n, Priority: 4})) }
	waits := func(then ...clientStep) []clientStep {
		return slices.Concat(requesting(clientStep{0, at(2), "Queued{2 4}"}), then)
	}
	expects := func(how Entry) clientEvent {
		return func(c *Client, now time.Time) []Output { return c.Expect(now, how) }
	}
	several := taken(2, "bob")
	several.Indicator, several.GrantedUsers = floormsg.MultiTalker, append(several.GrantedUsers, "ann", "bob")
	playClients(t, map[string][]clientStep{
		"granted":   waits([]clientStep{{1, gets(taken(2, "ann")), "Taken{ann}"}, {2, at(2), ""}, {3, at(1), "Queued{1 4}"}, {4, gets(granted()), "Granted{30s}"}}...),
		"denied":    waits(clientStep{1, gets(denyMessage(1)), "Denied{1}"}),
		"released":  waits([]clientStep{{1, (*Client).Release, sendRelease}, {2, gets(idle(2)), ""}, {3, at(1), sendRelease}}...),
		"asked":     waits([]clientStep{{1, (*Client).AskPosition, ask}, {2, at(2), "Queued{2 4}"}}...),
		"forgotten": waits([]clientStep{{2000, nil, ask}, {2001, at(254), sendRequest}}...),
		"idle":      waits(clientStep{1, gets(idle(2)), sendRequest}),
		"revoked":   waits(clientStep{1, gets(revokeMessage(4)), sendRelease + "; " + sendRequest}),
		"no server": waits([]clientStep{{2000, nil, ask}, {3000, nil, ask}, {4000, nil, ask}, {5000, nil, "TimedOut{}; " + sendRelease}}...),
		"grace": requesting([]clientStep{
			{1, gets(taken(2, "ann")), "Taken{ann}"}, {1000, nil, sendRequest}, {2000, nil, sendRequest}, {3000, nil, sendRequest}, {3001, gets(granted()), "Granted{30s}"},
		}...),
		"expected":               started([]clientStep{{0, expects(ImplicitRequest), ""}, {1000, nil, sendRequest}}...),
		"expected while talking": talking([]clientStep{{1, expects(Plain), ""}, {2, expects(ImplicitRequest), "Granted{30s}"}}...),
		"expected in answer":     started(clientStep{0, expects(ImplicitRequestInAnswer), "Granted{0s}"}),
		"beside others": talking([]clientStep{
			{1000, gets(several), "Taken{ann bob}"}, {1001, gets(floormsg.Message{Type: floormsg.ReleaseMultiTalker, User: "bob"}), "Taken{ann}"}, {5000, nil, ""},
		}...),
	})
}
