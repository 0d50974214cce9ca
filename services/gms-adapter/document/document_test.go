package document_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/mcptt/mcptt/examples"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// These three put their argument on line 2.

func group(content string) string {
	return "<group><list-service uri='sip:g@x'>\n" + content + "</list-service></group>"
}

func profile(content string) string {
	return "<mcptt-user-profile XUI-URI='sip:a@x'>\n" + content + "</mcptt-user-profile>"
}

func configuration(content string) string {
	return "<service-configuration-info><service-configuration-params><on-network>\n" + content +
		"</on-network></service-configuration-params></service-configuration-info>"
}

func parse(t *testing.T, text string) *document.Document {
	t.Helper()
	doc, err := document.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

// expect compares a message with one in the protobuf text format.
func expect(t *testing.T, got proto.Message, text string) {
	t.Helper()
	want := got.ProtoReflect().New().Interface()
	if err := prototext.Unmarshal([]byte(text), want); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func TestFaultsNameLineElementAndCause(t *testing.T) {
	entry := func(content string) string { return group("<list><entry uri='sip:a@x'>" + content + "</entry></list>") }
	rule := func(content string) string { return group("<ruleset><rule>" + content + "</rule></ruleset>") }
	emergency := func(entries string) string {
		return profile("<Common><MCPTT-group-call><EmergencyAlert>" + entries + "</EmergencyAlert></MCPTT-group-call></Common>")
	}
	const action = "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members"
	for _, c := range []struct{ text, want string }{
		{"\n<html/>", "<html>: not a group document"},
		{"\n<group/>", "<group>: there is no <list-service>"},
		{"<group>\n<list-service/></group>", "<list-service>: uri: invalid identity: it is empty"},
		{group("<list>"), "<list> closed by </list-service>"},
		{group("<list><entry uri='ann'/></list>"), `<entry>: uri: invalid identity: "ann" is not a URI`},
		{group("<list><entry uri='sip:a@x'/><entry uri='SIP:a@X'/></list>"), "<entry>: sip:a@x is already a member, on line 2"},
		{entry("<user-priority>256</user-priority>"), `<user-priority>: "256" is not a whole number from 0 to 255`},
		{entry("<user-priority>-1</user-priority>"), `<user-priority>: "-1" is not a whole number`},
		{entry("<user-priority/>"), `<user-priority>: "" is not a whole number`},
		{entry("<user-priority>1</user-priority><user-priority>2</user-priority>"), `<user-priority>: "2" contradicts "1" on line 2`},
		{entry("<on-network-recvonly>perhaps</on-network-recvonly>"), `<on-network-recvonly>: "perhaps" is neither`},
		{group("<protect-media>maybe</protect-media>"), `<protect-media>: "maybe" is neither true nor false`},
		{group("<on-network-hang-timer>30</on-network-hang-timer>"), `<on-network-hang-timer>: "30" is not a duration`},
		{group("<on-network-maximum-duration>PT0S</on-network-maximum-duration>"), "<on-network-maximum-duration>: the duration must be longer"},
		{group("<" + action + ">retry</" + action + ">"), `"retry" is neither proceed nor abandon`},
		{rule("<actions><join-handling>allow</join-handling></actions>"), `<join-handling>: "allow" is neither`},
		{rule("<conditions><identity><many><except/></many></identity></conditions><actions/>"), "<except>: id: invalid identity"},
		{"\n<mcptt-user-profile/>", "there is no <MCPTTUserID>"},
		{"\n<mcptt-user-profile XUI-URI='sip:a@x' user-profile-index='256'/>", `user-profile-index: "256" is not a whole number from 0 to 255`},
		{profile("<Common><MCPTT-group-call><MaxSimultaneousCallsN6>0</MaxSimultaneousCallsN6></MCPTT-group-call></Common>"), `N6>: "0" is not a whole number from 1`},
		{profile("<OnNetwork><ImplicitAffiliations><entry uri='sip:g@x'/></ImplicitAffiliations></OnNetwork>"), "<entry>: there is no <uri-entry>"},
		{emergency("<entry entry-info='Dedicated'/>"), `<entry>: entry-info: "Dedicated" is none of`},
		{emergency("<entry entry-info='DedicatedGroup'><uri-entry>g@x</uri-entry></entry><entry entry-info='DedicatedGroup'><uri-entry>h@x</uri-entry></entry>"), "both sip:g@x and sip:h@x"},
		{configuration("<num-levels-priority-hierarchy>3</num-levels-priority-hierarchy>"), `"3" is not a whole number from 4 to 256`},
		{configuration("<fc-timers-counters><T7-floor-idle>PT0S</T7-floor-idle></fc-timers-counters>"), "<T7-floor-idle>: the duration must be longer"},
		{configuration("<normal-resource-priority><resource-priority-priority>16</resource-priority-priority></normal-resource-priority>"), "from 0 to 15"},
		{configuration("<normal-resource-priority><resource-priority-namespace>a&#10;b</resource-priority-namespace></normal-resource-priority>"), `"a\nb" is not a namespace`},
	} {
		_, err := document.Parse([]byte(c.text))
		if placed, ok := errors.AsType[*xmltree.Error](err); !ok || placed.Line != 2 || !strings.Contains(placed.Error(), c.want) {
			t.Errorf("%s\ngot %v, want line 2 and %s", c.text, err, c.want)
		}
	}
}

func TestFaultsAreGatheredUpToALimit(t *testing.T) {
	_, err := document.Parse([]byte(group("<list>" + strings.Repeat("<entry/>\n", 100) + "</list>")))
	if err == nil || strings.Count(err.Error(), "it is empty") != 20 {
		t.Errorf("got %v, want 20 faults", err)
	}
}

func TestResembles(t *testing.T) {
	for text, want := range map[string]bool{
		"<group xmlns='x'><list-":                                  true,
		"\uFEFF<?xml version='1.0'?>\n<!-- a -->\n<ls:group>":      true,
		"\xff\xfe<\x00g\x00r\x00o\x00u\x00p\x00>\x00":              true,
		"\n<mcptt-user-profile\n":                                  true,
		"# Fleet\n\nEach file holds a <group> element.":            false,
		"<p align=middle>Each file holds a <group> element.<br>\n": false,
		"": false,
	} {
		if got := document.Resembles([]byte(text)); got != want {
			t.Errorf("Resembles(%q) = %t", text, got)
		}
	}
}

func messages(doc *document.Document) []proto.Message {
	var all []proto.Message
	for _, g := range doc.Groups {
		all = append(all, g.Group)
	}
	if doc.Profile != nil {
		all = append(all, doc.Profile.UserProfile)
	}
	if doc.ServiceConfiguration != nil {
		all = append(all, doc.ServiceConfiguration.ServiceConfiguration)
	}
	return all
}

// FuzzParse checks that what is accepted can be sent over gRPC, and means the
// same after its XML was written anew.
func FuzzParse(f *testing.F) {
	for _, name := range []string{"groups/all-stations.xml", "users/ann.xml", "service-config.xml"} {
		data, err := fs.ReadFile(examples.Fleet(), name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Add([]byte(group("<list><entry uri='a@x'/></list><ruleset><rule><conditions><identity><many domain='x'><except id='a@x'/></many></identity></conditions><actions/></rule></ruleset>")))
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := document.Parse(data)
		if err != nil {
			return
		}
		for _, message := range messages(doc) {
			if _, err := proto.Marshal(message); err != nil {
				t.Fatal(err)
			}
		}
		root, err := xmltree.Parse(data)
		if err != nil {
			t.Fatal(err)
		}
		again := parse(t, string(xmltree.Marshal(root)))
		if !cmp.Equal(messages(doc), messages(again), cmp.Comparer(proto.Equal)) {
			t.Fatalf("first %v, then %v", messages(doc), messages(again))
		}
	})
}
