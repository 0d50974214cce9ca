package regroup_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/regroup"
)

const (
	create = "<regroup-action>create</regroup-action>"
	storm  = "<mcptt-regroup-uri>sip:storm@x</mcptt-regroup-uri>"
	full   = `<r:mcpttregroup xmlns:r="urn:3gpp:ns:preconfiguredRegroup:1.0"><r:mcpttregroup-Params>
<r:regroup-action> Create </r:regroup-action>
<r:users-for-regroup><r:user>a@X</r:user><r:user>sip:a@x</r:user><r:anyExt/></r:users-for-regroup>
<r:groups-for-regroup><r:group>sip:s@x</r:group><r:group>sip:n@x</r:group><r:group>SIP:s@x</r:group></r:groups-for-regroup>
<r:mcptt-regroup-uri><r:mcptt-regroup-uri>sip:storm@x</r:mcptt-regroup-uri></r:mcptt-regroup-uri>
<r:preconfig-group-id><r:preconfigured-group>sip:p@x</r:preconfigured-group></r:preconfig-group-id>
</r:mcpttregroup-Params></r:mcpttregroup>`
)

func params(content string) string {
	return "<mcpttregroup><mcpttregroup-Params>" + content + "</mcpttregroup-Params></mcpttregroup>"
}

func TestParse(t *testing.T) {
	for text, want := range map[string]regroup.Notice{
		full: {Action: regroup.Create, ID: "sip:storm@x", Preconfigured: "sip:p@x", Groups: []ident.Group{"sip:s@x", "sip:n@x"}, Users: []ident.User{"sip:a@x"}},
		params("<preconfig-group-id/>" + storm + "<regroup-action>remove</regroup-action>"): {Action: regroup.Remove, ID: "sip:storm@x"},
		"<mcpttregroupinfo>" + create + storm + "<preconfigured-group><mcpttURI>p@x</mcpttURI></preconfigured-group>" +
			"<groups-for-regroup><mcpttURI>n@x</mcpttURI></groups-for-regroup></mcpttregroupinfo>": {
			Action: regroup.Create, ID: "sip:storm@x", Preconfigured: "sip:p@x", Groups: []ident.Group{"sip:n@x"},
		},
	} {
		got, err := regroup.Parse([]byte(text))
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Error(text, err, diff)
		}
		testkit.ValidateXML(t, want.Marshal())
	}
}

func TestRefusals(t *testing.T) {
	for cause, text := range map[string]string{
		"root element":                 "<mcpttinfo/>",
		"no <regroup-action>":          params(storm),
		"neither create nor remove":    params(storm + "<regroup-action>merge</regroup-action>"),
		"no <mcptt-regroup-uri>":       params(create),
		"<mcptt-regroup-uri>: invalid": params(create + "<mcptt-regroup-uri/>"),
		"<preconfigured-group>":        params(create + storm + "<preconfigured-group>p</preconfigured-group>"),
		"<group>":                      params(create + storm + "<groups-for-regroup><group>n</group></groups-for-regroup>"),
		"<user>":                       params(create + storm + "<users-for-regroup><user/></users-for-regroup>"),
	} {
		if _, err := regroup.Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func checkRoundTrip(t rapid.TB, want regroup.Notice) {
	got, err := regroup.Parse(want.Part().Data)
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	uri := rapid.StringMatching(`sip:[aBé&']{1,4}@x`)
	rapid.Check(t, func(t *rapid.T) {
		n := regroup.Notice{
			Action: rapid.SampledFrom([]regroup.Action{regroup.Create, regroup.Remove}).Draw(t, "action"),
			ID:     ident.Group(uri.Draw(t, "id")), Preconfigured: ident.Group(rapid.OneOf(uri, rapid.Just("")).Draw(t, "preconfigured")),
		}
		for _, id := range rapid.SliceOfDistinct(uri, rapid.ID).Draw(t, "groups") {
			n.Groups = append(n.Groups, ident.Group(id))
		}
		for _, id := range rapid.SliceOfDistinct(uri, rapid.ID).Draw(t, "users") {
			n.Users = append(n.Users, ident.User(id))
		}
		checkRoundTrip(t, n)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(full))
	f.Fuzz(func(t *testing.T, data []byte) {
		if n, err := regroup.Parse(data); err == nil {
			checkRoundTrip(t, n)
		}
	})
}
