package mask

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// maxNamespace bounds what a document may have us write again for each of its elements.
const maxNamespace = 256

// shownAttributes are the SDP attributes that cannot hold a key.
var shownAttributes = []string{
	"rtpmap", "fmtp", "ptime", "maxptime", "rtcp", "rtcp-fb", "mid", "label", "ssrc", "candidate", "setup", "connection", "curr", "des", "conf", "tool",
}

var (
	sdpLine = regexp.MustCompile(`^[vosiuepcbtrzm]=`)
	// trunkLine has the secret between the port and the fencing number.
	trunkLine = regexp.MustCompile(`^(a=mcptt-trunk:\d [\d.:a-f]{2,39} \d{1,5})(?:( )\w+( \d{1,20} \d{1,10}))?$`)
)

func description(data []byte) []byte {
	if !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 {
		return nil
	}
	var out []byte
	for line := range strings.FieldsFuncSeq(string(data), func(r rune) bool { return r == '\r' || r == '\n' }) {
		out = append(append(out, descriptionLine(line)...), "\r\n"...)
	}
	return out
}

func descriptionLine(line string) string {
	if trunk := trunkLine.FindStringSubmatch(line); trunk != nil && trunk[2] != "" {
		return trunk[1] + " " + Mark + trunk[3]
	} else if trunk != nil {
		return line
	}
	attribute, isAttribute := strings.CutPrefix(line, "a=")
	name, _, hasValue := strings.Cut(attribute, ":")
	switch {
	case sdpLine.MatchString(line), isAttribute && slices.Contains(shownAttributes, name):
		return Text(line)
	case isAttribute && word.MatchString(name) && hasValue:
		return "a=" + Text(name) + ":" + Mark
	case isAttribute && word.MatchString(name):
		return Text(line)
	}
	return "a=left-out"
}

// document writes XML anew from its tree, so that no spelling, comment or encoding can hide anything.
func document(data []byte, depth int) []byte {
	root, err := xmltree.Parse(data)
	if err != nil || !(namespaces{}).mask(root) {
		return nil
	}
	element(root, false, depth)
	return xmltree.MarshalIndent(root)
}

// namespaces has the masked form of each of a document's namespaces, as one declaration can serve thousands of elements.
type namespaces map[string]string

// mask masks the namespaces of a tree, and gives up at one that is too long.
func (n namespaces) mask(e *xmltree.Element) bool {
	fits := n.replace(&e.Space)
	for i := range e.Attrs {
		fits = fits && n.replace(&e.Attrs[i].Space)
	}
	for _, child := range e.Children {
		fits = fits && n.mask(child)
	}
	return fits
}

func (n namespaces) replace(space *string) bool {
	if len(*space) > maxNamespace {
		return false
	}
	masked, known := n[*space]
	if !known {
		masked = Text(*space)
		n[*space] = masked
	}
	*space = masked
	return true
}

func element(e *xmltree.Element, secret bool, depth int) {
	secret = secret || secretName.MatchString(e.Name)
	if withoutOpaque(e.Name) != e.Name {
		e.Name = "masked"
	}
	if e.Text = Text(e.Text); secret && e.Text != "" {
		e.Text = Mark
	}
	for i := range e.Attrs {
		a := &e.Attrs[i]
		if withoutOpaque(a.Name) != a.Name {
			a.Name = "masked"
		}
		switch {
		case secretName.MatchString(a.Name), secret && a.Value != "Normal" && a.Value != "Encrypted":
			a.Value = Mark
		case e.Name == "entry" && a.Name == "uri" && strings.Contains(a.Value, "?"):
			a.Value = entry(a.Value, depth)
		default:
			a.Value = Text(a.Value)
		}
	}
	for _, child := range e.Children {
		element(child, secret, depth)
	}
}

// entry masks a callee of a REFER, whose URI holds a whole INVITE with its SDP.
func entry(uri string, depth int) string {
	e, err := recipients.ParseEntry(uri)
	if err != nil || depth >= maxDepth {
		base, _, _ := strings.Cut(uri, "?")
		return Text(base) + "?" + Mark
	}
	e.URI = Text(e.URI)
	for i, h := range e.Headers {
		e.Headers[i] = header(h, false)
	}
	for i, p := range e.Parts {
		e.Parts[i] = part(p, depth+1)
	}
	return e.String()
}
