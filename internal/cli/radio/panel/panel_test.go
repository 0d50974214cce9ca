package panel

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
)

const (
	ann, ben, cleo     = "sip:ann@mc.example", "sip:ben@mc.example", "sip:cleo@mc.example"
	north, south, fire = "sip:north@mc.example", "sip:south@mc.example", "sip:fire@mc.example"
	flood              = "sip:flood@mc.example"
)

// later is a step of a test that lets time pass.
type later time.Duration

func (later) applyTo(*Panel) {}

func in(group string, e client.Event) Event {
	return CallNews{Line: Line{ID: group}, Event: e, Caller: ben}
}

func private(e client.Event) Event { return CallNews{Line: Line{ben, Private}, Event: e, Caller: ben} }

func profile(groups ...client.Talkgroup) Event {
	return News{client.ProfileChanged{Profile: client.Profile{DisplayName: "Officer", Groups: groups}}}
}

// play returns ann's panel after the events, and the actions that those have caused.
func play(events ...Event) (p *Panel, actions string) {
	p, now := New(ann, false), time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	p.Apply(now, News{client.Affiliated{Groups: []string{north}}})
	p.Apply(now, profile(client.Talkgroup{ID: north, DisplayName: "North station"}, client.Talkgroup{ID: south}, client.Talkgroup{ID: fire, Chat: true}))
	var done []string
	for _, event := range events {
		if d, ok := event.(later); ok {
			now = now.Add(time.Duration(d))
		}
		for _, a := range p.Apply(now, event) {
			verb := [...]string{"tune", "talk", "raise", "release", "cancel " + a.Priority.String(), "answer", "hang up", "bell", "quit"}[a.Verb]
			done = append(done, strings.TrimSpace(verb+" "+p.short(a.Line.ID)))
		}
	}
	return p, strings.Join(done, ", ")
}

func screen(p *Panel, columns, height int) (text string) {
	for _, row := range p.View(columns, height) {
		text += row.Text + "\n"
	}
	return text
}

