package recipients

import (
	"bytes"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Entry is a callee of a REFER, with the INVITE that its URI's headers describe (RFC 3261 19.1.5).
type Entry struct {
	URI     string
	Headers []sipmsg.Header
	Parts   body.Parts
}

// honoured are the header fields that a URI may ask for, besides those that begin with
// "X-". Any other might assert an identity, route the request, or change its dialog.
var honoured = []sipmsg.Name{
	sipmsg.AcceptContact, sipmsg.RejectContact, sipmsg.AnswerMode, sipmsg.PrivAnswerMode, sipmsg.ResourcePriority,
	"Request-Disposition", "Subject", "Priority", "Accept-Language",
}

var extension = regexp.MustCompile(`^[Xx]-[\w-]+$`)

// cutHeaders skips the user part, which may hold a question mark. An unescaped "@" in a header comes after an "=".
func cutHeaders(uri string) (base, headers string) {
	host := strings.IndexByte(uri, '@')
	if host < 0 || strings.Contains(uri[:host], "?") && strings.Contains(uri[:host], "=") {
		host = 0
	}
	rest, headers, _ := strings.Cut(uri[host:], "?")
	return uri[:host] + rest, headers
}

// ParseEntry reads an entry's URI. It leaves out the header fields that are not honoured.
func ParseEntry(uri string) (e Entry, err error) {
	var headers, contentType, data string
	e.URI, headers = cutHeaders(uri)
	for field := range strings.SplitSeq(headers, "&") {
		escapedName, escapedValue, _ := strings.Cut(field, "=")
		text, badName := url.PathUnescape(escapedName)
		value, badValue := url.PathUnescape(escapedValue)
		switch name := sipmsg.UsualName(text); {
		case badName != nil || badValue != nil:
			return Entry{}, fmt.Errorf("the URI header %.40q has a faulty escape", escapedName)
		case strings.EqualFold(text, "body"):
			data = value
		case strings.ContainsFunc(text+value, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }):
			return Entry{}, fmt.Errorf("the URI header %.40q holds a line break or another control character", escapedName)
		case name == sipmsg.ContentType:
			contentType = value
		case value != "" && (extension.MatchString(text) || slices.ContainsFunc(honoured, func(n sipmsg.Name) bool { return strings.EqualFold(string(n), string(name)) })):
			e.Headers = append(e.Headers, sipmsg.Header{Name: name, Value: value})
		}
	}
	if contentType == "" {
		contentType = guessType(data)
	}
	if e.Parts, err = body.Parse(contentType, []byte(data)); err != nil {
		return Entry{}, fmt.Errorf("the URI header body: %w", err)
	}
	return e, nil
}

// guessType serves clients that send no Content-Type, which the clauses do not ask for.
func guessType(data string) string {
	first, _, _ := strings.Cut(strings.TrimSpace(data), "\n")
	if boundary, found := strings.CutPrefix(strings.TrimSpace(first), "--"); found {
		return "multipart/mixed;boundary=" + sipmsg.Quote(boundary)
	}
	if strings.HasPrefix(first, "v=") {
		return string(body.SDP)
	}
	return string(body.Info)
}

// String returns the URI with its headers.
func (e Entry) String() string {
	contentType, data := e.Parts.Marshal()
	uri, separator := bytes.NewBufferString(e.URI), "?"
	for _, h := range slices.Concat(e.Headers, []sipmsg.Header{{Name: sipmsg.ContentType, Value: contentType}, {Name: "body", Value: string(data)}}) {
		if h.Value != "" {
			uri.WriteString(separator + string(h.Name) + "=" + strings.ReplaceAll(url.QueryEscape(h.Value), "+", "%20"))
			separator = "&"
		}
	}
	return uri.String()
}
