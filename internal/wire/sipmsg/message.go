// Package sipmsg is the codec for SIP messages and the header fields that MCPTT uses.
//
// sipgo splits URIs, and all but the plainest messages. Header values stay text and are read by the
// quote-aware code here, because sipgo's typed headers mangle feature tags.
package sipmsg

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"
)

// Method is a request method.
type Method string

// The methods that MCPTT uses.
const (
	ACK       Method = "ACK"
	BYE       Method = "BYE"
	CANCEL    Method = "CANCEL"
	INFO      Method = "INFO"
	INVITE    Method = "INVITE"
	MESSAGE   Method = "MESSAGE"
	NOTIFY    Method = "NOTIFY"
	OPTIONS   Method = "OPTIONS"
	PRACK     Method = "PRACK"
	PUBLISH   Method = "PUBLISH"
	REFER     Method = "REFER"
	REGISTER  Method = "REGISTER"
	SUBSCRIBE Method = "SUBSCRIBE"
	UPDATE    Method = "UPDATE"
)

// Known reports whether m is one of the methods above.
func (m Method) Known() bool {
	switch m {
	case ACK, BYE, CANCEL, INFO, INVITE, MESSAGE, NOTIFY, OPTIONS, PRACK, PUBLISH, REFER, REGISTER, SUBSCRIBE, UPDATE:
		return true
	}
	return false
}

// Header is one header field line.
type Header struct {
	Name  Name
	Value string
}

// Message is a request, which has a Method, or a response, which has a Status.
// Content-Length is not among the Headers: it follows from the Body.
type Message struct {
	Method  Method
	URI     string
	Status  Status
	Reason  string
	Headers []Header
	Body    []byte
	// Cause is why a response of our own refuses its request, or a part of that. It is not sent.
	Cause error
}

// NewRequest returns a request without header fields.
func NewRequest(method Method, uri string) *Message {
	return &Message{Method: method, URI: uri, Headers: make([]Header, 0, 16)}
}

// NewResponse returns a response without header fields.
func NewResponse(status Status) *Message {
	return &Message{Status: status, Reason: status.Phrase()}
}

// IsRequest tells a request from a response.
func (m *Message) IsRequest() bool { return m.Method != "" }

// Get returns the value of the first line with this name, or "".
func (m *Message) Get(name Name) string {
	for _, h := range m.Headers {
		if h.Name == name {
			return h.Value
		}
	}
	return ""
}

// List returns every comma-separated value of every line with this name.
func (m *Message) List(name Name) []string {
	var values []string
	for _, h := range m.Headers {
		if h.Name == name {
			values = slices.AppendSeq(values, split(h.Value, ','))
		}
	}
	return values
}

// Lists reports whether a header field such as Supported holds the token.
func (m *Message) Lists(name Name, token string) bool {
	return slices.ContainsFunc(m.List(name), func(v string) bool { return strings.EqualFold(v, token) })
}

// Add appends a line, unless the value is empty, and returns m.
func (m *Message) Add(name Name, value string) *Message {
	if value != "" {
		m.Headers = append(m.Headers, Header{name, value})
	}
	return m
}

// Set replaces all lines with this name, and returns m.
func (m *Message) Set(name Name, value string) *Message {
	m.Headers = slices.DeleteFunc(m.Headers, func(h Header) bool { return h.Name == name })
	return m.Add(name, value)
}

// Copy appends the lines of from that have one of the names, and returns m.
func (m *Message) Copy(from *Message, names ...Name) *Message {
	for _, h := range from.Headers {
		if slices.Contains(names, h.Name) {
			m.Headers = append(m.Headers, h)
		}
	}
	return m
}

// SetBody sets the body with its Content-Type, and returns m.
func (m *Message) SetBody(contentType string, data []byte) *Message {
	m.Body = data
	return m.Set(ContentType, contentType)
}

// Clone returns a copy whose header fields can be changed. The body is shared.
func (m *Message) Clone() *Message {
	clone := *m
	clone.Headers = slices.Clone(m.Headers)
	return &clone
}

// Marshal returns the message as it goes on the wire.
func (m *Message) Marshal() []byte {
	size := len(m.URI) + len(m.Reason) + len(m.Body) + 64
	for _, h := range m.Headers {
		size += len(h.Name) + len(h.Value) + 4
	}
	b := make([]byte, 0, size)
	if m.IsRequest() {
		b = append(append(b, m.Method...), ' ')
		b = append(appendText(b, m.URI), " SIP/2.0\r\n"...)
	} else {
		b = strconv.AppendInt(append(b, "SIP/2.0 "...), int64(m.Status), 10)
		b = append(appendText(append(b, ' '), m.Reason), "\r\n"...)
	}
	for _, h := range m.Headers {
		b = append(append(b, h.Name...), ": "...)
		b = append(appendText(b, h.Value), "\r\n"...)
	}
	b = strconv.AppendInt(append(b, "Content-Length: "...), int64(len(m.Body)), 10)
	return append(append(b, "\r\n\r\n"...), m.Body...)
}

// appendText turns control characters into spaces, so that no value can start
// a line of its own, wherever it came from.
func appendText(b []byte, s string) []byte {
	start := len(b)
	b = append(b, s...)
	if printable(s) {
		return b
	}
	for i := controlAt(s); i >= 0; i = controlAt(s) {
		b[start+i] = ' '
		start, s = start+i+1, s[i+1:]
	}
	return b
}

// controlAt finds a control character that RFC 3261 25.1 does not allow: any
// but a tab, or a quoted pair other than CR and LF.
func controlAt(s string) int {
	for i := range len(s) {
		c := s[i]
		if c >= ' ' && c != 0x7f || c == '\t' {
			continue
		}
		if c == '\r' || c == '\n' || i == 0 || s[i-1] != '\\' {
			return i
		}
	}
	return -1
}

// printable reports whether s has only the ASCII characters from space to tilde.
// Every header field passes here twice, so it tests eight bytes at a time.
func printable(s string) bool {
	const ones, highBits = 0x0101010101010101, 0x8080808080808080
	for ; len(s) >= 8; s = s[8:] {
		// A byte's high bit is set by one of the two if it is below space or above tilde.
		if word := binary.LittleEndian.Uint64([]byte(s[:8])); ((word-ones*' ')|(word+ones))&highBits != 0 {
			return false
		}
	}
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}
