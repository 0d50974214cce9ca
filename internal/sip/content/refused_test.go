package content_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const north = "sip:north@x"

func forbidden() *sipmsg.Message { return sipmsg.NewResponse(sipmsg.Forbidden) }

func TestRefusedHeaders(t *testing.T) {
	res := content.Refused(forbidden(), north, []ident.User{"sip:a@x"})
	for name, want := range map[sipmsg.Name]string{
		sipmsg.PRefusedURIList: "<sip:north@x>;members=<cid:members@mcptt.invalid>", sipmsg.ContentID: "<members@mcptt.invalid>",
		sipmsg.ContentDisposition: "uri-list", sipmsg.ContentType: "application/resource-lists+xml",
	} {
		if got := res.Get(name); got != want {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestRefusedMembers(t *testing.T) {
	list := func(id string, uris ...string) body.Part {
		part := recipients.Part(uris...)
		part.ID = id
		return part
	}
	for header, want := range map[string]string{
		"":                                "[] false",
		"sip:north@X;members=<cid:n%40x>": "[sip:a@x sip:b@x] true",
		`<sip:south@x>;members=<cid:s@x>, "N;" <sip:north@x>;members="cid:n@x"`: "[sip:a@x sip:b@x] true",
		"<sip:north@x>;members=<cid:lost@x>":                                    "[] true",
		"<sip:north@x>":                                                         "[sip:a@x sip:b@x sip:c@x] true",
		"<sip:d@x>, sip:e@x, <sip:d@X>, nonsense":                               "[sip:d@x sip:e@x] true",
	} {
		res := content.Attach(forbidden().Add(sipmsg.PRefusedURIList, header), list("n@x", "a@x", "bad", "b@x", "sip:a@x"), list("s@x", "c@x"))
		if got := fmt.Sprint(content.RefusedMembers(res, north)); got != want {
			t.Errorf("%s: got %s, want %s", header, got, want)
		}
	}
}

func TestRefusedMembersAreLimited(t *testing.T) {
	crowd := make([]ident.User, 10_001)
	for i := range crowd {
		crowd[i] = ident.User(fmt.Sprintf("sip:%d@x", i))
	}
	if got, _ := content.RefusedMembers(content.Refused(forbidden(), north, crowd), north); !slices.Equal(got, crowd[:10_000]) {
		t.Errorf("got %d members", len(got))
	}
}

func checkRoundTrip(t rapid.TB, group ident.Group, want []ident.User) {
	if got, listed := content.RefusedMembers(content.Refused(forbidden(), group, want), group); !listed || !slices.Equal(got, want) {
		t.Fatal(got, listed)
	}
}

func TestRefusedRoundTrip(t *testing.T) {
	user := rapid.Map(rapid.StringMatching(`sip:[a&é,;]{1,4}@x`), func(s string) ident.User { return ident.User(s) })
	rapid.Check(t, func(t *rapid.T) {
		checkRoundTrip(t, ident.Group(user.Draw(t, "group")+"y"), rapid.SliceOfDistinct(user, rapid.ID).Draw(t, "members"))
	})
}

func FuzzRefusedMembers(f *testing.F) {
	f.Add("<sip:north@x>;members=<cid:1>, sip:b@x", recipients.Part("sip:a@x").Data)
	f.Fuzz(func(t *testing.T, header string, data []byte) {
		members, _ := content.RefusedMembers(forbidden().Add(sipmsg.PRefusedURIList, header).SetBody(string(body.ResourceLists), data), north)
		checkRoundTrip(t, north, members)
	})
}
