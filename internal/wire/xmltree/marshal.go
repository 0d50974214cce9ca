package xmltree

import (
	"bytes"
	"encoding/xml"
	"strconv"
	"strings"
)

// xmlSpace is bound to the prefix "xml" without a declaration.
const xmlSpace = "http://www.w3.org/XML/1998/namespace"

// Prefix asks Marshal to declare a namespace at the root, and to write the
// elements in it with a prefix.
type Prefix struct {
	Name, Space string
}

// Marshal writes a UTF-8 document. Names must be XML names; text and values
// are escaped, and a character that XML cannot carry becomes U+FFFD. The only
// line break is the CRLF after the declaration, since the MCOP client cuts a
// body part at a blank line.
func Marshal(root *Element, prefixes ...Prefix) []byte {
	w := writer{root: root, prefixes: prefixes}
	return w.document()
}

// MarshalIndent is Marshal for a file that people read: each element begins a line.
func MarshalIndent(root *Element, prefixes ...Prefix) []byte {
	w := writer{root: root, prefixes: prefixes, indent: true}
	return append(w.document(), "\r\n"...)
}

func (w *writer) document() []byte {
	w.Grow(768)
	w.put(`<?xml version="1.0" encoding="UTF-8"?>`, "\r\n")
	w.element(w.root, "", 0)
	return w.Bytes()
}

type writer struct {
	bytes.Buffer
	root     *Element
	prefixes []Prefix
	indent   bool
}

func (w *writer) element(e *Element, defaultSpace string, depth int) {
	prefix := w.prefix(e.Space)
	w.put("<")
	w.name(prefix, e.Name)
	if prefix == "" && e.Space != defaultSpace {
		defaultSpace = e.Space
		w.attr("", "xmlns", e.Space)
	}
	if e == w.root {
		for _, p := range w.prefixes {
			w.attr("xmlns", p.Name, p.Space)
		}
	}
	w.attrs(e.Attrs)
	if e.Text == "" && len(e.Children) == 0 {
		w.put("/>")
		return
	}
	w.put(">")
	w.escape(e.Text)
	for _, child := range e.Children {
		w.newLine(e, depth+1)
		w.element(child, defaultSpace, depth+1)
	}
	w.newLine(e, depth)
	w.put("</")
	w.name(prefix, e.Name)
	w.put(">")
}

// newLine leaves an element that has text alone, since it would add to that text.
func (w *writer) newLine(within *Element, depth int) {
	if w.indent && within.Text == "" {
		w.put("\r\n", strings.Repeat("  ", depth))
	}
}

func (w *writer) attrs(attrs []Attr) {
	for i, attr := range attrs {
		prefix := w.prefix(attr.Space)
		if prefix == "" && attr.Space != "" {
			// The default namespace does not reach attributes.
			prefix = "_" + strconv.Itoa(i)
			w.attr("xmlns", prefix, attr.Space)
		}
		w.attr(prefix, attr.Name, attr.Value)
	}
}

func (w *writer) attr(prefix, name, value string) {
	w.put(" ")
	w.name(prefix, name)
	w.put(`="`)
	w.escape(value)
	w.put(`"`)
}

func (w *writer) prefix(space string) string {
	if space == xmlSpace {
		return "xml"
	}
	for _, p := range w.prefixes {
		if p.Space == space {
			return p.Name
		}
	}
	return ""
}

func (w *writer) name(prefix, name string) {
	if prefix != "" {
		w.put(prefix, ":")
	}
	w.put(name)
}

func (w *writer) escape(s string) {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '<' || c == '>' || c == '&' || c == '"' {
			_ = xml.EscapeText(&w.Buffer, []byte(s)) // a bytes.Buffer does not fail
			return
		}
	}
	w.put(s)
}

func (w *writer) put(texts ...string) {
	for _, text := range texts {
		w.WriteString(text)
	}
}
