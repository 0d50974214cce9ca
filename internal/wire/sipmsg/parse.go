package sipmsg

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/emiago/sipgo/sip"
)

// ParseError says why a message is malformed. Its text quotes no header value
// or body, since those can hold tokens.
type ParseError struct {
	Status Status
	Cause  string
}

func (e *ParseError) Error() string { return e.Cause }

func malformed(cause string) *ParseError { return &ParseError{BadRequest, cause} }

// parser leaves every header value as text. Size limits are the transport's.
var parser = func() *sip.Parser {
	p := sip.NewParser(sip.WithHeadersParsers(sip.HeadersParser{}))
	p.MaxMessageLength = math.MaxInt
	return p
}()

var crlf = []byte("\r\n")

// Head is the start line and header fields of a message, as far as they could be read.
type Head struct {
	// Message is nil when the data is not SIP at all.
	Message *Message
	// BodyLength is the Content-Length: NoLength without one, BadLength if it is unusable.
	BodyLength int
	// Err is the first fault. A request with a fault can often still be answered.
	Err *ParseError
}

// Values of Head.BodyLength.
const (
	NoLength  = -1
	BadLength = -2
)

// HeadLength returns the length of the head with its empty line, or -1 if data does not hold all of it.
func HeadLength(data []byte) int {
	end := "\r\n\r\n"
	if usesBareLF(data) {
		end = "\n\n"
	}
	if i := bytes.Index(data, []byte(end)); i >= 0 {
		return i + len(end)
	}
	return -1
}

func usesBareLF(data []byte) bool {
	i := bytes.IndexByte(data, '\n')
	return i > 0 && data[i-1] != '\r'
}

// Parse reads the message in a datagram. With an error it also returns as much
// of a request as could be read, so that the request can be refused.
func Parse(datagram []byte) (*Message, *ParseError) {
	datagram = bytes.TrimLeft(datagram, "\r\n")
	n := HeadLength(datagram)
	if n < 0 {
		return ParseHead(datagram).Message, malformed("no empty line ends the header fields")
	}
	head, body := ParseHead(datagram[:n]), datagram[n:]
	switch {
	case head.Err != nil:
		return head.Message, head.Err
	case head.BodyLength > len(body):
		return head.Message, malformed(fmt.Sprintf("Content-Length is %d, but the body has %d bytes", head.BodyLength, len(body)))
	case head.BodyLength >= 0:
		body = body[:head.BodyLength] // RFC 3261 18.3: the rest is discarded
	}
	if len(body) > 0 {
		head.Message.Body = bytes.Clone(body)
	}
	return head.Message, nil
}

// ParseHead reads what HeadLength measured. The result shares nothing with data, but its values may share
// one copy of it: clone those that are kept for long.
func ParseHead(data []byte) Head {
	if usesBareLF(data) {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, crlf, []byte("\n")), []byte("\n"), crlf)
	}
	line, rest, _ := strings.Cut(string(data), "\r\n")
	m, fault := parseStartLine(line)
	if m == nil {
		return Head{BodyLength: BadLength, Err: fault}
	}
	head := Head{Message: m, BodyLength: NoLength, Err: fault}
	fields := plainFields(rest)
	if fields == nil {
		fields, fault = anyFields(data)
		head.Err = firstFault(head.Err, fault)
	}
	head.add(fields)
	head.Err = firstFault(head.Err, m.check())
	return head
}

// plainFields splits the header fields that nearly every peer sends: printable ASCII, one to a line. It returns
// nil for any others. Its values share the head's memory, where sipgo allocates three times for each.
func plainFields(text string) []Header {
	fields := make([]Header, 0, strings.Count(text, "\n"))
	for text != "\r\n" {
		end := strings.IndexByte(text, '\r')
		if end <= 0 || !strings.HasPrefix(text[end:], "\r\n") || text[0] == ' ' || !printable(text[:end]) {
			return nil
		}
		name, value, found := strings.Cut(text[:end], ":")
		if !found {
			return nil
		}
		fields, text = append(fields, Header{Name(strings.TrimSpace(name)), strings.TrimSpace(value)}), text[end+2:]
	}
	return fields
}

// anyFields has sipgo split a head.
func anyFields(data []byte) (fields []Header, fault *ParseError) {
	parsed, _, err := parser.ParseHeaders(data, false)
	if err != nil {
		parsed, fault = salvage(data)
	}
	if all, ok := parsed.(interface{ Headers() []sip.Header }); ok {
		for _, field := range all.Headers() {
			if controlAt(field.Value()) >= 0 && isToken(field.Name()) {
				fault = firstFault(fault, malformed(string(UsualName(field.Name()))+" holds a control character"))
			}
			// Old handsets write display names in Latin-1, and what is stored must be UTF-8.
			fields = append(fields, Header{Name(field.Name()), strings.ToValidUTF8(field.Value(), "\uFFFD")})
		}
	}
	return fields, fault
}

