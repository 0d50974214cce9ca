package panel

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/client"
)

// Event is a Key, or one of the types below.
type Event interface{ applyTo(*Panel) }

// Tick only brings the time.
type Tick struct{}

// Sound says in words what stands for the microphone and the speaker. An empty one stays as it was.
type Sound struct{ Microphone, Speaker string }

// News is a client's event that is about no call.
type News struct{ Event client.Event }

// CallNews is a client's event about the call on a line. Caller, Encrypted and Priority count when that rings or connects.
type CallNews struct {
	Line      Line
	Event     client.Event
	Caller    string
	Encrypted bool
	Priority  client.Priority
}

// Granted reports that a turn has the floor.
type Granted struct{ Turn int }

// TurnOver reports the end of a turn.
type TurnOver struct{ Turn int }

// Failed reports that an action has failed.
type Failed struct {
	Action Action
	Err    error
}

// OwnAlert reports that the server has taken the user's alert, or its cancellation.
type OwnAlert struct {
	Group    string
	Raised   bool
	Position *client.Position
}

func (Tick) applyTo(*Panel) {}

func (s Sound) applyTo(p *Panel) {
	p.sound = Sound{cmp.Or(s.Microphone, p.sound.Microphone), cmp.Or(s.Speaker, p.sound.Speaker)}
}

func (g Granted) applyTo(p *Panel) {
	if g.Turn == p.turn.number && p.turn.stage != silent {
		p.turn.stage, p.turn.since = talking, p.now
	}
}

func (o TurnOver) applyTo(p *Panel) {
	if o.Turn == p.turn.number {
		p.turn.stage = silent
	}
}

func (f Failed) applyTo(p *Panel) {
	attempt := map[Verb]string{
		Tune: "join", Talk: "talk to", Raise: "make an emergency call to", Cancel: "cancel the " + f.Action.Priority.String() + " of",
		Answer: "answer", HangUp: "hang up on",
	}[f.Action.Verb]
	p.complain("Could not " + attempt + " " + p.short(f.Action.Line.ID) + ": " + plainly(f.Err) + ".")
}

func (p *Panel) complain(text string) {
	p.trouble = text
	p.note("%s", text)
	p.do(Bell, Line{})
}

func (a OwnAlert) applyTo(p *Panel) {
	if had := p.dropAlert(a.Group, p.user); a.Raised {
		p.alerts = slices.Insert(p.alerts, 0, alert{a.Group, p.user, a.Position})
		p.note("%s: your alert is raised", p.short(a.Group))
	} else if had {
		p.note("%s: your alert is cancelled", p.short(a.Group))
	}
}

func (p *Panel) dropAlert(group, user string) (had bool) {
	before := len(p.alerts)
	p.alerts = slices.DeleteFunc(p.alerts, func(a alert) bool { return a.group == group && a.user == user })
	return len(p.alerts) < before
}

func (n CallNews) applyTo(p *Panel) {
	l := p.ensure(n.Line.ID, n.Line.Kind)
	name := p.short(l.ID)
	switch e := n.Event.(type) {
	case client.Ringing:
		l.call, l.priority = ringing, n.Priority
		p.note("%s: a call from %s rings", name, p.short(n.Caller))
		p.do(Bell, Line{})
	case client.Connected:
		p.connected(l, n)
	case client.Ended:
		l.call, l.talkers = noCall, nil
		p.note("%s: the call has ended (%s)", name, e.Reason)
	case client.Merged:
		p.merged(l, p.ensure(e.TemporaryGroup, Regroup))
	case client.Undecryptable:
		p.note("%s: %d packets of speech could not be decrypted", name, e.Packets)
	default:
		p.floor(l, n.Event)
	}
}

func (p *Panel) connected(l *line, n CallNews) {
	l.call, l.encrypted, l.priority, l.talkers = connected, n.Encrypted, n.Priority, nil
	switch {
	case l.Kind == Private:
		p.note("%s: in a private call", p.short(l.ID))
		if p.do(Bell, Line{}); p.turn.stage == silent { // words that were meant for a group stay there
			p.choose(l)
		}
	case n.Caller == p.user:
		p.note("%s: you are in the call", p.short(l.ID))
	default:
		p.note("%s: incoming call from %s", p.short(l.ID), p.short(n.Caller))
	}
}

func (p *Panel) merged(from, into *line) {
	p.note("%s: the call is now part of %s", p.short(from.ID), p.short(into.ID))
	into.call, into.encrypted, into.talkers = from.call, from.encrypted, from.talkers
	if from.call, from.talkers = noCall, nil; p.turn.line == from.ID {
		p.turn.line = into.ID
	}
	if p.selected == from.ID {
		p.choose(into)
	}
}

