package presence_test

import (
	"errors"
	"html"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
)

func pidf(content string) []byte {
	return []byte(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" ` +
		`xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="sip:Ann@MC.example">` + content + `</presence>`)
}

func tuple(status string) string {
	return `<tuple id="urn:uuid:1"><status>` + status + `</status></tuple>`
}

func TestParse(t *testing.T) {
	one := func(affiliations ...presence.Affiliation) []presence.Tuple {
		return []presence.Tuple{{ID: "urn:uuid:1", Affiliations: affiliations}}
	}
	north := presence.Affiliation{Group: "sip:north@x"}
	for name, c := range map[string]struct {
		content, pid string
		want         []presence.Tuple
	}{
		"publication": {tuple(`<m:affiliation group="sip:north@X"/><affiliation group="south@x"/>`) + "<m:p-id> 7 </m:p-id>", "7", one(north, presence.Affiliation{Group: "sip:south@x"})},
		"no groups":   {tuple(""), "", one()},
		"no clients":  {"", "", nil},
		"notification": {
			tuple(`<m:affiliation group="tel:1" status="Affiliated" expires="2099-01-01T01:00:00+01:00"/>`), "",
			one(presence.Affiliation{Group: "tel:1", Status: presence.Affiliated, Expires: time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC)}),
		},
		"unknown status":  {tuple(`<m:affiliation group="sip:north@x" status="pending"/>`), "", one(north)},
		"outside status":  {`<tuple id="urn:uuid:1"><m:affiliation group="sip:north@x"/></tuple>`, "", one(north)},
		"beside an alias": {tuple(`<m:affiliation group="sip:north@x"/><fa:functionalAlias/>`), "", one(north)},
	} {
		got, err := presence.Parse(pidf(c.content))
		if diff := cmp.Diff(presence.Document{Entity: "sip:Ann@MC.example", Tuples: c.want, PID: c.pid}, got); err != nil || diff != "" {
			t.Error(name, err, diff)
		}
	}
}

func TestRefusals(t *testing.T) {
	const alias = "functional aliases"
	for _, c := range []struct {
		data  []byte
		cause string
	}{
		{[]byte("<presence"), "unexpected EOF"},
		{[]byte("<mcpttinfo/>"), "not presence"},
		{[]byte("<presence/>"), "<presence>: entity"},
		{pidf("<tuple/>"), "<tuple>: id"},
		{pidf(tuple(`<m:affiliation client="c"/>`)), "<affiliation>: group"},
		{pidf(tuple(`<m:affiliation group="tel:1" expires="never"/>`)), "<affiliation>: expires"},
		{pidf(tuple(`<functionalAlias functionalAliasID="sip:chief@x"/>`)), alias},
		{pidf(tuple("") + "<p-id-fa>1</p-id-fa>"), alias},
		{pidf(tuple("") + "<fa:take-over>true</fa:take-over>"), alias},
	} {
		_, err := presence.Parse(c.data)
		if err == nil || !strings.Contains(err.Error(), c.cause) || errors.Is(err, presence.ErrFunctionalAlias) != (c.cause == alias) {
			t.Errorf("got %v, want %s", err, c.cause)
		}
	}
}

func TestMarshal(t *testing.T) {
	expires := time.Date(2099, 1, 1, 1, 0, 0, 5, time.FixedZone("", 3600))
	data := presence.Document{Entity: "sip:ann@x", PID: "7", Tuples: []presence.Tuple{
		// Not a UUID URN, which the PIDF schema refuses as an xs:ID.
		{ID: "c1", Affiliations: []presence.Affiliation{{Group: "tel:1", Status: presence.Deaffiliating, Expires: expires}, {Group: "tel:2"}}},
		{ID: "c2"},
	}}.Marshal()
	const want = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:ann@x"><tuple id="c1"><status>` +
		`<mcpttPI10:affiliation group="tel:1" status="deaffiliating" expires="2099-01-01T00:00:00Z"/><mcpttPI10:affiliation group="tel:2"/>` +
		`</status></tuple><tuple id="c2"><status/></tuple><mcpttPI10:p-id>7</mcpttPI10:p-id></presence>`
	if !strings.HasSuffix(string(data), want) {
		t.Errorf("got %s", data)
	}
	testkit.ValidateXML(t, data)
}

