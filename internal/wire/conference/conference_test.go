package conference_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/conference"
)

const foreign = `<conference-info entity="sip:north@X" state="partial" version="3"><users>
<user entity="sip:a@x"><endpoint><status>connected</status><functional-alias>sip:chief@X</functional-alias></endpoint></user>
<user entity="sip:b@x" state="deleted"/>
<user entity="sip:c@x"><endpoint><status>disconnected</status></endpoint></user></users></conference-info>`

func TestParseAndMarshal(t *testing.T) {
	want := conference.Document{Group: "sip:north@x", Partial: true, Version: 3, Users: []conference.User{
		{ID: "sip:a@x", Alias: "sip:chief@x"}, {ID: "sip:b@x", Gone: true}, {ID: "sip:c@x", Gone: true},
	}}
	got, err := conference.Parse([]byte(foreign))
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
	if data := string(want.Marshal()); !strings.Contains(data, `<users state="partial">`) {
		t.Errorf("the list would replace the one before: %s", data)
	}
	testkit.ValidateXML(t, want.Marshal())
	testkit.ValidateXML(t, conference.Document{Group: "sip:north@x"}.Marshal())
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ old, bad, cause string }{
		{"conference-info", "presence", "root element"},
		{"sip:north@X", "", "entity"},
		{`"3"`, `"4294967296"`, "version"},
		{"sip:b@x", "", "<user>"},
		{"sip:chief@X", "a b", "<functional-alias>"},
		{"<users>", "<conference-state><user-count>-1</user-count></conference-state><users>", "<user-count>"},
	} {
		if _, err := conference.Parse([]byte(strings.ReplaceAll(foreign, c.old, c.bad))); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: %v", c.cause, err)
		}
	}
}

func checkRoundTrip(t rapid.TB, want conference.Document) {
	got, err := conference.Parse(want.Marshal())
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	users := rapid.SampledFrom([]conference.User{{ID: "tel:1"}, {ID: "sip:O'Neil&co@x", Alias: "sip:r&d@x"}, {ID: "sip:ü@x", Gone: true}})
	rapid.Check(t, func(t *rapid.T) {
		d := conference.Document{
			Group: "sip:g&h@x", Partial: rapid.Bool().Draw(t, "partial"),
			Version: rapid.Uint32().Draw(t, "version"), Count: int(rapid.Int32Min(0).Draw(t, "count")),
		}
		d.Users = append(d.Users, rapid.SliceOf(users).Draw(t, "users")...)
		checkRoundTrip(t, d)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(foreign))
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := conference.Parse(data); err == nil {
			checkRoundTrip(t, d)
		}
	})
}
