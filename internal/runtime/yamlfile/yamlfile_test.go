package yamlfile_test

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcptt/mcptt/internal/runtime/yamlfile"
)

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const clean = "list:\n  - key: a b\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	for name, text := range map[string]string{
		"clean": clean, "byte-order mark": "\uFEFF" + clean, "UTF-16": wide, "CRLF": strings.ReplaceAll(clean, "\n", "\r\n"),
		"comments in a code page": "# S\xfcd\nlist:\n  - key: a b # \xc4\xe0\r\n",
		"no-break spaces":         "list:\u00a0\n\u00a0\u00a0-\u00a0key:\u00a0a b\n",
		"empty documents":         "---\n---\n" + clean + "---\n",
	} {
		root, err := yamlfile.Parse([]byte(text))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		var got map[string][]map[string]string
		if err := root.Decode(&got); err != nil || len(got["list"]) != 1 || got["list"][0]["key"] != "a b" {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"a: b\nc: Z\xfcrich":      "line 2: unknown encoding",
		"a: Z\xfcrich # comment":  "line 1: unknown encoding",
		"a: 'x #\xfc'":            "line 1: unknown encoding",
		"a:\n\t- b":               "line 2 is indented with a tab",
		"a: b\n\"c\":\u00a0x\nd:": "line 2 has a no-break space",
		"a: b\n---\nc: d":         "line 3: a second YAML document",
		"- a":                     `line 1: expected lines of "key: value"`,
	} {
		if _, err := yamlfile.Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
