package xcap_test

import (
	"errors"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

var spellings = map[string]xcap.Selector{
	"org.openmobilealliance.groups/global/byGroupID/sip:g@X":                   {Kind: xcap.Group, ID: "sip:g@x"},
	"/org.openmobilealliance.groups/global/byGroup/sip%3Aa%2Fb%40x":            {Kind: xcap.Group, ID: "sip:a/b@x"},
	"org.3gpp.mcptt.user-profile/users/sip:a@x/mcptt-user-profile":             {Kind: xcap.Profile, ID: "sip:a@x"},
	"org.3gpp.mcptt.user-profile/users/sip:a@x/mcptt-user-profile-07.xml":      {Kind: xcap.Profile, ID: "sip:a@x", Index: "7"},
	"org.3gpp.mcptt.service-config/global/service-config.xml":                  {Kind: xcap.ServiceConfiguration},
	"org.3gpp.mcptt.service-config/global/fire/service-config.xml":             {Kind: xcap.ServiceConfiguration},
	"org.3gpp.mcptt.ue-config/users/SIP:a@X/any":                               {Kind: xcap.UEConfiguration, ID: "sip:a@x"},
	"org.3gpp.mcptt.ue-init-config/users/urn:uuid:1/urn:uuid:1":                {Kind: xcap.UEInitialConfiguration, ID: "urn:uuid:1"},
	"org.3gpp.MCPTT-GKTP/global/byGroupID/sip:g@X":                             {Kind: xcap.GroupKeys, ID: "sip:g@x"},
	"org.3gpp.mcptt.ue-config/users/../x":                                      {},
	"org.3gpp.mcptt.user-profile/users/sip:a@x/mcptt-user-profile-256.xml":     {},
	"org.3gpp.mcptt.user-profile/users/sip:a@x/mcptt-user-profile/~~/anything": {},
	"org.openmobilealliance.groups/global/byGroupID/north":                     {},
	"org.openmobilealliance.groups/global/byGroupID/%zz":                       {},
}

func TestParseSelector(t *testing.T) {
	for path, want := range spellings {
		if got, err := xcap.ParseSelector(path); got != want || errors.Is(err, xcap.ErrNoDocument) != (want.Kind == "") {
			t.Errorf("%s = %+v, %v; want %+v", path, got, err, want)
		}
	}
}

func TestSelectorRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := xcap.Selector{
			Kind: rapid.SampledFrom([]xcap.Kind{xcap.Group, xcap.GroupKeys, xcap.Profile, xcap.UEConfiguration}).Draw(t, "kind"),
			ID:   rapid.StringMatching(`sip:[a-z][a-z/+&=.]{0,9}@x`).Draw(t, "id"),
		}
		if got, err := xcap.ParseSelector(want.Path()); got != want {
			t.Fatalf("%s = %+v, %v", want.Path(), got, err)
		}
	})
}

func FuzzParseSelector(f *testing.F) {
	for path := range spellings {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		if first, err := xcap.ParseSelector(path); err == nil {
			if again, err := xcap.ParseSelector(first.Path()); again != first {
				t.Errorf("%+v became %+v, %v", first, again, err)
			}
		}
	})
}

var sample = xcap.Diff{Root: "https://x/", Documents: []xcap.Change{{Path: "a&b", New: "1"}, {Path: "c", Previous: "2"}}}

func TestDiffIsSchemaValid(t *testing.T) { testkit.ValidateXML(t, sample.Marshal()) }

func TestDiffRoundTrip(t *testing.T) {
	text := rapid.StringMatching(`[!-~]{0,9}`)
	rapid.Check(t, func(t *rapid.T) {
		want := xcap.Diff{Root: text.Draw(t, "root")}
		for range rapid.IntRange(0, 3).Draw(t, "documents") {
			want.Documents = append(want.Documents, xcap.Change{Path: "p" + text.Draw(t, "path"), Previous: text.Draw(t, "previous"), New: text.Draw(t, "new")})
		}
		if got, err := xcap.ParseDiff(want.Marshal()); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzParseDiff(f *testing.F) {
	f.Add(sample.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if first, err := xcap.ParseDiff(data); err == nil {
			if again, err := xcap.ParseDiff(first.Marshal()); !reflect.DeepEqual(again, first) {
				t.Errorf("%+v became %+v, %v", first, again, err)
			}
		}
	})
}
