package mask

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	// MaxBody is the largest body that is read.
	MaxBody = 64 << 10
	// maxHead bounds the header fields that are kept.
	maxHead  = 16 << 10
	maxDepth = 2
)

var (
	secretHeader = regexp.MustCompile(`(?i)auth|^security-|^identity$|^y$`)
	scheme       = regexp.MustCompile(`(?i)^(bearer|digest|basic) `)
	word         = regexp.MustCompile(`^[\w-]{1,48}$`)
	mediaType    = regexp.MustCompile(`^[\w.+-]{1,24}/[\w.+-]{1,60}$`)
	statusLine   = regexp.MustCompile(`^SIP/2\.0 \d{3} [\w -]{0,60}`)
	// routing are the header fields whose values are shown in a malformed message, where a body may have run into the rest.
	routing = []sipmsg.Name{
		sipmsg.Via, sipmsg.From, sipmsg.To, sipmsg.CallID, sipmsg.CSeq, sipmsg.Contact, sipmsg.ContentType, sipmsg.Event, sipmsg.Expires,
		sipmsg.MaxForwards, sipmsg.PAssertedIdentity, sipmsg.PPreferredIdentity, sipmsg.Route,
	}
)

// SIP returns a copy of a message without its tokens and keys.
func SIP(m *sipmsg.Message, malformed bool) *sipmsg.Message { return message(m, malformed, 0) }

func message(m *sipmsg.Message, malformed bool, depth int) *sipmsg.Message {
	out := &sipmsg.Message{Method: sipmsg.Method(Text(string(m.Method))), URI: Text(m.URI), Status: m.Status, Reason: Text(m.Reason)}
	size := 0
	for i, h := range m.Headers {
		if h = header(h, malformed); size+len(h.Name)+len(h.Value) > maxHead {
			out.Add("Left-Out", fmt.Sprintf("%d more header fields", len(m.Headers)-i))
			break
		}
		size += len(h.Name) + len(h.Value) + len(": \r\n")
		out.Headers = append(out.Headers, h)
	}
	if len(m.Body) == 0 {
		return out
	}
	var parts body.Parts
	switch {
	case len(m.Body) > MaxBody:
		parts = body.Parts{leftOut("the body", m.Body, "too large")}
	case malformed || m.Get(sipmsg.ContentEncoding) != "" && !strings.EqualFold(m.Get(sipmsg.ContentEncoding), "identity"):
		parts = body.Parts{leftOut("the body", m.Body, "unreadable")}
	default:
		parts = entity(m.Get(sipmsg.ContentType), m.Body, depth)
	}
	if out.SetBody(parts.Marshal()); len(out.Body) > 2*MaxBody {
		out.SetBody(body.Parts{leftOut("the body", m.Body, "too large")}.Marshal())
	}
	return out
}

func header(h sipmsg.Header, malformed bool) sipmsg.Header {
	switch name := string(h.Name); {
	case !word.MatchString(name) || withoutOpaque(name) != name:
		return sipmsg.Header{Name: "Left-Out", Value: "a line that is no header field"}
	case secretName.MatchString(name) || secretHeader.MatchString(name) || malformed && !slices.Contains(routing, h.Name):
		h.Value = scheme.FindString(h.Value) + Mark
	case h.Name == sipmsg.Warning:
		h.Value = Prose(h.Value)
	default:
		h.Value = Text(h.Value)
	}
	return h
}

func entity(contentType string, data []byte, depth int) body.Parts {
	parts, err := body.Parse(contentType, data)
	if err != nil {
		return body.Parts{leftOut("the body", data, "unreadable")}
	}
	for i, p := range parts {
		parts[i] = part(p, depth)
	}
	return parts
}

func part(p body.Part, depth int) body.Part {
	var shown []byte
	why := "unreadable"
	switch t := string(p.Type); {
	case !mediaType.MatchString(t), strings.Contains(t, "eyj"): // a type is in lower case by now, also a JWT in it
		return leftOut("a part", p.Data, why)
	case p.Type == body.SDP:
		shown = description(p.Data)
	case strings.HasSuffix(t, "+xml") || strings.HasSuffix(t, "/xml"):
		shown = document(p.Data, depth)
	case p.Type == body.SIPMessage && depth < maxDepth:
		if enclosed, fault := sipmsg.ParseEnclosed(p.Data); enclosed != nil {
			shown = message(enclosed, fault != nil, depth+1).Marshal()
		}
	case p.Type == body.SIPFragment && statusLine.Match(p.Data):
		shown = []byte(Text(string(statusLine.Find(p.Data))) + "\r\n")
	default:
		why = "it may hold a key"
	}
	if shown == nil {
		return leftOut(string(p.Type), p.Data, why)
	}
	return body.Part{Type: p.Type, Disposition: Text(p.Disposition), ID: Text(p.ID), Data: shown}
}

func leftOut(what string, data []byte, why string) body.Part {
	return body.Part{Type: "text/plain", Data: fmt.Appendf(nil, "[left out: %s, %d bytes, %s]\r\n", what, len(data), why)}
}