func TestDecisions(t *testing.T) {
	type events = []Event
	const space, bang, yes = Key(' '), Key('!'), Key('y')
	position := &client.Position{Latitude: 51.5, Longitude: -0.12}
	refused := func(status, warning int, text string) Event {
		return Failed{Action{Verb: Talk, Line: Line{ID: north}}, fmt.Errorf("call: %w", &client.RefusedError{Status: status, Warning: warning, Text: text})}
	}
	for name, c := range map[string]struct {
		events                events
		actions, shows, lacks string
	}{
		"at the start":                       {nil, "", "> 1 north            North station          listening", "OFFLINE"},
		"down selects":                       {events{Down}, "tune south", "> 2 south", ""},
		"a digit selects":                    {events{Key('3')}, "tune fire", "> 3 fire             (chat)", ""},
		"the list has ends":                  {events{Up, Key('9')}, "", "> 1 north", ""},
		"space asks":                         {events{space}, "talk north", "WAIT: asking", "TALKING"},
		"a held space asks once":             {events{space, space, Granted{1}, space, later(3 * time.Second)}, "talk north", "YOU ARE TALKING to north (3 s)", ""},
		"enter releases, once":               {events{space, Granted{1}, Enter, Enter}, "talk north, release", "north: no call", "TALKING"},
		"a grant after the release":          {events{space, Enter, Granted{1}}, "talk north, release", "", "TALKING"},
		"news of an earlier turn":            {events{space, Enter, space, Granted{1}, TurnOver{1}}, "talk north, release, talk north", "WAIT: asking", ""},
		"selecting releases":                 {events{space, Granted{1}, Down}, "talk north, release, tune south", "", "TALKING"},
		"an incoming call":                   {events{in(north, client.Connected{})}, "", "north: incoming call from ben", ""},
		"a talker":                           {events{in(north, client.Connected{}), in(north, client.FloorTaken{Talker: ben, Alias: "sip:chief@mc.example"})}, "", "north: ben (chief) is talking", ""},
		"a talker of another domain":         {events{in(north, client.Connected{}), in(north, client.FloorTaken{Talker: "sip:ben@x.example"})}, "", "sip:ben@x.example is talking", ""},
		"a talker without a name":            {events{in(north, client.FloorTaken{})}, "", "someone is talking", ""},
		"the floor is free":                  {events{in(north, client.Connected{}), in(north, client.FloorTaken{Talker: ben}), in(north, client.FloorIdle{})}, "", "the floor is free", "talking"},
		"the queue":                          {events{space, in(north, client.FloorQueued{Position: 2}), in(north, client.FloorQueued{Position: 1})}, "talk north", "number 1 in the queue", ""},
		"a queue that gives no place":        {events{space, in(north, client.FloorQueued{})}, "talk north", "you are in the queue", ""},
		"a place after giving up":            {events{space, Enter, in(north, client.FloorQueued{Position: 1})}, "talk north, release", "", "queue"},
		"pre-empted":                         {events{space, Granted{1}, in(north, client.FloorRevoked{Cause: 4}), TurnOver{1}}, "talk north, bell", "higher priority took it", "TALKING"},
		"a refusal":                          {events{refused(403, 116, "user is not part of the MCPTT group")}, "bell", "Could not talk to north: you are not a member (403/116).", ""},
		"a refusal without a warning":        {events{refused(480, 0, "Temporarily Unavailable")}, "bell", "nobody else is listening (480)", ""},
		"a refusal that is not known":        {events{refused(403, 999, "new words")}, "bell", "new words (403/999)", ""},
		"a denial":                           {events{Failed{Action{Verb: Talk}, &client.DeniedError{Cause: 5}}}, "bell", "you may only listen", ""},
		"the emergency key asks":             {events{bang, bang, bang}, "", "RAISE AN EMERGENCY in north?", ""},
		"yes raises":                         {events{bang, yes, yes}, "raise north", "WAIT", "RAISE"},
		"yes raises in a turn":               {events{space, Granted{1}, bang, yes, TurnOver{1}}, "talk north, raise north", "WAIT", ""},
		"another key dismisses":              {events{bang, Escape, yes}, "", "", "RAISE"},
		"the question lapses":                {events{bang, later(confirmTime), yes}, "", "", "RAISE"},
		"a private call does not divert it":  {events{bang, private(client.Connected{}), yes}, "bell, raise north", "floor of north", ""},
		"nor take the emergency key":         {events{private(client.Connected{}), bang, yes}, "bell, raise north", "", ""},
		"an emergency":                       {events{News{client.PriorityChanged{Group: north, Priority: client.Emergency, By: ben}}}, "bell", "!! EMERGENCY: north", ""},
		"its end":                            {events{News{client.PriorityChanged{Group: north, Priority: client.Emergency}}, News{client.PriorityChanged{Group: north}}}, "bell", "the emergency is cancelled", "!!"},
		"cancel asks":                        {events{Key('x')}, "", "CANCEL the emergency of north", ""},
		"cancel ends the state that stands":  {events{News{client.PriorityChanged{Group: north, Priority: client.ImminentPeril}}, Key('x'), yes}, "bell, cancel imminent peril north", "", ""},
		"an alert that moves rings once":     {events{News{client.AlertRaised{Group: north, User: ben}}, News{client.AlertRaised{Group: north, User: ben, Position: position}}}, "bell", "!! ALERT from ben in north at 51.5000,-0.1200", ""},
		"an operator cancels the own alert":  {events{OwnAlert{north, true, nil}, News{client.AlertCancelled{Group: north, User: ann}}}, "", "alert of ann is cancelled", "!!"},
		"no stale alarm of a group left":     {events{News{client.PriorityChanged{Group: north, Priority: client.Emergency}}, News{client.AlertRaised{Group: north, User: ben}}, News{client.Affiliated{}}}, "bell, bell", "", "!!"},
		"a call rings":                       {events{private(client.Ringing{})}, "bell", "INCOMING CALL: ben", ""},
		"answer and talk":                    {events{private(client.Ringing{}), Key('a'), private(client.Connected{}), space}, "bell, answer ben, bell, talk ben", "(private call)", ""},
		"decline":                            {events{private(client.Ringing{}), Key('h')}, "bell, hang up ben", "", ""},
		"nothing to answer or leave":         {events{Key('a'), Key('h')}, "", "", ""},
		"back to the group":                  {events{Down, private(client.Connected{}), private(client.Ended{Reason: "hung up"})}, "tune south, bell, tune south", "> 2 south", "(private call)"},
		"a private call leaves a turn alone": {events{space, Granted{1}, private(client.Connected{})}, "talk north, bell", "> 1 north", ""},
		"offline":                            {events{News{client.Offline{Err: client.ErrNoResponse}}, space}, "bell", "OFFLINE", "online"},
		"online again":                       {events{News{client.Offline{Err: errors.New("x")}}, News{client.Online{}}, space}, "bell, talk north", "online", "OFFLINE"},
		"a regroup takes over":               {events{News{client.RegroupCreated{Regroup: client.Regroup{ID: flood, Groups: []string{north}}}}, space}, "talk flood", "> 4 flood", ""},
		"a merged call moves with its turn":  {events{in(north, client.Connected{}), space, Granted{1}, in(north, client.Merged{TemporaryGroup: flood})}, "talk north", "> 4 flood            (regroup)              you are talking", "in a call"},
		"and gives back":                     {events{News{client.RegroupCreated{Regroup: client.Regroup{ID: flood, Groups: []string{north}}}}, News{client.RegroupRemoved{Regroup: client.Regroup{ID: flood}}}}, "tune north", "> 1 north", "(regroup)"},
		"the selected group goes":            {events{Down, profile(client.Talkgroup{ID: north})}, "tune south, tune north", "> 1 north", "south"},
		"no group":                           {events{profile(), News{client.Affiliated{}}, space, bang, yes}, "", "NO GROUP", ""},
		"the speaker fails":                  {events{Sound{"mic", "works"}, Sound{Speaker: "none"}}, "", "Microphone: mic", "works"},
		"quit":                               {events{Key('q'), interrupt}, "quit, quit", "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			p, actions := play(c.events...)
			if actions != c.actions {
				t.Errorf("did %q, want %q", actions, c.actions)
			}
			if text := screen(p, 80, 24); !strings.Contains(text, c.shows) || c.lacks != "" && strings.Contains(text, c.lacks) {
				t.Errorf("want %q and not %q in:\n%s", c.shows, c.lacks, text)
			}
		})
	}
}

func TestWhatIsHeard(t *testing.T) {
	for name, c := range map[string]struct {
		events []Event
		heard  []string
	}{
		"all, while the selected group is quiet": {nil, []string{north, south}},
		"the selected group goes first":          {[]Event{in(north, client.FloorTaken{Talker: cleo})}, []string{north}},
		"no other group while talking":           {[]Event{Key(' '), Granted{1}}, []string{north}},
	} {
		p, _ := play(c.events...)
		if heard := slices.DeleteFunc([]string{north, south}, func(id string) bool { return !p.Hears(id) }); !slices.Equal(heard, c.heard) {
			t.Errorf("%s: heard %v", name, heard)
		}
	}
}

func TestAClientWithKeysShowsAPlainCall(t *testing.T) {
	for encrypted, want := range map[bool]string{true: "  encrypted, in a call", false: "NOT encrypted, in a call"} {
		p := New(ann, true)
		p.Apply(time.Time{}, CallNews{Line: Line{ID: north}, Event: client.Connected{}, Encrypted: encrypted})
		if text := screen(p, 80, 24); !strings.Contains(text, want) {
			t.Errorf("want %q in:\n%s", want, text)
		}
	}
}
