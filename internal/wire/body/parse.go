package body

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	// MaxParts is the most parts that a body may have, at all levels together.
	MaxParts = 16
	// maxNesting bounds how often the same bytes are scanned.
	maxNesting = 4
)

// Parse returns the parts of a body in order, with nested multiparts
// flattened, and nil for an empty body. The parts share no memory with data.
//
// It does not use mime/multipart, which refuses mixed line endings and quotes
// the body, tokens included, in its errors.
func Parse(contentType string, data []byte) (Parts, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, nil
	}
	if strings.TrimSpace(contentType) == "" {
		return nil, errors.New("the body has no Content-Type")
	}
	return appendEntity(nil, header{contentType: contentType}, bytes.Clone(data), 0)
}

func appendEntity(parts Parts, h header, data []byte, depth int) (Parts, error) {
	t, boundary, err := parseContentType(h.contentType)
	switch {
	case err != nil:
		return nil, err
	case t.isMultipart():
		return appendMultipart(parts, boundary, data, depth+1)
	case len(parts) == MaxParts:
		return nil, fmt.Errorf("the body has more parts than the limit of %d", MaxParts)
	}
	if data, err = decode(h.encoding, data); err != nil {
		return nil, err
	}
	return append(parts, Part{Type: t, Disposition: h.disposition, ID: h.id, Data: slices.Clip(data)}), nil
}

func appendMultipart(parts Parts, boundary string, data []byte, depth int) (Parts, error) {
	if boundary == "" {
		return nil, errors.New("the multipart Content-Type has no boundary")
	}
	if depth > maxNesting {
		return nil, fmt.Errorf("multiparts nest deeper than the limit of %d", maxNesting)
	}
	delimiter := []byte("--" + boundary)
	_, data, kind := cutDelimiter(data, delimiter)
	if kind == noDelimiter {
		return nil, fmt.Errorf("boundary %.70q does not occur in the multipart body", boundary)
	}
	for kind != closing {
		var part []byte
		if part, data, kind = cutDelimiter(data, delimiter); kind == noDelimiter {
			return nil, errors.New("the multipart body has no closing boundary")
		}
		if len(bytes.TrimSpace(part)) == 0 {
			continue
		}
		h, content, err := cutHeader(part)
		if err != nil {
			return nil, err
		}
		if parts, err = appendEntity(parts, h, content, depth); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

type delimiterKind int

const (
	noDelimiter delimiterKind = iota
	opening
	closing
)

// cutDelimiter cuts round the first delimiter line. The line break before that
// line belongs to it (RFC 2046 5.1.1).
func cutDelimiter(data, delimiter []byte) (before, after []byte, kind delimiterKind) {
	start := 0
	for line := range bytes.Lines(data) {
		if tail, found := bytes.CutPrefix(line, delimiter); found {
			tail, last := bytes.CutPrefix(tail, []byte("--"))
			if len(bytes.Trim(tail, " \t\r\n\x00")) == 0 {
				before = bytes.TrimSuffix(bytes.TrimSuffix(data[:start], []byte("\n")), []byte("\r"))
				if last {
					return before, nil, closing
				}
				return before, data[start+len(line):], opening
			}
		}
		start += len(line)
	}
	return nil, nil, noDelimiter
}

func decode(encoding string, data []byte) ([]byte, error) {
	switch encoding {
	case "", "binary", "8bit", "7bit":
		return data, nil
	case "base64":
		decoded, err := base64.StdEncoding.AppendDecode([]byte{}, data)
		if err != nil {
			return nil, fmt.Errorf("decoding a part: %w", err)
		}
		return decoded, nil
	}
	return nil, fmt.Errorf("Content-Transfer-Encoding %.40q is not supported", encoding)
}
