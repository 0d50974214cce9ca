package gktp_test

import (
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/gktp"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

var sample = gktp.Document{Group: "sip:a&b@x", GMKs: []gktp.Payload{{ID: "1", Message: []byte{0x01, 0x1a, 0xff}}}}

func TestDocumentIsSchemaValid(t *testing.T) {
	testkit.ValidateXML(t, sample.Marshal())
	root, err := xmltree.Parse(sample.Marshal())
	if err != nil {
		t.Fatal(err)
	}
	// As a root it must be declared, where <list-service> would let an unknown element pass.
	testkit.ValidateXML(t, xmltree.Marshal(root.Child("list-service", "GKTPs")))
}

func with(payloads string) string {
	return `<group><list-service uri="sip:a&amp;b@X"><GKTPs><GMK-GKTPs>` + payloads + `</GMK-GKTPs><MKFC-GKTPs><GKTP id="2">00</GKTP></MKFC-GKTPs></GKTPs></list-service></group>`
}

func TestParse(t *testing.T) {
	lenient := with("<GKTP id='1'>\n011AFF\n</GKTP><on-network-regrouped-GKTPs><GKTP id='3'>00</GKTP></on-network-regrouped-GKTPs>")
	if got, err := gktp.Parse([]byte(lenient)); !reflect.DeepEqual(got, sample) {
		t.Errorf("got %+v, %v", got, err)
	}
	for text, cause := range map[string]string{
		`<group><list-service uri="sip:g@x"/></group>`:         "<GKTPs>",
		`<group><list-service><GKTPs/></list-service></group>`: "uri: ",
		with("<GKTP>011</GKTP>"):                               "in hex",
		with("<GKTP/>"):                                        "in hex",
		with(strings.Repeat("<GKTP>01</GKTP>", 17)):            "limit of 16",
	} {
		if _, err := gktp.Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v, want %q", text, err, cause)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := gktp.Document{Group: ident.Group(rapid.StringMatching(`sip:[a-z&'é]{1,9}@x`).Draw(t, "group"))}
		for range rapid.IntRange(0, gktp.MaxPayloads).Draw(t, "keys") {
			want.GMKs = append(want.GMKs, gktp.Payload{ID: rapid.StringMatching(`[!-~]{0,9}`).Draw(t, "id"), Message: rapid.SliceOfN(rapid.Byte(), 1, 40).Draw(t, "message")})
		}
		if got, err := gktp.Parse(want.Marshal()); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(sample.Marshal())
	f.Add([]byte(with("<GKTP>01</GKTP><GKTP id=' a'>02</GKTP>")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if first, err := gktp.Parse(data); err == nil {
			if again, err := gktp.Parse(first.Marshal()); !reflect.DeepEqual(again, first) {
				t.Errorf("%+v became %+v, %v", first, again, err)
			}
		}
	})
}
