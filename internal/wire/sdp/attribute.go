package sdp

import (
	"iter"
	"strings"
	"unicode"

	pion "github.com/pion/sdp/v3"
)

const keyMgmtAttribute = "key-mgmt"

// formatAttribute returns what the rtpmap or fmtp attributes say of one
// format, joined by semicolons.
func formatAttribute(m *pion.MediaDescription, key, format string) string {
	var found []string
	for _, attr := range m.Attributes {
		if attr.Key != key {
			continue
		}
		value := strings.TrimSpace(attr.Value)
		if end := strings.IndexAny(value, " \t;"); end >= 0 && strings.EqualFold(value[:end], format) {
			found = append(found, strings.TrimSpace(value[end:]))
		}
	}
	return strings.Join(found, ";")
}

// parameters yields the names and values of an fmtp attribute in lower case.
// Semicolons part them, and so does space that is not beside "=" or ",".
func parameters(fmtp string) iter.Seq2[string, string] {
	if fmtp = strings.ToLower(fmtp); strings.ContainsFunc(fmtp, unicode.IsSpace) {
		fmtp = strings.Join(strings.Fields(fmtp), " ")
		for _, spaced := range []string{" =", "= ", " ,", ", "} {
			fmtp = strings.ReplaceAll(fmtp, spaced, strings.TrimSpace(spaced))
		}
	}
	return func(yield func(name, value string) bool) {
		for param := range strings.FieldsFuncSeq(fmtp, func(r rune) bool { return r == ';' || r == ' ' }) {
			if name, value, _ := strings.Cut(param, "="); !yield(name, value) {
				return
			}
		}
	}
}

// isOn reads the value of a flag, which usually has none.
func isOn(value string) bool {
	return value == "" || value == "1" || value == "true"
}

func keyMgmt(attrs []pion.Attribute) []string {
	var values []string
	for _, attr := range attrs {
		if attr.Key == keyMgmtAttribute && attr.Value != "" {
			values = append(values, attr.Value)
		}
	}
	return values
}

// oneLine keeps a value from starting a line of its own.
func oneLine(s string) string {
	if !strings.ContainsFunc(s, isControl) {
		return s
	}
	return strings.Join(strings.FieldsFunc(s, isControl), " ")
}

func isControl(r rune) bool {
	return r <= unicode.MaxASCII && r != '\t' && unicode.IsControl(r)
}
