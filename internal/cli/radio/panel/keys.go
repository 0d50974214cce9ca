package panel

import (
	"time"

	"github.com/mcptt/mcptt/client"
)

// Key is a key that was pressed: its character, or one of those below.
type Key rune

// The keys that have no character of their own.
const (
	Up Key = -1 - iota
	Down
	Escape
	Enter     Key = '\r'
	interrupt Key = 3
)

// confirmTime is how long a question waits for its yes.
const confirmTime = 5 * time.Second

// A terminal does not tell when a key is let go, and repeats one that is held. So no key undoes itself, and none confirms itself.
func (k Key) applyTo(p *Panel) {
	pending, selected := p.pending, p.find(p.selected)
	p.pending, p.trouble = nil, ""
	switch {
	case k == 'q' || k == interrupt:
		p.do(Quit, Line{})
	case pending != nil && (k == 'y' || k == 'Y'):
		p.confirmed(*pending)
	case k == Enter || k == '\n':
		p.release()
	case selected == nil:
	case k == ' ':
		p.talk(selected)
	case k == '!':
		p.ask(Raise)
	case k == 'x':
		p.ask(Cancel)
	case k == 'a':
		p.answer()
	case k == 'h':
		p.hangUp(selected)
	case k == Up:
		p.move(p.index(p.selected) - 1)
	case k == Down:
		p.move(p.index(p.selected) + 1)
	case k >= '1' && k <= '9':
		p.move(int(k - '1'))
	}
}

func (p *Panel) move(to int) {
	if to >= 0 && to < len(p.lines) && p.lines[to].ID != p.selected {
		p.release()
		p.choose(p.lines[to])
	}
}

func (p *Panel) talk(l *line) {
	switch {
	case p.turn.stage != silent:
	case p.offline:
		p.trouble = "You cannot talk while the server is lost."
	case l.call == ringing:
		p.trouble = "Answer the call first, with a."
	default:
		p.begin(Talk, l.Line)
	}
}

func (p *Panel) begin(verb Verb, l Line) {
	p.turn = turn{number: p.turn.number + 1, stage: asking, line: l.ID}
	p.actions = append(p.actions, Action{Verb: verb, Line: l, Turn: p.turn.number})
}

func (p *Panel) release() {
	if p.turn.stage != silent {
		p.turn.stage = silent
		p.do(Release, Line{})
	}
}

// ask fixes the group now, so that the yes is to what the screen has asked.
func (p *Panel) ask(verb Verb) {
	group := p.find(p.group)
	if group == nil {
		p.trouble = "Choose a group first."
		return
	}
	p.pending, p.deadline = &Action{Verb: verb, Line: group.Line}, p.now.Add(confirmTime)
	if verb == Cancel { // a radio that has just signed on may not have been told of the emergency
		if p.pending.Priority = group.priority; group.priority == client.Normal {
			p.pending.Priority = client.Emergency
		}
	}
}

func (p *Panel) confirmed(action Action) {
	if action.Verb == Raise {
		p.selected = action.Line.ID
		p.begin(Raise, action.Line)
		return
	}
	p.actions = append(p.actions, action)
}

func (p *Panel) ringingLine() *line {
	for _, l := range p.lines {
		if l.call == ringing {
			return l
		}
	}
	return nil
}

func (p *Panel) answer() {
	if l := p.ringingLine(); l != nil {
		p.move(p.index(l.ID))
		p.do(Answer, l.Line)
	}
}

// hangUp declines a call that rings, or else leaves the selected one.
func (p *Panel) hangUp(selected *line) {
	if l := p.ringingLine(); l != nil {
		p.do(HangUp, l.Line)
	} else if p.release(); selected.call != noCall {
		p.do(HangUp, selected.Line)
	}
}

// Keyboard makes keys of a terminal's octets, however those are split. Of control sequences it knows the
// arrows. It drops pasted text (xterm's bracketed paste), which could otherwise raise an emergency.
type Keyboard struct {
	// sequence is what has come of a control sequence (ECMA-48 5.4), from its ESC.
	sequence string
	pasting  bool
}

const (
	esc         = "\x1b"
	maxSequence = 32
)

// Read returns the keys that the octets complete.
func (k *Keyboard) Read(octets []byte) (keys []Key) {
	for _, octet := range octets {
		if key, ok := k.next(octet); ok && (!k.pasting || key == interrupt) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (k *Keyboard) next(octet byte) (Key, bool) {
	sequence := k.sequence + string(rune(octet))
	switch k.sequence = ""; {
	case octet == esc[0]: // nothing tells the key from the start of a sequence, and either may dismiss a question
		k.sequence = esc
		return Escape, true
	case sequence == esc+"[" || sequence == esc+"O":
		k.sequence = sequence
	case len(sequence) <= 2 || octet < ' ' || octet > '~':
		return Key(octet), true
	case octet < '@':
		k.sequence = sequence[:min(len(sequence), maxSequence)]
	case sequence == esc+"[200~" || sequence == esc+"[201~":
		k.pasting = sequence == esc+"[200~"
	case octet == 'A':
		return Up, true
	case octet == 'B':
		return Down, true
	}
	return 0, false
}
