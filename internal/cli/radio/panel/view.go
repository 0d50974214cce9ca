package panel

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/width"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/printable"
)

// Style is how a row is set off. Its words say the same.
type Style uint8

// The styles.
const (
	Plain Style = iota
	Strong
	Bar
	Sending
	Receiving
	Waiting
	Alarm
)

// Row is a row of the screen. Its text is exactly as wide as that, and has no control characters.
type Row struct {
	Text  string
	Style Style
}

const (
	maxAlarms = 3
	// minNotes is the room that a long list of groups leaves for the news.
	minNotes = 3
)

// View returns a screen of this size. A small one loses the news first, then groups, and the state of the floor last.
func (p *Panel) View(columns, height int) []Row {
	top, bottom := slices.Concat([]Row{p.title(columns)}, p.alarms()), p.footer(columns)
	state, hint, style := p.state()
	status := []Row{{centre(state, columns), style}}
	for _, text := range wrap(hint, columns-2) {
		status = append(status, Row{centre(text, columns), style})
	}
	if height >= 20 {
		status = slices.Concat([]Row{{}, {"", style}}, status, []Row{{"", style}, {}})
	} else if height < len(top)+len(status)+len(bottom) {
		top, bottom = top[1:], bottom[2:]
	}
	top = append(top, status...)
	room := max(0, height-len(top)-len(bottom))
	middle := p.list(min(room, max(room-minNotes-1, 2)))
	if len(middle) < room {
		middle = append(middle, Row{" " + strings.Repeat("-", max(0, columns-2)), Plain})
	}
	middle = append(middle, p.news(room-len(middle), columns)...)
	rows := slices.Concat(top, middle, make([]Row, room-len(middle)), bottom)[:max(0, height)]
	for i := range rows {
		rows[i].Text = fit(rows[i].Text, columns)
	}
	return rows
}

func (p *Panel) title(columns int) Row {
	who, state := p.short(p.user), "online "
	if p.name != "" {
		who += ", " + p.name
	}
	if p.offline {
		state = "OFFLINE "
	}
	return Row{fit(" mcptt radio   "+who, columns-len(state)-1) + " " + state, Bar}
}

func (p *Panel) alarms() (rows []Row) {
	for _, l := range p.lines {
		if l.priority != client.Normal {
			rows = append(rows, Row{fmt.Sprintf(" !! %s: %s", strings.ToUpper(l.priority.String()), p.short(l.ID)), Alarm})
		}
	}
	for _, a := range p.alerts {
		text := fmt.Sprintf(" !! ALERT from %s in %s", p.short(a.user), p.short(a.group))
		if a.position != nil {
			text += fmt.Sprintf(" at %.4f,%.4f", a.position.Latitude, a.position.Longitude)
		}
		rows = append(rows, Row{text, Alarm})
	}
	if len(rows) > maxAlarms {
		rows = append(rows[:maxAlarms-1], Row{fmt.Sprintf(" !! and %d more", len(rows)-maxAlarms+1), Alarm})
	}
	return rows
}

// state is the one thing that the user most needs to know, and what to do about it.
func (p *Panel) state() (state, hint string, style Style) {
	l, rings := p.find(p.selected), p.ringingLine()
	switch {
	case p.pending != nil && p.pending.Verb == Raise:
		return "RAISE AN EMERGENCY in " + p.short(p.pending.Line.ID) + "?", "y raises it. Any other key does not.", Alarm
	case p.pending != nil:
		return fmt.Sprintf("CANCEL the %v of %s, and your alert?", p.pending.Priority, p.short(p.pending.Line.ID)), "y cancels. Any other key does not.", Waiting
	case p.turn.stage != silent:
		return p.turnState()
	case rings != nil:
		return "INCOMING CALL: " + p.short(rings.ID), "a answers, h declines", Waiting
	case p.offline:
		return "OFFLINE", "The server is lost. The radio keeps trying to sign on.", Waiting
	case l == nil:
		return "NO GROUP", "None is known for this user. Name some with --group.", Waiting
	case len(l.talkers) > 0:
		state, hint, style = p.short(l.ID)+": "+talk(l), "Space asks for the floor", Receiving
	case l.call == connected:
		state, hint, style = p.short(l.ID)+": the floor is free", "Space talks", Strong
	default:
		state, hint, style = p.short(l.ID)+": no call", "Space calls the group and talks", Strong
	}
	if p.trouble != "" {
		hint, style = p.trouble, Waiting
	}
	return state, hint, style
}