func checkRoundTrip(t rapid.TB, want presence.Document) {
	got, err := presence.Parse(want.Marshal())
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	uri := rapid.StringMatching(`sip:[a-cA&'é]{1,4}@x`)
	affiliation := rapid.Custom(func(t *rapid.T) presence.Affiliation {
		return presence.Affiliation{
			Group:   ident.Group(uri.Draw(t, "group")),
			Status:  rapid.SampledFrom([]presence.Status{"", presence.Affiliating, presence.Affiliated, presence.Deaffiliating}).Draw(t, "status"),
			Expires: time.Unix(rapid.Int64Range(0, 1<<33).Draw(t, "expires"), 0),
		}
	})
	tuple := rapid.Custom(func(t *rapid.T) presence.Tuple {
		return presence.Tuple{ID: ident.Client(uri.Draw(t, "client")), Affiliations: rapid.SliceOfN(affiliation, 0, 3).Draw(t, "affiliations")}
	})
	rapid.Check(t, func(t *rapid.T) {
		checkRoundTrip(t, presence.Document{
			Entity: uri.Draw(t, "entity"), Tuples: rapid.SliceOfN(tuple, 0, 3).Draw(t, "tuples"), PID: rapid.StringMatching(`[a<>&"]*`).Draw(t, "p-id"),
		})
	})
}

func FuzzParse(f *testing.F) {
	f.Add(pidf(tuple(`<m:affiliation group="north@x" status="affiliated" expires="2099-01-01T00:00:00.5"/>`) + "<m:p-id>7</m:p-id>"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := presence.Parse(data); err == nil {
			checkRoundTrip(t, d)
		}
	})
}

func filter(attrs string, expressions ...string) []byte {
	return []byte(`<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="1" ` + attrs + `><what><include>` +
		strings.Join(expressions, "</include><include>") + `</include></what></filter></filter-set>`)
}

func only(client ident.Client) string {
	return `//pidf:presence/pidf:tuple[@id="` + html.EscapeString(string(client)) + `"]`
}

func TestParseFilter(t *testing.T) {
	for name, c := range map[string]struct {
		data  []byte
		want  ident.Client
		cause string
	}{
		"no body":       {},
		"one client":    {data: filter("", only("urn:uuid:1"), "//pidf:presence/m:p-id"), want: "urn:uuid:1"},
		"single quotes": {data: filter("", "\n//p:presence/p:tuple[ @id = 'c' ]\n"), want: "c"},
		"two clients":   {data: filter("", only("a"), only("b"))},
		"other subject": {data: filter("", "//pidf:note")},
		"disabled":      {data: filter(`enabled="false"`, only("a"))},
		"removed":       {data: filter(`remove="true"`, only("a"))},
		"empty client":  {data: filter("", only("")), cause: "invalid identity"},
		"other root":    {data: pidf(""), cause: "not filter-set"},
		"not XML":       {data: []byte("<"), cause: "unexpected EOF"},
	} {
		got, err := presence.ParseFilter(c.data)
		if got != c.want || (err != nil) != (c.cause != "") || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func checkFilterRoundTrip(t rapid.TB, want ident.Client) {
	if got, err := presence.ParseFilter(filter("", only(want))); got != want {
		t.Fatalf("got %q, %v, want %q", got, err, want)
	}
}

func TestFilterRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		checkFilterRoundTrip(t, ident.Client(rapid.StringMatching(`[a-c:@&'\[\]é]{1,20}`).Draw(t, "client")))
	})
}

func FuzzParseFilter(f *testing.F) {
	f.Add(filter(`enabled="true"`, only("urn:uuid:1")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if client, err := presence.ParseFilter(data); err == nil && client != "" {
			checkFilterRoundTrip(t, client)
		}
	})
}
