package presence_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/presence"
)

const chief = `<fa:functionalAlias functionalAliasID="sip:chief@X" status="Activated" expires="2099-01-01T00:00:00Z"/>`

func TestParseAliases(t *testing.T) {
	want := presence.AliasDocument{Entity: "sip:Ann@MC.example", PID: "7", TakeOver: true, Tuples: []presence.AliasTuple{{
		ID:      "urn:uuid:1",
		Aliases: []presence.Alias{{ID: "sip:chief@x", Status: presence.Activated, Expires: time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC)}},
	}}}
	got, err := presence.ParseAliases(pidf(tuple(chief) + "<fa:p-id-fa>7</fa:p-id-fa><fa:take-over>1</fa:take-over>"))
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
	want.Tuples[0].ID = "client-1"
	testkit.ValidateXML(t, want.Marshal())
	testkit.ValidateXML(t, presence.AliasDocument{Entity: "sip:a@x"}.Marshal())
}

func TestAliasRefusals(t *testing.T) {
	for cause, content := range map[string]string{
		"functionalAliasID": tuple("<fa:functionalAlias/>"),
		"expires":           tuple(strings.Replace(chief, "2099", "soon", 1)),
		"take-over":         "<fa:take-over>maybe</fa:take-over>",
		"affiliations":      tuple(`<m:affiliation group="sip:north@x"/>`),
	} {
		if _, err := presence.ParseAliases(pidf(content)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func checkAliasRoundTrip(t rapid.TB, want presence.AliasDocument) {
	got, err := presence.ParseAliases(want.Marshal())
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
	if _, err := presence.Parse(want.Marshal()); !errors.Is(err, presence.ErrFunctionalAlias) {
		t.Fatalf("as affiliations: %v", err)
	}
}

func TestAliasRoundTrip(t *testing.T) {
	statuses := []presence.AliasStatus{"", presence.Activating, presence.Activated, presence.Deactivating, presence.TakeOverPossible}
	rapid.Check(t, func(t *rapid.T) {
		d := presence.AliasDocument{Entity: "sip:A@X", PID: rapid.StringMatching(`[a<&]*`).Draw(t, "pid"), TakeOver: rapid.Bool().Draw(t, "take-over")}
		for range rapid.IntRange(0, 2).Draw(t, "tuples") {
			client := presence.AliasTuple{ID: "urn:uuid:1"}
			for _, status := range rapid.SliceOf(rapid.SampledFrom(statuses)).Draw(t, "statuses") {
				expires := time.Unix(int64(rapid.Uint32().Draw(t, "expires")), 0)
				client.Aliases = append(client.Aliases, presence.Alias{ID: "sip:r&d@x", Status: status, Expires: expires})
			}
			d.Tuples = append(d.Tuples, client)
		}
		checkAliasRoundTrip(t, d)
	})
}

func FuzzParseAliases(f *testing.F) {
	f.Add(pidf(tuple(chief) + "<fa:p-id-fa>7</fa:p-id-fa><fa:take-over>true</fa:take-over>"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := presence.ParseAliases(data); err == nil {
			checkAliasRoundTrip(t, d)
		}
	})
}
