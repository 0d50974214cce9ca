package sheet

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Encoding returns the encoding with a name such as windows-1250, macintosh or cp850.
func Encoding(name string) (encoding.Encoding, error) {
	if e, err := htmlindex.Get(name); err == nil {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("%.40q is not an encoding such as windows-1250, macintosh or cp850", name)
}

// decode returns text whose lines end in "\n". guessed is the first line that was taken for Windows-1252, or 0.
func decode(data []byte, legacy encoding.Encoding) (text string, guessed int, err error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")) {
		return "", 0, errorAt(0, "this is a workbook; save each of its sheets as CSV")
	}
	e := marked(data)
	if e == nil && !utf8.Valid(data) {
		if e = legacy; e == nil {
			if guessed, err = firstLegacyLine(data); err != nil {
				return "", 0, err
			}
			e = charmap.Windows1252
		}
	}
	if e != nil {
		if data, err = e.NewDecoder().Bytes(data); err != nil {
			return "", 0, errorAt(0, "%v", err)
		}
	}
	// DOS ends a file with Ctrl-Z, and files that were joined keep each one's byte-order mark.
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\uFEFF", "").Replace(strings.TrimRight(string(data), "\x1a\x00"))
	if at := strings.IndexFunc(text, unreadable); at >= 0 {
		r, _ := utf8.DecodeRuneInString(text[at:])
		return "", 0, errorAt(strings.Count(text[:at], "\n")+1, "%U is no text; save the file as CSV in UTF-8, or name its encoding with --encoding", r)
	}
	return text, guessed, nil
}

// unreadable includes all that XML cannot carry. Excel writes a vertical tab for some line breaks.
func unreadable(r rune) bool {
	return r < ' ' && r != '\n' && r != '\t' && r != '\v' || 0x7f <= r && r <= 0x9f || utf8.RuneError <= r && r <= 0xFFFF
}

// marked knows Unicode by its byte-order mark, or UTF-16 by the zero half of the first character.
func marked(data []byte) encoding.Encoding {
	begins := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case begins("\xEF\xBB\xBF"):
		return unicode.UTF8
	case begins("\xFF\xFE\x00\x00"), begins("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case begins("\xFF\xFE"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case begins("\xFE\xFF"), begins("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// otherScript finds more letters beyond ASCII in a row than a Western European word has.
func otherScript(data []byte) bool {
	const most = 3
	run := 0
	for _, c := range data {
		if run++; c <= 0xA0 { // ASCII, punctuation and the no-break space
			run = 0
		} else if run > most {
			return true
		}
	}
	return false
}

// firstLegacyLine refuses a file with lines in UTF-8 too, of which either reading would garble a part.
func firstLegacyLine(data []byte) (int, error) {
	var legacy, modern int
	lines := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	for i, line := range strings.Split(lines, "\n") {
		switch valid := utf8.ValidString(line); {
		case !valid && legacy == 0:
			legacy = i + 1
		case valid && modern == 0 && utf8.RuneCountInString(line) < len(line):
			modern = i + 1
		}
	}
	if modern == 0 && otherScript(data) {
		return 0, errorAt(legacy, "this is neither UTF-8 nor Windows-1252; save the file as UTF-8, or name its encoding with --encoding")
	}
	if modern > 0 {
		return 0, errorAt(legacy, "this line is not UTF-8, but line %d is; retype it, or name the file's encoding with --encoding", modern)
	}
	return legacy, nil
}
