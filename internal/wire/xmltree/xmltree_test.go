package xmltree_test

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const sample = `

<?xml version="1.0" encoding="UTF-8"?>
<!-- a comment -->
<team xmlns="urn:a" xmlns:b="urn:b" id=" 7 ">
  <name xml:lang="en"
        b:kind="short"> R&amp;D <![CDATA[<1>]]> </name>
  <b:flag>TRUE</b:flag>
  <list><entry>x</entry><b:entry xmlns=""><bare/></b:entry></list>
</team>
`

func parse(t testing.TB, document string) *xmltree.Element {
	t.Helper()
	root, err := xmltree.Parse([]byte(document))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestParse(t *testing.T) {
	want := &xmltree.Element{Space: "urn:a", Name: "team", Line: 5, Attrs: []xmltree.Attr{{Name: "id", Value: " 7 "}}, Children: []*xmltree.Element{
		{Space: "urn:a", Name: "name", Line: 6, Text: " R&D <1> ", Attrs: []xmltree.Attr{
			{Space: "http://www.w3.org/XML/1998/namespace", Name: "lang", Value: "en"},
			{Space: "urn:b", Name: "kind", Value: "short"},
		}},
		{Space: "urn:b", Name: "flag", Line: 8, Text: "TRUE"},
		{Space: "urn:a", Name: "list", Line: 9, Children: []*xmltree.Element{
			{Space: "urn:a", Name: "entry", Line: 9, Text: "x"},
			{Space: "urn:b", Name: "entry", Line: 9, Children: []*xmltree.Element{{Name: "bare", Line: 9}}},
		}},
	}}
	if diff := cmp.Diff(want, parse(t, sample)); diff != "" {
		t.Error(diff)
	}
}

func TestLookups(t *testing.T) {
	root := parse(t, sample)
	absent := root.Child("nothing", "below")
	got := []string{
		root.Attr("id"), root.Child("name").Attr("kind"), root.Child("name").Value(), root.Child("list", "entry").Value(),
		fmt.Sprint(len(root.Child("list").All("entry"))),
		absent.Value(), absent.Attr("id"), fmt.Sprint(len(absent.All("entry"))),
	}
	if diff := cmp.Diff([]string{"7", "short", "R&D <1>", "x", "2", "", "", "0"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestBool(t *testing.T) {
	for content, want := range map[string]string{
		"<b> True </b>": "true <nil>", "<b>1</b>": "true <nil>",
		"<b>FALSE</b>": "false <nil>", "<b>0</b>": "false <nil>", "": "false <nil>",
		"\n<b>yes</b>": `false line 2: <b>: "yes" is neither true nor false`,
		"<b/>":         `false line 1: <b>: "" is neither true nor false`,
	} {
		if got := fmt.Sprint(parse(t, "<a>"+content+"</a>").Child("b").Bool()); got != want {
			t.Errorf("%q: got %s, want %s", content, got, want)
		}
	}
}

func TestParseTime(t *testing.T) {
	want := time.Date(2030, 5, 6, 7, 8, 9, 0, time.UTC)
	for _, s := range []string{"2030-05-06T07:08:09Z", "2030-05-06T07:08:09", "2030-05-06T09:08:09.000+02:00"} {
		if got, err := xmltree.ParseTime(s); err != nil || !got.Equal(want) {
			t.Errorf("%s: got %v, %v", s, got, err)
		}
	}
	for _, s := range []string{"soon", "2030-05-06", "9999-12-31T23:00:00-05:00"} {
		if got, err := xmltree.ParseTime(s); err == nil {
			t.Errorf("%s: got %v", s, got)
		}
	}
}

func TestEncodings(t *testing.T) {
	declared := func(label, text string) string {
		return `<?xml version="1.0" encoding="` + label + `"?><a>` + text + "</a>"
	}
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		s, err := unicode.UTF16(order, bom).NewEncoder().String(declared("UTF-16", "Zoë"))
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	for name, document := range map[string]string{
		"UTF-8 mark":                "\uFEFF" + declared("utf-8", "Zoë"),
		"mark against declaration":  "\uFEFF" + declared("ISO-8859-1", "Zoë"),
		"Latin-1":                   declared("ISO-8859-1", "Zo\xeb"),
		"UTF-16 falsely declared":   declared("utf-16", "Zoë"),
		"UTF-16LE":                  utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":                  utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE without its mark": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE without its mark": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"C string":                  "<a>Zoë</a>\x00",
	} {
		t.Run(name, func(t *testing.T) {
			if got := parse(t, document).Value(); got != "Zoë" {
				t.Errorf("got %q", got)
			}
		})
	}
}

func nested(depth int) string {
	return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth)
}

func TestRefusals(t *testing.T) {
	parse(t, nested(32))
	var attrs strings.Builder
	for i := range 65 {
		fmt.Fprintf(&attrs, ` a%d=""`, i)
	}
	for _, c := range []struct {
		document string
		line     int
		cause    string
	}{
		{"", 1, "no root element"},
		{nested(33), 1, "limit of 32"},
		{"\n<!DOCTYPE a [<!ENTITY x 'y'>]><a>&x;</a>", 2, "DTD"},
		{"<a>\n&x;</a>", 2, "entity"},
		{"<a>\n<b>\n</a>", 3, "<b> closed by </a>"},
		{"<a>\n", 2, "unexpected EOF"},
		{"<a/>\n<a/>", 2, "second root"},
		{"junk<a/>", 1, "outside the root"},
		{"<a>\xff</a>", 1, "UTF-8"},
		{`<a b="1" b="2"/>`, 1, "repeated"},
		{"<a" + attrs.String() + "/>", 1, "limit of 64"},
		{"<p:1/>", 1, "not an element name"},
		{"<p:\u00b7/>", 1, "not an element name"},
		{`<a p:-="1"/>`, 1, "not an attribute name"},
		{`<?xml version="1.0" encoding="runes"?><a/>`, 1, `"runes": unknown encoding`},
	} {
		_, err := xmltree.Parse([]byte(c.document))
		if e, ok := errors.AsType[*xmltree.Error](err); !ok || e.Line != c.line || !strings.Contains(e.Cause.Error(), c.cause) {
			t.Errorf("%.40q: got %v, want line %d: %s", c.document, err, c.line, c.cause)
		}
	}
}

func TestMarshal(t *testing.T) {
	root := &xmltree.Element{Space: "urn:a", Name: "a", Attrs: []xmltree.Attr{{Name: "v", Value: "\"\n"}}, Children: []*xmltree.Element{
		{Space: "urn:b", Name: "b", Text: "</b>\r\n\r\n&\x00"},
		{Space: "urn:c", Name: "c", Attrs: []xmltree.Attr{{Space: "urn:c", Name: "v"}}},
		{Name: "d"},
	}}
	want := `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" +
		`<a xmlns="urn:a" xmlns:p="urn:b" v="&#34;&#xA;"><p:b>&lt;/b&gt;&#xD;&#xA;&#xD;&#xA;&amp;` + "\uFFFD</p:b>" +
		`<c xmlns="urn:c" xmlns:_0="urn:c" _0:v=""/><d xmlns=""/></a>`
	if diff := cmp.Diff(want, string(xmltree.Marshal(root, xmltree.Prefix{Name: "p", Space: "urn:b"}))); diff != "" {
		t.Error(diff)
	}
}

func TestXmllintReadsTheSameNamespaces(t *testing.T) {
	const query = `concat(namespace-uri(/*/*[2]), "|", namespace-uri(/*/*[1]/@*[2]), "|", namespace-uri(//bare), "|", count(//bare), "|", /*/*[1])`
	xmllint := exec.CommandContext(t.Context(), testkit.Program(t, "xmllint"), "--nonet", "--xpath", query, "-")
	xmllint.Stdin = bytes.NewReader(xmltree.Marshal(parse(t, sample)))
	out, err := xmllint.CombinedOutput()
	if err != nil || strings.TrimSpace(string(out)) != "urn:b|urn:b||1| R&D <1>" {
		t.Errorf("got %q, %v", out, err)
	}
}

func checkRoundTrip(t rapid.TB, want *xmltree.Element) {
	data := xmltree.Marshal(want, xmltree.Prefix{Name: "b", Space: "urn:b"})
	if _, content, _ := bytes.Cut(data, []byte("\r\n")); bytes.ContainsAny(content, "\r\n") {
		t.Fatalf("a line break in %q", content)
	}
	got, err := xmltree.Parse(data)
	if err != nil {
		t.Fatalf("%v in %q", err, data)
	}
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(xmltree.Element{}, "Line"), cmpopts.EquateEmpty()); diff != "" {
		t.Fatal(diff)
	}
}

func drawElement(t *rapid.T, depth int) *xmltree.Element {
	space := rapid.SampledFrom([]string{"", "urn:a", "urn:b", `urn:"&`})
	name := rapid.StringMatching(`[a-cé_][a-c0-9.-]{0,3}`)
	text := rapid.StringOf(rapid.RuneFrom([]rune("a <>&\"']\t\r\né📻")))
	e := &xmltree.Element{Space: space.Draw(t, "space"), Name: name.Draw(t, "name")}
	for _, attr := range rapid.SliceOfNDistinct(name, 0, 3, rapid.ID).Draw(t, "attrs") {
		e.Attrs = append(e.Attrs, xmltree.Attr{Space: space.Draw(t, "space"), Name: attr, Value: text.Draw(t, "value")})
	}
	for range rapid.IntRange(0, depth).Draw(t, "children") {
		e.Children = append(e.Children, drawElement(t, depth-1))
	}
	if e.Children == nil {
		e.Text = text.Draw(t, "text")
	}
	return e
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { checkRoundTrip(t, drawElement(t, 3)) })
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("\xff\xfe<\x00a\x00/\x00>\x00"))
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?><p:a q:b="&#10;">x<xml:c/>y</p:a>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if root, err := xmltree.Parse(data); err == nil {
			checkRoundTrip(t, root)
		} else if _, ok := errors.AsType[*xmltree.Error](err); !ok {
			t.Errorf("%v is a %T", err, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	b.SetBytes(int64(len(sample)))
	b.ReportAllocs()
	for b.Loop() {
		parse(b, sample)
	}
}

func BenchmarkMarshal(b *testing.B) {
	root := parse(b, sample)
	b.ReportAllocs()
	for b.Loop() {
		xmltree.Marshal(root)
	}
}
