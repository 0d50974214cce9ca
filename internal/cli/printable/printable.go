// Package printable makes text from the network safe to show in a terminal.
package printable

import (
	"strings"
	"unicode"
)

// Line puts a question mark for whatever could move the cursor, begin a control sequence or turn the writing's direction.
func Line(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			return '?'
		}
		return r
	}, text)
}
