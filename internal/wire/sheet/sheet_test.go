package sheet_test

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/sheet"
)

const clean = "user,name\n007,\"Müller, \"\"Jo\"\"\"\nann,Ann Lee\n"

func read(text string, legacy encoding.Encoding) (*sheet.Table, error) {
	return sheet.Read([]byte(text), sheet.Options{Legacy: legacy, Rate: func(cells []string) int {
		if slices.Contains(cells, "user") {
			return 1
		}
		return 0
	}})
}

func cells(table *sheet.Table) [][]string {
	all := [][]string{table.Header.Cells}
	for _, row := range table.Rows {
		all = append(all, row.Cells)
	}
	return all
}

func encoded(e encoding.Encoding) string {
	text, _ := e.NewEncoder().String(clean)
	return text
}

func saved() map[string]string {
	return map[string]string{
		"clean": clean, "byte-order mark": "\uFEFF" + clean, "Ctrl-Z": clean + "\x1a",
		"UTF-16LE":      encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"bare UTF-16BE": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":        encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"Windows-1252":  encoded(charmap.Windows1252),
		"CRLF":          strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":            strings.ReplaceAll(clean, "\n", "\r"),
		"semicolons":    "user;name;;\n007;Müller, \"Jo\";;\nann;Ann Lee",
		"tabs":          "user\tname\n007\tMüller, \"Jo\"\nann\tAnn Lee",
		"sep line":      "sep=:\r\nuser:name\n007:Müller, \"Jo\"\nann:Ann Lee",
		"title":         "Radios; \"March\", 2026\n,\n\n" + clean + ",\n \n# end\nuser,name\n",
		"typed":         " user , name \n007, \"Müller, \"\"Jo\"\"\" \nann, Ann Lee",
		"pasted":        strings.NewReplacer("ü", "u\u0308", "Ann ", "\u200bAnn\u00a0").Replace(clean),
		"formula":       strings.Replace(clean, "007", `="007"`, 1),
		"apostrophe":    strings.Replace(clean, "007", "'007", 1),
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := [][]string{{"user", "name"}, {"007", `Müller, "Jo"`}, {"ann", "Ann Lee"}}
	for name, text := range saved() {
		table, err := read(text, nil)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff(want, cells(table)); diff != "" || len(table.Faults) > 0 || (table.Guessed == 2) != (name == "Windows-1252") {
			t.Errorf("%s: faults %v, guessed %d\n%s", name, table.Faults, table.Guessed, diff)
		}
	}
	dos, err := sheet.Encoding("cp850")
	if err != nil {
		t.Fatal(err)
	}
	if table, err := read(encoded(charmap.CodePage850), dos); err != nil || !cmp.Equal(want, cells(table)) {
		t.Errorf("a named encoding: %v, %v", table, err)
	}
}

func TestFaultsNameLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"PK\x03\x04\xff":                         "this is a workbook",
		"a,b\n":                                  "no row is a header",
		"user\nü\n\xfc\n":                        "line 3: this line is not UTF-8, but line 2 is",
		"user\n\xc8\xe2\xe0\xed\n":               "line 2: this is neither UTF-8 nor Windows-1252",
		"user\nM\x81ller\n":                      "line 2: U+FFFD is no text",
		"user\na\x00b\n":                         "line 2: U+0000 is no text",
		"user,name\na,\"Lee\nb,Ben\n":            "line 2: a quote is not closed",
		"user,name\na,\"Red\" Ann\nb,Ben\n":      "line 2: a quote is not closed, or text follows it",
		"sep=,\nuser,name\na,\"1\n2\"\nb,L, B\n": `line 5: "B" is beyond the last column`,
	} {
		table, err := read(text, nil)
		if err == nil && len(table.Faults) > 0 {
			err = table.Faults[0]
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func written(rows [][]string, separator rune) string {
	var out bytes.Buffer
	w := csv.NewWriter(&out)
	w.Comma = separator
	_ = w.WriteAll(rows) // a bytes.Buffer does not fail
	return fmt.Sprintf("sep=%c\n%s", separator, &out)
}

func TestWrittenRowsAreReadBack(t *testing.T) {
	cell := rapid.StringMatching(`[A-Zü]([a-z,;|"\n\t <&]{0,6}[0-9"])?`)
	rapid.Check(t, func(t *rapid.T) {
		rows := append([][]string{{"user", "a", "b"}}, rapid.SliceOf(rapid.SliceOfN(cell, 1, 3)).Draw(t, "rows")...)
		_, text, _ := strings.Cut(written(rows, rapid.SampledFrom([]rune(",;\t|")).Draw(t, "separator")), "\n")
		if table, err := read(text, nil); err != nil || !cmp.Equal(rows, cells(table)) {
			t.Fatalf("%q: %v, %v", text, table, err)
		}
	})
}

func FuzzRead(f *testing.F) {
	for _, text := range saved() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		first, err := read(text, nil)
		if err != nil {
			return
		}
		again, err := read(written(cells(first), ','), nil)
		if err != nil || len(again.Faults) > 0 || !cmp.Equal(cells(first), cells(again)) {
			t.Fatalf("%q became %v, %v", cells(first), again, err)
		}
	})
}
