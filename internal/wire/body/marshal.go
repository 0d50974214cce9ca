package body

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"slices"
	"strings"
	"unicode"
)

// Marshal returns a body and its Content-Type: nothing for no parts, the data
// itself for one, and multipart/mixed with the SDP first for several.
//
// The multipart is spelt as the MCOP client needs it: an unquoted boundary,
// types without parameters, and SDP and XML in CRLF lines with none blank.
func (ps Parts) Marshal() (contentType string, data []byte) {
	switch len(ps) {
	case 0:
		return "", nil
	case 1:
		return headerValue(string(ps[0].Type)), ps[0].Data
	}
	size := 0
	for _, p := range ps {
		size += len(p.Data) + 128
	}
	boundary := ps.boundary()
	data = make([]byte, 0, size)
	for _, sdpTurn := range []bool{true, false} { // TS 24.379 6.5
		for _, p := range ps {
			if (p.Type == SDP) == sdpTurn {
				data = p.appendTo(appendText(data, "--", boundary, "\r\n"))
			}
		}
	}
	return "multipart/mixed;boundary=" + boundary, appendText(data, "--", boundary, "--\r\n")
}

// boundary falls back on chance, so that no sender can make the search long.
func (ps Parts) boundary() string {
	boundary := "mcptt-boundary"
	for slices.ContainsFunc(ps, func(p Part) bool { return p.contains(boundary) }) {
		boundary = rand.Text()
	}
	return boundary
}

func (p Part) contains(s string) bool {
	return bytes.Contains(p.Data, []byte(s)) ||
		strings.Contains(string(p.Type), s) || strings.Contains(p.Disposition, s) || strings.Contains(p.ID, s)
}

func (p Part) appendTo(out []byte) []byte {
	out = appendText(out, "Content-Type: ", headerValue(string(p.Type)), "\r\n")
	if p.Disposition != "" {
		out = appendText(out, "Content-Disposition: ", headerValue(p.Disposition), "\r\n")
	}
	if p.ID != "" {
		out = appendText(out, "Content-ID: <", headerValue(p.ID), ">\r\n")
	}
	if p.Type == MIKEY { // proxies that take a message for text would cut it at a zero
		out = base64.StdEncoding.AppendEncode(append(out, "Content-Transfer-Encoding: base64\r\n\r\n"...), p.Data)
	} else {
		out = p.appendData(append(out, "\r\n"...))
	}
	return append(out, "\r\n"...)
}

// AsSent returns the part as the receiver of a multipart gets it, which is what a signature has to be over.
func (p Part) AsSent() Part {
	p.Data = p.appendData(make([]byte, 0, len(p.Data)))
	return p
}

func (p Part) appendData(out []byte) []byte {
	// A zero byte means UTF-16, whose lines cannot be edited bytewise.
	if (p.Type == SDP || strings.HasSuffix(string(p.Type), "+xml")) && bytes.IndexByte(p.Data, 0) < 0 {
		return appendLines(out, p.Data)
	}
	return append(out, p.Data...)
}

// appendLines matters for a part that another sender wrote and we pass on.
func appendLines(out, text []byte) []byte {
	for line := range bytes.Lines(text) {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		content := bytes.TrimRight(line, "\r\n")
		if out = append(out, content...); len(content) < len(line) {
			out = append(out, "\r\n"...)
		}
	}
	return out
}

// headerValue keeps a value from starting a header of its own.
func headerValue(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}

func appendText(out []byte, texts ...string) []byte {
	for _, text := range texts {
		out = append(out, text...)
	}
	return out
}
