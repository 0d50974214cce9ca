package body

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// header holds the fields of a part that matter here.
type header struct {
	contentType, disposition, id, encoding string
}

// cutHeader splits a part at its first blank line. Its errors never quote a
// line: where the blank line is missing, that could be an access token.
func cutHeader(part []byte) (header, []byte, error) {
	h := header{contentType: "text/plain"} // RFC 2046 5.1
	for len(part) > 0 {
		var field []byte
		if field, part = cutField(part); len(field) == 0 {
			break
		}
		name, value, found := strings.Cut(string(field), ":")
		if name = strings.TrimSpace(name); !found || !isToken(name) {
			return h, nil, errors.New("a part has a malformed header, or no blank line after its headers")
		}
		value = strings.Join(strings.Fields(value), " ")
		if !utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl) {
			return h, nil, fmt.Errorf("header %.40s of a part is not text", name)
		}
		switch strings.ToLower(name) {
		case "content-type", "c":
			h.contentType = value
		case "content-disposition":
			h.disposition = value
		case "content-id":
			h.id = strings.Trim(value, "<> ")
		case "content-transfer-encoding":
			h.encoding = strings.ToLower(value)
		}
	}
	return h, part, nil
}

// cutField returns the first line with the lines that continue it, or nothing
// for a blank line.
func cutField(data []byte) (field, rest []byte) {
	end := 0
	for line := range bytes.Lines(data) {
		blank := len(bytes.TrimSpace(line)) == 0
		if end == 0 && blank {
			return nil, data[len(line):]
		}
		if end > 0 && (blank || line[0] != ' ' && line[0] != '\t') {
			break
		}
		end += len(line)
	}
	return data[:end], data[end:]
}

// parseContentType is more lenient than mime.ParseMediaType, which refuses an
// unquoted boundary that holds "=" or "/", and a fault in any other parameter.
func parseContentType(value string) (t MediaType, boundary string, err error) {
	name, params, _ := strings.Cut(value, ";")
	kind, subtype, _ := strings.Cut(name, "/")
	kind, subtype = strings.TrimSpace(kind), strings.TrimSpace(subtype)
	if !isToken(kind) || !isToken(subtype) {
		return "", "", fmt.Errorf("Content-Type %.60q is not a media type", name)
	}
	for params != "" && boundary == "" {
		var param string
		param, params = cutParam(params)
		if key, value, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(key), "boundary") {
			boundary = strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return MediaType(strings.ToLower(kind + "/" + subtype)).fullName(), boundary, nil
}

// cutParam cuts at the first semicolon outside quotes.
func cutParam(params string) (param, rest string) {
	quoted := false
	for i := 0; i < len(params); i++ {
		switch c := params[i]; {
		case c == '\\' && quoted:
			i++
		case c == '"':
			quoted = !quoted
		case c == ';' && !quoted:
			return params[:i], params[i+1:]
		}
	}
	return params, ""
}

// isToken follows RFC 2045 5.1.
func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`()<>@,;:\"/[]?=`, r)
	})
}
