package xmltree

import (
	"encoding/xml"
	"slices"
	"strings"
)

// plainReader reads the XML that nearly every SIP body is: ASCII elements, attributes and
// text, without entities, comments or faults. encoding/xml takes several times as long,
// and is left everything else, so that every error and every rare form has one source.
type plainReader struct {
	builder
	rest string
	line int
	// tags are the open elements, and spaces what they declare, outermost first.
	tags   []plainTag
	spaces []Prefix
	attrs  []xml.Attr
}

type plainTag struct {
	name   string
	spaces int // how many were declared before it
}

// parsePlain returns nil for a document that is not plain.
func parsePlain(data []byte) *Element {
	r := plainReader{builder: newBuilder(), rest: string(data), line: 1, tags: make([]plainTag, 0, 8)}
	_ = r.skip(`<?xml version="1.0" encoding="UTF-8"?>`) || r.skip(`<?xml version="1.0" encoding="utf-8"?>`)
	for r.space(); r.root == nil || len(r.tags) > 0; {
		if !r.skip("<") || !r.tag() || len(r.tags) > 0 && !r.characters() {
			return nil
		}
	}
	if r.space(); r.rest != "" {
		return nil
	}
	return r.root
}

func (r *plainReader) skip(prefix string) (found bool) {
	r.rest, found = strings.CutPrefix(r.rest, prefix)
	return found
}

func (r *plainReader) space() {
	for ; r.rest != "" && (r.rest[0] == ' ' || r.rest[0] == '\n' || r.rest[0] == '\r' || r.rest[0] == '\t'); r.rest = r.rest[1:] {
		if r.rest[0] == '\n' {
			r.line++
		}
	}
}

func isPlain(c byte) bool { return c >= ' ' && c <= '~' && c != '<' && c != '>' && c != '&' }

// characters reads up to the next tag.
func (r *plainReader) characters() bool {
	for {
		n := 0
		for n < len(r.rest) && (isPlain(r.rest[n]) || r.rest[n] == '\t') {
			n++
		}
		r.text, r.rest = append(r.text, r.rest[:n]...), r.rest[n:]
		if !r.skip("\r\n") && !r.skip("\n") {
			return r.rest != ""
		}
		r.text, r.line = append(r.text, '\n'), r.line+1
	}
}

// word returns a name without a colon, or "".
func (r *plainReader) word() (word string) {
	n := 0
	for ; n < len(r.rest); n++ {
		c := r.rest[n]
		if letter := 'a' <= c|0x20 && c|0x20 <= 'z'; !letter && (n == 0 || c != '-' && c != '.' && c != '_' && (c < '0' || c > '9')) {
			break
		}
	}
	word, r.rest = r.rest[:n], r.rest[n:]
	return word
}

// name has the prefix in Space. Local is empty if there is no name.
func (r *plainReader) name() (name xml.Name) {
	if name.Local = r.word(); name.Local != "" && r.skip(":") {
		name.Space, name.Local = name.Local, r.word()
	}
	return name
}

// tag reads what follows a "<".
func (r *plainReader) tag() bool {
	if r.skip("/") {
		return len(r.tags) > 0 && r.skip(r.tags[len(r.tags)-1].name) && r.close()
	}
	line, from := r.line, r.rest
	name := r.name()
	r.tags = append(r.tags, plainTag{from[:len(from)-len(r.rest)], len(r.spaces)})
	if name.Local == "" || !r.attributes() || !r.resolve(&name) || r.start(xml.StartElement{Name: name, Attr: r.attrs}, line) != nil {
		return false
	}
	return r.skip(">") || r.skip("/") && r.close()
}

func (r *plainReader) close() bool {
	r.end()
	last := len(r.tags) - 1
	r.tags, r.spaces = r.tags[:last], r.spaces[:r.tags[last].spaces]
	return r.skip(">")
}

func (r *plainReader) attributes() bool {
	r.attrs = r.attrs[:0]
	for r.space(); r.rest != "" && r.rest[0] != '>' && r.rest[0] != '/'; r.space() {
		name, n := r.name(), 0
		if name.Local == "" || !r.skip(`="`) || len(r.spaces)+len(r.attrs) > maxAttrs {
			return false
		}
		for n < len(r.rest) && isPlain(r.rest[n]) && r.rest[n] != '"' {
			n++
		}
		value := r.rest[:n]
		if r.rest = r.rest[n:]; !r.skip(`"`) {
			return false
		}
		switch {
		case name.Space == "xmlns":
			r.spaces = append(r.spaces, Prefix{name.Local, value})
		case name == xml.Name{Local: "xmlns"}:
			r.spaces = append(r.spaces, Prefix{"", value})
		default: // values are kept for longer than the document
			r.attrs = append(r.attrs, xml.Attr{Name: name, Value: strings.Clone(value)})
		}
	}
	for i := range r.attrs {
		if name := &r.attrs[i].Name; name.Space != "" && !r.resolve(name) {
			return false
		}
	}
	return true
}

// resolve puts a namespace in the place of its prefix, and reports whether there is one.
func (r *plainReader) resolve(name *xml.Name) bool {
	if name.Space == "xml" {
		name.Space = xmlSpace
		return true
	}
	for _, declared := range slices.Backward(r.spaces) {
		if declared.Name == name.Space && declared.Name != "xmlns" {
			name.Space = declared.Space
			return true
		}
	}
	return name.Space == ""
}
