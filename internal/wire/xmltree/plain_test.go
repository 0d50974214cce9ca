package xmltree

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

const plainSample = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n" +
	"<team xmlns=\"urn:a\" b:id=\" 7 \" xmlns:b=\"urn:b\">\n\t<name xml:lang=\"en\"\n kind=\"a'b\"> two\r\nlines </name>\r\n" +
	"<b:flag-1>TRUE</b:flag-1><list>x<b:entry xmlns=\"\" xmlns:b=\"urn:c\"><bare/></b:entry>y<b:after /></list></team>\n"

// checkPlain reports whether the document was plain.
func checkPlain(t rapid.TB, document string) bool {
	plain := parsePlain([]byte(document))
	if plain == nil {
		return false
	}
	if want, err := parseAny([]byte(document)); err != nil || !cmp.Equal(want, plain) {
		t.Fatalf("encoding/xml reads %q otherwise: %v\n%s", document, err, cmp.Diff(want, plain))
	}
	return true
}

func TestPlainXMLIsWhatEncodingXMLReads(t *testing.T) {
	if !checkPlain(t, plainSample) {
		t.Fatal("an ordinary body is not plain")
	}
	for at := range len(plainSample) {
		for _, edit := range []string{"", " ", "<", ">", "/", ":", "\"", "&", "&lt;", "\r", "\n", "\x00", "é", "]]>", "1", "xmlns", "xml:", "<!-- -->", "<a/>"} {
			checkPlain(t, plainSample[:at]+edit+plainSample[at+1:])
			checkPlain(t, plainSample[:at]+edit+plainSample[at:])
		}
		checkPlain(t, plainSample[:at])
	}
}

func FuzzPlain(f *testing.F) {
	f.Add(plainSample)
	f.Add(`<a xmlns:p="xmlns" xmlns:xml="u" p:b="" xml:b=""><xmlns:c/></a>`)
	f.Fuzz(func(t *testing.T, document string) { checkPlain(t, document) })
}

func BenchmarkPlain(b *testing.B) {
	data := []byte(plainSample)
	b.Run("plain", func(b *testing.B) {
		for b.Loop() {
			parsePlain(data)
		}
	})
	b.Run("encoding/xml", func(b *testing.B) {
		for b.Loop() {
			_, _ = parseAny(data)
		}
	})
}
