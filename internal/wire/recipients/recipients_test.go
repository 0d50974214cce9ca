package recipients

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const nested = `<rl:resource-lists xmlns:rl="urn:ietf:params:xml:ns:resource-lists"><rl:list>
  <rl:entry uri="sip:a@h"/><rl:list><rl:entry uri="sip:b&amp;c@h"/></rl:list><rl:entry/></rl:list></rl:resource-lists>`

func marshal(uris []string) []byte {
	list := &xmltree.Element{Name: "list"}
	for _, uri := range uris {
		list.Children = append(list.Children, &xmltree.Element{Name: "entry", Attrs: []xmltree.Attr{{Name: "uri", Value: uri}}})
	}
	return xmltree.Marshal(&xmltree.Element{Name: "resource-lists", Children: []*xmltree.Element{list}})
}

func TestParse(t *testing.T) {
	if got, err := Parse([]byte(nested)); err != nil || !slices.Equal(got, []string{"sip:a@h", "sip:b&c@h"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOf(rapid.StringMatching(`sip:[a-z&<"']{1,9}@h`)).Draw(t, "uris")
		if got, err := Parse(marshal(want)); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(nested))
	f.Fuzz(func(t *testing.T, data []byte) {
		if first, err := Parse(data); err == nil {
			if again, err := Parse(marshal(first)); err != nil || !slices.Equal(first, again) {
				t.Fatalf("%q became %q, %v", first, again, err)
			}
		}
	})
}
