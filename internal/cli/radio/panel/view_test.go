package panel

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/client"
)

func TestAnyTextAtAnySizeFillsTheScreenWithoutControls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.String().Draw(t, "text") + "\x1b[2J\u009b\x9b\r\n消防"
		columns, height := rapid.IntRange(1, 130).Draw(t, "columns"), rapid.IntRange(1, 40).Draw(t, "height")
		p, _ := play(
			News{client.ProfileChanged{Profile: client.Profile{DisplayName: text, Groups: []client.Talkgroup{{ID: text, DisplayName: text}}}}},
			Sound{text, text}, Key('1'), in(text, client.Connected{}), in(text, client.FloorTaken{Talker: text, Alias: text}),
			News{client.AlertRaised{Group: text, User: text}}, Failed{Action{Verb: Talk}, errors.New(text)})
		rows := p.View(columns, height)
		if len(rows) != height {
			t.Fatalf("%d rows", len(rows))
		}
		for _, row := range rows {
			if textWidth(row.Text) != columns || strings.ContainsFunc(row.Text, unicode.IsControl) || !utf8.ValidString(row.Text) {
				t.Fatalf("the row %q", row.Text)
			}
		}
	})
}

func TestFit(t *testing.T) {
	for text, want := range map[string]string{"ab": "ab  ", "abcd": "abcd", "abcde": "abc~", "消防": "消防", "消防署": "消~ ", "e\u0301": "e\u0301   "} {
		if got := fit(text, 4); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestACrowdedScreenKeepsWhatMatters(t *testing.T) {
	var groups []client.Talkgroup
	var events []Event
	for i := range 50 {
		groups = append(groups, client.Talkgroup{ID: fmt.Sprintf("sip:g%d@mc.example", i+1)})
		events = append(events, News{client.AlertRaised{Group: north, User: fmt.Sprint("user", i)}})
	}
	p, _ := play(slices.Concat([]Event{profile(groups...), Key('1')}, events, slices.Repeat([]Event{Down}, 29), []Event{Key(' '), Granted{1}})...)
	for size, wanted := range map[[2]int][]string{
		{80, 24}: {"ann, Officer", "!! and 48 more", "YOU ARE TALKING to g30", " of 51", ">30 g30", "alert from user49", "Speaker:", "Space talk", "x cancel emergency"},
		{40, 8}:  {"!! and 48 more", "YOU ARE TALKING to g30", "Enter releases"},
	} {
		for _, want := range wanted {
			if text := screen(p, size[0], size[1]); !strings.Contains(text, want) {
				t.Errorf("want %q in:\n%s", want, text)
			}
		}
	}
}

func TestKeyboard(t *testing.T) {
	for octets, want := range map[string][]Key{
		" \r!":                    {' ', Enter, '!'},
		"\x1b[A\x1bOB":            {Escape, Up, Escape, Down},
		"\x1b[15~\x1b[1;5Cq":      {Escape, Escape, 'q'}, // F5 and Ctrl-Right hold digits
		"\x1by":                   {Escape, 'y'},
		"\x1b[200~!y q\x1b[201~h": {Escape, 'h'},
		"\x1b[200~!y\x03":         {Escape, interrupt}, // a paste that never ends does not lock the user in
		"\x1b[1\x03":              {Escape, interrupt},
	} {
		if got := new(Keyboard).Read([]byte(octets)); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", octets, got, want)
		}
	}
}

// FuzzKeyboard requires the same keys wherever the octets are split, and that Ctrl-C works after anything.
func FuzzKeyboard(f *testing.F) {
	f.Add([]byte("a\x1b[200~!y\x1b[201~\x1b[B"), uint(4))
	f.Fuzz(func(t *testing.T, octets []byte, at uint) {
		var whole, split Keyboard
		at %= uint(len(octets) + 1)
		if got, want := append(split.Read(octets[:at]), split.Read(octets[at:])...), whole.Read(octets); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		if got := whole.Read([]byte{3}); !slices.Equal(got, []Key{interrupt}) {
			t.Errorf("Ctrl-C gave %q", got)
		}
	})
}

func TestNewsNeverBeginsInTheMiddleOfANote(t *testing.T) {
	p, _ := play(in(north, client.Connected{}), in(north, client.Ended{Reason: "hung up"}))
	for room, want := range map[int]string{1: "the call has", 3: "the call has", 4: "incoming call"} {
		if rows := p.news(room, 30); len(rows) > room || rows[0].Text != " 12:00:00 north: "+want {
			t.Errorf("in %d rows: %v", room, rows)
		}
	}
}
