package pocsettings_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/pocsettings"
)

func document(mode, index string) []byte {
	return []byte(`<poc-settings xmlns:s="urn:3gpp:mcsSettings:1.0"><entity id="e"><isb-settings/><am-settings><answer-mode>` + mode +
		`</answer-mode></am-settings><s:selected-user-profile-index>` + index + `</s:selected-user-profile-index></entity></poc-settings>`)
}

func TestParse(t *testing.T) {
	for _, c := range []struct {
		mode, index string
		want        pocsettings.Entity
	}{
		{"automatic", "<s:user-profile-index>0</s:user-profile-index>", pocsettings.Entity{ID: "e", AnswerMode: pocsettings.Automatic, ProfileIndex: new(uint32(0))}},
		{" Manual ", "3", pocsettings.Entity{ID: "e", AnswerMode: pocsettings.Manual, ProfileIndex: new(uint32(3))}},
		{"auto-answer", "-1", pocsettings.Entity{ID: "e", AnswerMode: pocsettings.Automatic}},
		{"", "", pocsettings.Entity{ID: "e"}},
	} {
		got, err := pocsettings.Parse(document(c.mode, c.index))
		if diff := cmp.Diff([]pocsettings.Entity{c.want}, got.Entities); err != nil || diff != "" {
			t.Error(c.mode, err, diff)
		}
	}
}

func TestRefusals(t *testing.T) {
	for cause, data := range map[string][]byte{
		"unexpected EOF":             []byte("<poc-settings>"),
		"not poc-settings":           []byte("<presence/>"),
		`<answer-mode>: "sometimes"`: document("sometimes", ""),
	} {
		if _, err := pocsettings.Parse(data); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestMarshal(t *testing.T) {
	data := pocsettings.Settings{Entities: []pocsettings.Entity{{ID: "a", AnswerMode: pocsettings.Manual, ProfileIndex: new(uint32(2))}, {ID: "b"}}}.Marshal()
	const want = `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0">` +
		`<entity id="a"><am-settings><answer-mode>manual</answer-mode></am-settings><mcs10Set:selected-user-profile-index>` +
		`<mcs10Set:user-profile-index>2</mcs10Set:user-profile-index></mcs10Set:selected-user-profile-index></entity><entity id="b"/></poc-settings>`
	if !strings.HasSuffix(string(data), want) {
		t.Errorf("got %s", data)
	}
	testkit.ValidateXML(t, data)
}

func checkRoundTrip(t rapid.TB, want pocsettings.Settings) {
	got, err := pocsettings.Parse(want.Marshal())
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	entity := rapid.Custom(func(t *rapid.T) pocsettings.Entity {
		return pocsettings.Entity{
			ID:           rapid.StringMatching(`[a:<>&"é]*`).Draw(t, "id"),
			AnswerMode:   rapid.SampledFrom([]pocsettings.AnswerMode{pocsettings.Unset, pocsettings.Automatic, pocsettings.Manual}).Draw(t, "mode"),
			ProfileIndex: rapid.Ptr(rapid.Uint32(), true).Draw(t, "index"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		checkRoundTrip(t, pocsettings.Settings{Entities: rapid.SliceOfN(entity, 0, 4).Draw(t, "entities")})
	})
}

func FuzzParse(f *testing.F) {
	f.Add(document("automatic", "<s:user-profile-index>1</s:user-profile-index>"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := pocsettings.Parse(data); err == nil {
			checkRoundTrip(t, s)
		}
	})
}
