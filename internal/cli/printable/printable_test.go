package printable

import "testing"

func TestLine(t *testing.T) {
	for text, want := range map[string]string{
		"Zoë 消防 <b>":              "Zoë 消防 <b>",
		"a\x1b]0;title\x07\r\n\t": "a?]0;title????",
		"\u009b2J\x7f":            "?2J?",
		"\x9b2J":                  "\ufffd2J", // a lone octet is CSI to some terminals
		"a\u202eb\u2028":          "a?b?",
	} {
		if got := Line(text); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