func firstFault(a, b *ParseError) *ParseError {
	if a != nil {
		return a
	}
	return b
}

// parseStartLine keeps the Request-URI as text, because sipgo changes some when it writes them back.
func parseStartLine(line string) (*Message, *ParseError) {
	first, rest, _ := strings.Cut(line, " ")
	if strings.EqualFold(first, "SIP/2.0") {
		code, reason, _ := strings.Cut(rest, " ")
		status, err := strconv.Atoi(code)
		if err != nil || status < 100 || status > 699 || controlAt(reason) >= 0 {
			return nil, malformed("malformed status line")
		}
		return &Message{Status: Status(status), Reason: reason}, nil
	}
	last := strings.LastIndexByte(rest, ' ')
	if !isToken(first) || last < 0 || !strings.HasPrefix(strings.ToUpper(rest[last+1:]), "SIP/") {
		return nil, malformed("the first line is neither a request line nor a status line")
	}
	m := &Message{Method: Method(first), URI: rest[:last]}
	if !strings.EqualFold(rest[last+1:], "SIP/2.0") {
		return m, &ParseError{VersionNotSupported, "only SIP/2.0 is supported"}
	}
	if _, err := ParseURI(m.URI); err != nil || !utf8.ValidString(m.URI) {
		return m, malformed("malformed Request-URI")
	}
	return m, nil
}

// salvage parses a head without the lines that sipgo stops at.
func salvage(data []byte) (sip.Message, *ParseError) {
	var cause *ParseError
	kept := []byte("SIP/2.0 200 OK\r\n")
	for i, line := range bytes.Split(data, crlf)[1:] {
		folded := i > 0 && len(line) > 0 && (line[0] == ' ' || line[0] == '\t')
		switch {
		case len(line) == 0:
		case bytes.IndexByte(line, '\r') >= 0:
			cause = firstFault(cause, malformed(fmt.Sprintf("line %d holds a control character", i+2)))
		case !folded && bytes.IndexByte(line, ':') < 0:
			cause = firstFault(cause, malformed(fmt.Sprintf("line %d is a header field without a colon", i+2)))
		default:
			kept = append(append(kept, line...), crlf...)
		}
	}
	parsed, _, err := parser.ParseHeaders(append(kept, crlf...), false)
	if err != nil {
		cause = firstFault(cause, malformed("malformed header fields"))
	}
	return parsed, cause
}

func (h *Head) add(fields []Header) {
	h.Message.Headers = fields[:0]
	for _, field := range fields {
		name, value := UsualName(string(field.Name)), field.Value
		switch {
		case !isToken(string(name)):
			h.Err = firstFault(h.Err, malformed("a header field has a malformed name"))
		case name == contentLength:
			length, err := strconv.ParseUint(value, 10, 31)
			if err != nil || h.BodyLength != NoLength && h.BodyLength != int(length) {
				h.Err, h.BodyLength = firstFault(h.Err, malformed("malformed Content-Length")), BadLength
			} else {
				h.BodyLength = int(length)
			}
		default:
			h.Message.Headers = append(h.Message.Headers, Header{name, value})
		}
	}
}

// check makes sure of the header fields that every layer above relies on (RFC 3261 8.1.1).
func (m *Message) check() *ParseError {
	for _, name := range [...]Name{Via, From, To, CallID, CSeq} {
		if m.Get(name) == "" {
			return malformed(string(name) + " is missing")
		}
	}
	if _, err := m.TopVia(); err != nil {
		return malformed("malformed Via")
	}
	for _, name := range [...]Name{From, To} {
		if _, err := ParseAddress(m.Get(name)); err != nil {
			return malformed("malformed " + string(name))
		}
	}
	switch _, method := m.Sequence(); {
	case method == "":
		return malformed("malformed CSeq")
	case m.IsRequest() && method != m.Method:
		return malformed("the method in CSeq differs from the request's")
	}
	return nil
}

func isToken(s string) bool {
	for i := range len(s) {
		c := s[i]
		alphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if !alphanumeric && strings.IndexByte("-.!%*_+`'~", c) < 0 {
			return false
		}
	}
	return s != ""
}

// ParseEnclosed reads a message/sip body. Its end is known, and the line ends there may have been lost or added to, so Content-Length is ignored.
func ParseEnclosed(data []byte) (*Message, *ParseError) {
	data = bytes.TrimLeft(data, "\r\n")
	n := HeadLength(data)
	if n < 0 {
		data = slices.Concat(bytes.TrimRight(data, "\r\n"), crlf, crlf)
		n = len(data)
	}
	head := ParseHead(data[:n])
	if head.Message != nil {
		head.Message.Body = data[n:]
	}
	return head.Message, head.Err
}
