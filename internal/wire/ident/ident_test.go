package ident

import (
	"errors"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestParseUser(t *testing.T) {
	for in, want := range map[string]User{
		"sip:ann@mc.example":      "sip:ann@mc.example",
		" SIP:Ann@MC.Example\n":   "sip:Ann@mc.example",
		"ann@mc.example":          "sip:ann@mc.example",
		"ann@mc.example:5060":     "sip:ann@mc.example:5060",
		"tel:g006":                "tel:g006",
		"sip:o'b&c@mc.example":    "sip:o'b&c@mc.example",
		"sip:jörg@mc.example":     "sip:jörg@mc.example",
		"":                        "",
		"ann":                     "",
		"sip:":                    "",
		"sip:@mc.example":         "",
		"sip:a b@mc.example":      "",
		"sip:a\r\nX:1@mc.example": "",
		"<sip:ann@mc.example>":    "",

		"sip:" + strings.Repeat("a", 250) + "@b": "",
	} {
		got, err := ParseUser(in)
		if want == "" && !errors.Is(err, ErrInvalid) || want != "" && (err != nil || got != want) {
			t.Errorf("ParseUser(%q) = %q, %v; want %q", in, got, err, want)
		}
	}
}

func TestGroupDomain(t *testing.T) {
	for group, want := range map[Group]string{"sip:a@b.example": "b.example", "sip:a@b:5060;x": "b", "tel:g006": ""} {
		if got := group.Domain(); got != want {
			t.Errorf("%s: domain %q, want %q", group, got, want)
		}
	}
}

func TestCanonicalIdentitiesAreKept(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.StringMatching(`(sip|sips):[A-Za-z0-9&'%+.]{1,20}@[a-z0-9.]{1,20}`).Draw(t, "uri")
		if got, err := ParseGroup(want); err != nil || string(got) != want {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}

func FuzzParseUser(f *testing.F) {
	f.Add("SIP:Ann@MC.example")
	f.Add("ann@mc.example:5060")
	f.Fuzz(func(t *testing.T, in string) {
		first, err := ParseUser(in)
		if err != nil {
			return
		}
		if again, err := ParseUser(string(first)); err != nil || again != first {
			t.Fatalf("%q became %q, then %q, %v", in, first, again, err)
		}
	})
}
