// Package handset is a scripted SIP user agent for tests. It plays a client, or
// another vendor's participating or controlling function, on real sockets.
//
// It shares no code with the server, so that a misreading of the standard cannot
// cancel itself out. Messages are plain text that a test may change in any way, and
// nothing is sent or repeated unless the test asks for it.
package handset

import (
	"slices"
	"strconv"
	"strings"
)

const crlf = "\r\n"

// Message is a SIP message as it is on the wire. Its methods return changed copies.
type Message string

func (m Message) lines() []string {
	head, _, _ := strings.Cut(string(m), crlf+crlf)
	return strings.Split(head, crlf)
}

func (m Message) startWord(i int) string { return append(strings.Split(m.lines()[0], " "), "")[i] }

// Method returns a request's method, or "" for a response.
func (m Message) Method() string { return strings.TrimPrefix(m.startWord(0), "SIP/2.0") }

// URI returns a request's Request-URI.
func (m Message) URI() string { return m.startWord(1) }

// To replaces a request's Request-URI.
func (m Message) To(uri string) Message { return Message(strings.Replace(string(m), m.URI(), uri, 1)) }

// Contact returns the URI in Contact.
func (m Message) Contact() string { return Between(m.Header("Contact"), "<", ">") }

// Status returns a response's status, or 0 for a request.
func (m Message) Status() int {
	status, _ := strconv.Atoi(m.startWord(1))
	return status
}

// Headers returns the value of each line whose name is spelt exactly so.
func (m Message) Headers(name string) (values []string) {
	for _, line := range m.lines()[1:] {
		if value, found := strings.CutPrefix(line, name+": "); found {
			values = append(values, value)
		}
	}
	return values
}

// Header returns Headers joined by commas.
func (m Message) Header(name string) string { return strings.Join(m.Headers(name), ", ") }

// Body returns all that follows the header fields.
func (m Message) Body() string {
	_, body, _ := strings.Cut(string(m), crlf+crlf)
	return body
}

// With replaces a header field by one line for each value. Without values it removes the field.
func (m Message) With(name string, values ...string) Message {
	lines := slices.DeleteFunc(m.lines(), func(line string) bool { return strings.HasPrefix(line, name+": ") })
	for _, value := range values {
		lines = append(lines, name+": "+value)
	}
	return Message(strings.Join(lines, crlf) + crlf + crlf + m.Body())
}

// Replace replaces text everywhere, and corrects Content-Length. It panics if the text is not there.
func (m Message) Replace(old, text string) Message {
	if !strings.Contains(string(m), old) {
		panic("the message does not hold " + strconv.Quote(old))
	}
	m = Message(strings.ReplaceAll(string(m), old, text))
	return m.With("Content-Length", strconv.Itoa(len(m.Body())))
}

// Part is one body of a message.
type Part struct{ Type, Text string }

// WithBody replaces the body. Several parts go in multipart/mixed.
func (m Message) WithBody(parts ...Part) Message {
	const boundary = "0b5e7c1a-6f0d-4c55-9d53-2f6a41c07e19"
	var whole Part
	switch len(parts) {
	case 0:
		m = m.With("Content-Type")
	case 1:
		whole, m = parts[0], m.With("Content-Type", parts[0].Type)
	default:
		for _, p := range parts {
			whole.Text += "--" + boundary + crlf + "Content-Type: " + p.Type + crlf + crlf + p.Text + crlf
		}
		whole.Text += "--" + boundary + "--" + crlf
		m = m.With("Content-Type", "multipart/mixed;boundary="+boundary)
	}
	head := m.With("Content-Length", strconv.Itoa(len(whole.Text))).lines()
	return Message(strings.Join(head, crlf) + crlf + crlf + whole.Text)
}

// Parts reads the body as narrowly as real handsets do: the boundary must be
// unquoted, a part must begin with its type, and a blank line ends it.
func (m Message) Parts() (parts []Part) {
	boundary, several := strings.CutPrefix(m.Header("Content-Type"), "multipart/mixed;boundary=")
	if !several && m.Body() != "" {
		return []Part{{m.Header("Content-Type"), m.Body()}}
	}
	for piece := range strings.SplitSeq(m.Body(), "--"+boundary) {
		if piece, typed := strings.CutPrefix(piece, crlf+"Content-Type: "); typed {
			mediaType, _, _ := strings.Cut(piece, crlf)
			parts = append(parts, Part{mediaType, Between(piece+crlf, crlf+crlf, crlf+crlf)})
		}
	}
	return parts
}

// Part returns the text of the body that has the type, or "".
func (m Message) Part(mediaType string) string {
	for _, p := range m.Parts() {
		if p.Type == mediaType {
			return p.Text
		}
	}
	return ""
}

// Info returns the text within an element of mcptt-info, wrapped or not.
func (m Message) Info(element string) string {
	_, content, _ := strings.Cut(Between(m.Part(InfoType), "<"+element, "</"+element+">"), ">")
	if strings.Contains(content, "<") {
		return Between(content, ">", "<")
	}
	return content
}

// Warning returns the quoted text of the first Warning, such as "120 user is not affiliated to this group".
func (m Message) Warning() string {
	return strings.ReplaceAll(Between(strings.ReplaceAll(m.Header("Warning"), `\"`, "\x00"), `"`, `"`), "\x00", `"`)
}

// Between returns the text from the first opening to the next closing, or "".
func Between(text, opening, closing string) string {
	_, text, _ = strings.Cut(text, opening)
	if text, _, found := strings.Cut(text, closing); found {
		return text
	}
	return ""
}

// Reply returns a response to the request. tag goes in To unless that has one.
func (m Message) Reply(status int, tag string) Message {
	res := Message("SIP/2.0 " + strconv.Itoa(status) + " Scripted" + crlf + crlf)
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		res = res.With(name, m.Headers(name)...)
	}
	if to := m.Header("To"); !strings.Contains(to, ";tag=") {
		res = res.With("To", to+";tag="+tag)
	}
	return res.WithBody()
}

// Cancel returns the CANCEL for an INVITE.
func (m Message) Cancel() Message { return m.sibling("CANCEL") }

// sibling returns a request within the INVITE's transaction.
func (m Message) sibling(method string) Message {
	req := Message(method + " " + m.URI() + " SIP/2.0" + crlf + crlf)
	for _, name := range []string{"Via", "Max-Forwards", "Route", "From", "To", "Call-ID"} {
		req = req.With(name, m.Headers(name)...)
	}
	return req.With("CSeq", m.sequence()+" "+method).WithBody()
}

func (m Message) sequence() string {
	number, _, _ := strings.Cut(m.Header("CSeq"), " ")
	return number
}

func (m Message) answers(req Message) bool {
	return m.Status() != 0 && m.Header("Call-ID") == req.Header("Call-ID") && m.Header("CSeq") == req.Header("CSeq")
}
