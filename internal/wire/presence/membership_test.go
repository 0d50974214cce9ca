package presence_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
)

const membership = `<presence entity="sip:north@X"><tuple id="ann@x"><status>
<affiliation client="c1" expires="2099-01-01T00:00:00Z"/><affiliation client="c2" status="deaffiliating"/><affiliation client="c1"/>
</status><affiliation client="c3"/></tuple><p-id>7</p-id></presence>`

func TestParseMembership(t *testing.T) {
	for text, want := range map[string]presence.Membership{
		membership:                 {Group: "sip:north@x", User: "sip:ann@x", Clients: []ident.Client{"c1", "c3"}, PID: "7"},
		`<presence entity="n@x"/>`: {Group: "sip:n@x"},
	} {
		got, err := presence.ParseMembership([]byte(text))
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Error(err, diff)
		}
	}
}

func TestMembershipRefusals(t *testing.T) {
	for cause, edit := range map[string][2]string{
		"root element":       {"presence", "other"},
		"entity":             {"sip:north@X", "north"},
		"id: ":               {"ann@x", "ann"},
		"client: ":           {"client=", "group="},
		"about both":         {"<p-id>", `<tuple id="ben@x"/><p-id>`},
		"functional aliases": {"<affiliation", "<functionalAlias"},
	} {
		if _, err := presence.ParseMembership([]byte(strings.ReplaceAll(membership, edit[0], edit[1]))); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func checkMembershipRoundTrip(t rapid.TB, want presence.Membership) {
	got, err := presence.ParseMembership(want.Marshal())
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestMembershipRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := presence.Membership{Group: "sip:r&d@x", User: "sip:o'hara@x", PID: rapid.StringMatching(`[a<&]*`).Draw(t, "pid")}
		for _, id := range rapid.SliceOfDistinct(rapid.StringMatching(`[a:&é]{1,5}`), rapid.ID).Draw(t, "clients") {
			m.Clients = append(m.Clients, ident.Client(id))
		}
		checkMembershipRoundTrip(t, m)
	})
}

func FuzzParseMembership(f *testing.F) {
	f.Add([]byte(membership))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := presence.ParseMembership(data); err == nil {
			checkMembershipRoundTrip(t, m)
		}
	})
}
