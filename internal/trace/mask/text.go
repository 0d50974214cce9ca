// Package mask takes tokens and keys out of messages. It passes on only what it can read: when in doubt, it leaves a thing out.
package mask

import (
	"regexp"
	"strings"
)

// Mark stands where something has been taken out.
const Mark = "[masked]"

const maxValue = 2048

var (
	// secretName matches the names of header fields and XML elements and attributes whose content is not shown.
	secretName = regexp.MustCompile(`(?i)token|secret|passw|credential|cookie|key|gktp|cipher|signaturevalue`)
	// opaque matches a JWT, and any run that is long enough for a key message. A session identity is neither.
	opaque = regexp.MustCompile(`;gr=[\w-]+|eyJ[\w.%=+/-]{8,}|[\w+/-]{64,}=*`)
	// labelled matches the rest of a value, from where it names a secret or begins an enclosed body.
	labelled = regexp.MustCompile(`(?is)((?:token|secret|passw\w*|key|key-mgmt|crypto|mcptt-trunk)["' ]*(?:[=:>]|%3[ade])|access.token[^>]*>|bearer(?: |%20)|[?&](?:b|%62)(?:o|%6f)(?:d|%64)(?:y|%79)=).+`)
	password = regexp.MustCompile(`(?i)(sips?:[^:@\s<>;]*:)[^@\s<>;]+@`)
)

// Prose masks words of our own, which may speak of tokens and may quote a stranger's text.
func Prose(text string) string {
	text = strings.ToValidUTF8(text, "?")
	if len(text) > maxValue {
		text = strings.ToValidUTF8(text[:maxValue], "") + "..."
	}
	return withoutOpaque(text)
}

func withoutOpaque(text string) string {
	if len(text) < 64 && !strings.Contains(text, "eyJ") { // the expression is slow, and most values are short
		return text
	}
	return opaque.ReplaceAllStringFunc(text, func(run string) string {
		if strings.HasPrefix(run, ";gr=") && !strings.HasPrefix(run, ";gr=eyJ") || isWords(run) {
			return run
		}
		return Mark
	})
}

// isWords tells the standard's longest names, which are lower-case words and hyphens.
func isWords(run string) bool {
	return strings.Contains(run, "-") && strings.Trim(run, "abcdefghijklmnopqrstuvwxyz-") == ""
}

// Text masks a value that is not expected to hold a secret.
func Text(text string) string {
	return password.ReplaceAllString(labelled.ReplaceAllString(Prose(text), "${1}"+Mark), "${1}masked@")
}
