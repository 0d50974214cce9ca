package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding/unicode"
)

// newDecoder finds the encoding as XML 1.0 appendix F does: the first bytes
// decide, and otherwise the declaration.
func newDecoder(data []byte) (*xml.Decoder, error) {
	data, decided := bytes.CutPrefix(data, []byte("\uFEFF"))
	if order, ok := utf16Order(data); ok {
		var err error
		if data, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("reading UTF-16: %w", err)
		}
		decided = true
	}
	// Some clients count the terminator of a C string into the body.
	decoder := xml.NewDecoder(bytes.NewReader(bytes.TrimRight(data, "\x00")))
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		// A declaration of UTF-16 that could be read byte by byte is wrong.
		if decided || strings.HasPrefix(strings.ToLower(label), "utf-16") {
			return input, nil
		}
		decided = true
		encoding, _ := charset.Lookup(label)
		if encoding == nil {
			return nil, errors.New("unknown encoding")
		}
		return encoding.NewDecoder().Reader(input), nil
	}
	return decoder, nil
}

// utf16Order knows UTF-16 by its byte order mark, or by the zero half of the
// first character.
func utf16Order(data []byte) (unicode.Endianness, bool) {
	if len(data) < 2 {
		return unicode.BigEndian, false
	}
	if data[0] == 0xFF && data[1] == 0xFE || data[1] == 0 {
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, data[0] == 0xFE && data[1] == 0xFF || data[0] == 0
}
