package admin

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func TestUsersTextStaysText(t *testing.T) {
	text := rapid.StringOf(rapid.OneOf(rapid.Rune(), rapid.SampledFrom([]rune("\x1b\n\t\r\x7f\u009b\u202e\u2028\U000e0001\\\"é"))))
	rapid.Check(t, func(t *rapid.T) {
		alert := &mcpttv1.Alert{Organisation: text.Draw(t, "organisation")}
		printed := map[format]string{}
		for _, f := range []format{tableFormat, jsonFormat} {
			var out strings.Builder
			err := list(printer{&out, f}, []*mcpttv1.Alert{alert}, "A B", func(a *mcpttv1.Alert) [][]string { return row(a.GetOrganisation(), "b") })
			if printed[f] = out.String(); err != nil || strings.ContainsFunc(printed[f], func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
				t.Fatalf("%s: %q, %v", f, printed[f], err)
			}
		}
		var read []struct{ Organisation string }
		if err := json.Unmarshal([]byte(printed[jsonFormat]), &read); err != nil || read[0].Organisation != alert.GetOrganisation() {
			t.Fatalf("read %q, %v", read, err)
		}
		if strings.Count(printed[tableFormat], "\n") != 2 {
			t.Fatalf("the table is %q", printed[tableFormat])
		}
	})
}

func TestOffers(t *testing.T) {
	values := []string{"sip:north@mc.example", "sip:north@mc.example", "sip:navy@partner.example", "", "ID1", "sip:\x1b@mc.example"}
	for text, want := range map[string][]string{
		"":      {"north", "sip:navy@partner.example", "ID1"},
		"n":     {"north"},
		"sip:n": {"sip:north@mc.example", "sip:navy@partner.example"},
	} {
		if got := offers(values, "mc.example", text); !slices.Equal(got, want) {
			t.Errorf("%q: got %q", text, got)
		}
	}
}