func (p *Panel) floor(l *line, event client.Event) {
	switch e := event.(type) {
	case client.FloorTaken:
		l.talkers = nil
		for _, talker := range e.Talkers() {
			l.talkers = append(l.talkers, p.short(talker))
		}
		if len(l.talkers) == 0 {
			l.talkers = []string{"someone"}
		} else if len(l.talkers) == 1 && e.Alias != "" {
			l.talkers[0] += " (" + p.short(e.Alias) + ")"
		}
	case client.FloorIdle, client.FloorGranted:
		l.talkers = nil
	case client.FloorQueued:
		if p.turn.stage == asking || p.turn.stage == queued {
			p.turn.stage, p.turn.place = queued, e.Position
		}
	case client.FloorRevoked:
		p.complain("You lost the floor of " + p.short(l.ID) + ": " + revocation(e) + ".")
	}
}

func (n News) applyTo(p *Panel) {
	switch e := n.Event.(type) {
	case client.Offline:
		p.offline = true
		p.note("The server is lost: %s", plainly(e.Err))
		p.do(Bell, Line{})
	case client.Online:
		p.offline = false
		p.note("Signed on again at %s", e.Server)
	case client.ProfileChanged:
		p.profile(e.Profile)
	case client.Affiliated:
		p.affiliated(e.Groups)
	case client.RegroupCreated:
		p.regrouped(e.Regroup)
	case client.RegroupRemoved:
		if l := p.find(e.ID); l != nil {
			l.listed = false
			p.note("%s: the regroup is removed", p.short(e.ID))
		}
	case client.Asked:
		p.note("%s asks for a %v", p.short(e.User), e.Service)
	default:
		p.emergency(n.Event)
	}
}

// profile puts the profile's groups first, in its order.
func (p *Panel) profile(profile client.Profile) {
	p.name = profile.DisplayName
	for _, l := range p.lines {
		l.listed = l.listed && l.Kind == Regroup
	}
	for _, group := range slices.Backward(profile.Groups) {
		l := p.ensure(group.ID, Prearranged)
		if l.name, l.listed, l.Kind = group.DisplayName, !group.Disabled, Prearranged; group.Chat {
			l.Kind = Chat
		}
		if l.ID == p.selected && l.Kind == Chat && l.call == noCall { // it was tuned to before its kind was known
			p.do(Tune, l.Line)
		}
		i := p.index(l.ID)
		p.lines = slices.Insert(slices.Delete(p.lines, i, i+1), 0, l)
	}
}

func (p *Panel) affiliated(groups []string) {
	for _, l := range p.lines {
		if l.affiliated && !slices.Contains(groups, l.ID) { // no more news of it will come
			l.affiliated, l.priority = false, client.Normal
			p.alerts = slices.DeleteFunc(p.alerts, func(a alert) bool { return a.group == l.ID && a.user != p.user })
		}
	}
	for _, group := range groups {
		p.ensure(group, Prearranged).affiliated = true
	}
}

func (p *Panel) regrouped(r client.Regroup) {
	l := p.ensure(r.ID, Regroup)
	if !l.listed {
		p.note("You are in the regroup %s", p.short(r.ID))
	}
	l.Kind, l.listed = Regroup, true
	if slices.Contains(r.Groups, p.selected) && p.turn.stage != talking { // that group cannot be called meanwhile
		p.choose(l)
	}
}

func (p *Panel) emergency(event client.Event) {
	switch e := event.(type) {
	case client.PriorityChanged:
		p.prioritised(e)
	case client.AlertRaised:
		group := cmp.Or(e.Group, e.User)
		if !p.dropAlert(group, e.User) {
			p.note("%s: emergency alert from %s", p.short(group), p.short(e.User))
			p.do(Bell, Line{})
		}
		p.alerts = append(p.alerts, alert{group, e.User, e.Position})
	case client.AlertCancelled:
		if group := cmp.Or(e.Group, e.User); p.dropAlert(group, e.User) {
			p.note("%s: the alert of %s is cancelled", p.short(group), p.short(e.User))
		}
	case client.AlertRefused:
		p.dropAlert(e.Group, p.user)
		p.complain("The emergency call stands, but your alert was refused.")
	}
}

func (p *Panel) prioritised(e client.PriorityChanged) {
	id, kind := e.Group, Regroup
	if e.Peer != "" {
		id, kind = e.Peer, Private
	}
	l := p.ensure(id, kind)
	was, by := l.priority, ""
	if l.priority = e.Priority; e.By != "" {
		by = ", by " + p.short(e.By)
	}
	if e.Priority != client.Normal {
		p.note("%s: %s%s", p.short(id), strings.ToUpper(e.Priority.String()), by)
		p.do(Bell, Line{})
	} else if was != client.Normal {
		p.note("%s: the %v is cancelled%s", p.short(id), was, by)
	}
}
