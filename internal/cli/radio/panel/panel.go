// Package panel is the decisions of "mcptt radio": keys, news and the time go in, and actions and
// the rows of a screen come out. It has no terminal, socket or clock.
package panel

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/client"
)

// Kind is what sort of line a Line is.
type Kind uint8

// The kinds. A temporary group counts as a regroup: neither is affiliated to.
const (
	Prearranged Kind = iota
	Chat
	Regroup
	Private
)

// Line is something to talk on: a group, or the other user of a private call.
type Line struct {
	ID   string
	Kind Kind
}

// Verb is what an Action asks for.
type Verb uint8

// The verbs.
const (
	// Tune makes the group one whose calls the radio gets, in place of the last that was tuned to.
	Tune Verb = iota
	// Talk and Raise end any turn and begin another, of which Granted and TurnOver tell. Raise declares an emergency first.
	Talk
	Raise
	Release
	// Cancel ends the group's Priority and the user's alert.
	Cancel
	Answer
	HangUp
	Bell
	Quit
)

// Action is something for the radio to do.
type Action struct {
	Verb     Verb
	Line     Line
	Turn     int
	Priority client.Priority
}

type callState uint8

const (
	noCall callState = iota
	ringing
	connected
)

type line struct {
	Line
	name string
	// listed is set for a group of the profile, and a regroup that stands.
	listed, affiliated bool
	call               callState
	encrypted          bool
	talkers            []string
	priority           client.Priority
}

type stage uint8

const (
	silent stage = iota
	asking
	queued
	talking
)

// turn is the user's wish to talk. There is one at a time.
type turn struct {
	number, place int
	stage         stage
	line          string
	since         time.Time
}

type alert struct {
	group, user string
	position    *client.Position
}

type note struct {
	at   time.Time
	text string
}

// maxNotes is more than a tall screen shows.
const maxNotes = 100

// Panel is the state of a radio.
type Panel struct {
	user, name string
	keyed      bool
	sound      Sound
	offline    bool
	lines      []*line
	// selected is the line of the talk key, and group that of the emergency key. They differ in a private call.
	selected, group string
	turn            turn
	// pending waits for the user's yes, until its deadline.
	pending  *Action
	deadline time.Time
	alerts   []alert
	notes    []note
	// trouble is why the user's last request failed. It stays until the next key.
	trouble string

	now     time.Time
	actions []Action
}

// New returns the panel of a user who has just signed on. keyed says that calls are expected to be encrypted.
func New(user string, keyed bool) *Panel { return &Panel{user: user, keyed: keyed} }

// Apply takes in an event, and returns what to do about it.
func (p *Panel) Apply(now time.Time, event Event) []Action {
	if p.now, p.actions = now, nil; p.pending != nil && !now.Before(p.deadline) {
		p.pending = nil
	}
	event.applyTo(p)
	p.tidy()
	return p.actions
}

// Hears reports whether to play a line's speech. The selected line goes before the others, and the user's voice before those.
func (p *Panel) Hears(id string) bool {
	selected := p.find(p.selected)
	return id == p.selected || p.turn.stage != talking && (selected == nil || len(selected.talkers) == 0)
}

func (p *Panel) do(verb Verb, l Line) { p.actions = append(p.actions, Action{Verb: verb, Line: l}) }

func (p *Panel) find(id string) *line {
	if i := p.index(id); i >= 0 {
		return p.lines[i]
	}
	return nil
}

func (p *Panel) index(id string) int {
	return slices.IndexFunc(p.lines, func(l *line) bool { return l.ID == id })
}

// ensure returns the line, which has the kind only if it is new.
func (p *Panel) ensure(id string, kind Kind) *line {
	if p.find(id) == nil {
		p.lines = append(p.lines, &line{Line: Line{id, kind}})
	}
	return p.find(id)
}

// tidy drops the lines that are gone, and keeps one selected.
func (p *Panel) tidy() {
	p.lines = slices.DeleteFunc(p.lines, func(l *line) bool { return !l.listed && !l.affiliated && l.call == noCall })
	p.alerts = slices.DeleteFunc(p.alerts, func(a alert) bool { return p.find(a.group) == nil })
	if p.find(p.selected) != nil {
		return
	}
	for _, fits := range [...]func(*line) bool{
		func(l *line) bool { return l.ID == p.group },
		func(l *line) bool { return l.affiliated },
		func(*line) bool { return true },
	} {
		if i := slices.IndexFunc(p.lines, fits); i >= 0 {
			p.choose(p.lines[i])
			return
		}
	}
}

func (p *Panel) choose(l *line) {
	if p.selected = l.ID; l.Kind != Private {
		p.group = l.ID
	}
	if l.Kind == Prearranged || l.Kind == Chat {
		p.do(Tune, l.Line)
	}
}

func (p *Panel) note(format string, args ...any) {
	p.notes = append(p.notes[max(0, len(p.notes)-maxNotes+1):], note{p.now, fmt.Sprintf(format, args...)})
}

// short is the bare name of a user or group in the user's own domain, and otherwise the URI.
func (p *Panel) short(id string) string {
	_, domain, _ := strings.Cut(p.user, "@")
	if name, ours := strings.CutSuffix(id, "@"+domain); ours {
		return strings.TrimPrefix(name, "sip:")
	}
	return id
}