func (p *Panel) turnState() (state, hint string, style Style) {
	name, hint := p.short(p.turn.line), "Enter gives up"
	if l := p.find(p.turn.line); l != nil && len(l.talkers) > 0 {
		hint = talk(l) + ". " + hint
	}
	switch {
	case p.turn.stage == talking:
		return fmt.Sprintf("YOU ARE TALKING to %s (%d s)", name, p.now.Sub(p.turn.since)/time.Second), "Enter releases", Sending
	case p.turn.stage == asking:
		return "WAIT: asking for the floor of " + name, hint, Waiting
	case p.turn.place == 0:
		return "WAIT: you are in the queue of " + name, hint, Waiting
	}
	return fmt.Sprintf("WAIT: you are number %d in the queue of %s", p.turn.place, name), hint, Waiting
}

func talk(l *line) string {
	if len(l.talkers) > 1 {
		return strings.Join(l.talkers, ", ") + " are talking"
	}
	return l.talkers[0] + " is talking"
}

// list returns a heading, and as many lines around the selected one as there is room for.
func (p *Panel) list(room int) []Row {
	if room < 2 {
		return nil
	}
	shown := min(room-1, len(p.lines))
	first := max(0, min(p.index(p.selected)-shown/2, len(p.lines)-shown))
	rows := []Row{{" Groups", Strong}}
	if shown < len(p.lines) {
		rows[0].Text += fmt.Sprintf(" %d to %d of %d", first+1, first+shown, len(p.lines))
	}
	for i, l := range p.lines[first : first+shown] {
		mark, style := " ", Plain
		if l.ID == p.selected {
			mark, style = ">", Strong
		}
		name := map[Kind]string{Prearranged: l.name, Chat: l.name + " (chat)", Regroup: "(regroup)", Private: "(private call)"}[l.Kind]
		rows = append(rows, Row{fmt.Sprintf(" %s%2d %s %s %s", mark, first+i+1, fit(p.short(l.ID), 16), fit(strings.TrimSpace(name), 22), p.activity(l)), style})
	}
	return rows
}

func (p *Panel) activity(l *line) string {
	text := "in a call"
	switch {
	case l.call == ringing:
		return "RINGING"
	case l.call == noCall && l.affiliated:
		return "listening"
	case l.call == noCall:
		return ""
	case p.turn.stage == talking && p.turn.line == l.ID:
		text = "you are talking"
	case len(l.talkers) > 0:
		text = talk(l)
	}
	if l.encrypted {
		return "encrypted, " + text
	} else if p.keyed {
		return "NOT encrypted, " + text
	}
	return text
}

// news returns the latest notes that fit whole, or else the start of the last.
func (p *Panel) news(room, columns int) (rows []Row) {
	const indent = len(" 15:04:05 ")
	for _, n := range slices.Backward(p.notes) {
		var own []Row
		stamp := n.at.Format(" 15:04:05 ")
		for _, text := range wrap(n.text, columns-indent) {
			own, stamp = append(own, Row{stamp + text, Plain}), strings.Repeat(" ", indent)
		}
		if len(rows) > 0 && len(rows)+len(own) > room {
			break
		}
		rows = append(own, rows...)
	}
	return rows[:min(room, len(rows))]
}

func (p *Panel) footer(columns int) []Row {
	rows := []Row{{" Microphone: " + p.sound.Microphone, Plain}, {" Speaker:    " + p.sound.Speaker, Plain}}
	keys := " "
	for _, key := range [...]string{"Space talk", "Enter release", "Up/Down group", "h hang up", "q quit", "! emergency", "x cancel emergency"} {
		if len(keys)+len(key) > columns || key[0] == '!' && columns < 110 {
			rows, keys = append(rows, Row{keys, Bar}), " "
		}
		keys += key + "   "
	}
	return append(rows, Row{keys, Bar})
}

func runeWidth(r rune) int {
	switch kind := width.LookupRune(r).Kind(); {
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		return 0
	case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
		return 2
	}
	return 1
}

func textWidth(text string) (columns int) {
	for _, r := range text {
		columns += runeWidth(r)
	}
	return columns
}

// fit makes text safe to print, and pads or cuts it to so many columns. A tilde marks a cut.
func fit(text string, columns int) string {
	text, columns = strings.TrimRight(printable.Line(text), " "), max(0, columns)
	if textWidth(text) > columns {
		used := 0
		for i, r := range text {
			if used += runeWidth(r); used >= columns {
				text = text[:i] + "~"[:min(1, columns)]
				break
			}
		}
	}
	return text + strings.Repeat(" ", columns-textWidth(text))
}

func centre(text string, columns int) string {
	return strings.Repeat(" ", max(0, columns-textWidth(text))/2) + text
}

// maxWrapped keeps a server's long text from filling the screen.
const maxWrapped = 3

func wrap(text string, columns int) (rows []string) {
	for _, word := range strings.Fields(text) {
		if last := len(rows) - 1; last >= 0 && (len(rows) == maxWrapped || textWidth(rows[last])+1+textWidth(word) <= columns) {
			rows[last] += " " + word
		} else {
			rows = append(rows, word)
		}
	}
	return rows
}
