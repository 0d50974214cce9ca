package floorrequest_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/floorrequest"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const full = `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + `<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0">` +
	`<floor-type>general</floor-type><ssrc>4294967295</ssrc><floor-priority>0</floor-priority><user-id>sip:a@x</user-id>` +
	`<track-info><queueing-capability>1</queueing-capability><participant-type>Pilot</participant-type>` +
	`<floor-participant-reference>9</floor-participant-reference><floor-participant-reference>8</floor-participant-reference></track-info>` +
	`<floor-indicator>32768</floor-indicator></mcptt-floor-request>`

func TestLayout(t *testing.T) {
	want := floormsg.Message{
		Type: floormsg.Request, SSRC: 0xffffffff, Priority: floormsg.Some[uint8](0), User: "sip:a@x", Indicator: floormsg.NormalCall,
		Track: floormsg.TrackInfo{CanQueue: true, ParticipantType: "Pilot", References: []uint32{9, 8}},
	}
	got, err := floorrequest.Parse([]byte(full))
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
	if written := string(floorrequest.Part(want).Data); written != full {
		t.Error(written)
	}
}

func TestRefusals(t *testing.T) {
	for cause, edit := range map[string][2]string{
		"root element":                  {"mcptt-floor-request", "other"},
		"no <ssrc>":                     {"ssrc", "other"},
		"<ssrc>":                        {"4294967295", "4294967296"},
		"<floor-priority>":              {">0<", ">256<"},
		"<user-id>":                     {"sip:a@x", "a"},
		"<queueing-capability>":         {">1<", ">2<"},
		"<floor-participant-reference>": {">9<", ">-9<"},
		"<floor-indicator>":             {"32768", "65536"},
		"limit of 255":                  {"Pilot", strings.Repeat("p", 245)},
	} {
		if _, err := floorrequest.Parse([]byte(strings.ReplaceAll(full, edit[0], edit[1]))); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func checkRoundTrip(t rapid.TB, want floormsg.Message) {
	got, err := floorrequest.Parse(floorrequest.Part(want).Data)
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := floormsg.Message{
			SSRC: rapid.Uint32().Draw(t, "ssrc"), Indicator: floormsg.Indicator(rapid.Uint16().Draw(t, "indicator")),
			User: ident.User(rapid.StringMatching(`(sip:[a&é]{1,4}@x)?`).Draw(t, "user")),
		}
		if rapid.Bool().Draw(t, "has priority") {
			m.Priority = floormsg.Some(rapid.Uint8().Draw(t, "priority"))
		}
		if references := rapid.SliceOfN(rapid.Uint32(), 0, 5).Draw(t, "references"); len(references) > 0 {
			m.Track = floormsg.TrackInfo{CanQueue: rapid.Bool().Draw(t, "queue"), ParticipantType: rapid.StringMatching(`[a<&é]{0,9}`).Draw(t, "type"), References: references}
		}
		checkRoundTrip(t, m)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(full))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := floorrequest.Parse(data); err == nil {
			checkRoundTrip(t, m)
		}
	})
}
