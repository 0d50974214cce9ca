package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// MaxDepth is how deeply elements may nest; the root has depth 1.
	MaxDepth = 32
	// maxAttrs bounds the search for a repeated attribute.
	maxAttrs = 64
)

// Parse returns the root element of a document. Every error is an *Error.
// The result shares no memory with data.
func Parse(data []byte) (*Element, error) {
	if root := parsePlain(data); root != nil {
		return root, nil
	}
	return parseAny(data)
}

func parseAny(data []byte) (*Element, error) {
	decoder, err := newDecoder(data)
	if err != nil {
		return nil, &Error{Line: 1, Cause: err}
	}
	b := newBuilder()
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		switch {
		case err == nil:
			if err := b.add(token, line); err != nil {
				return nil, &Error{Line: line, Cause: err}
			}
		case !errors.Is(err, io.EOF):
			return nil, tokenError(err, line)
		case b.root == nil:
			return nil, &Error{Line: line, Cause: errors.New("no root element")}
		default:
			return b.root, nil
		}
	}
}

// tokenError clips the tokenizer's message, which can quote a name of any length.
func tokenError(err error, line int) *Error {
	message := strings.TrimPrefix(err.Error(), "xml: ")
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		line, message = syntax.Line, syntax.Msg
	}
	return &Error{Line: line, Cause: fmt.Errorf("%.250s", message)}
}

type builder struct {
	root *Element
	open []openElement
	text []byte // of all open elements, outermost first
}

func newBuilder() builder { return builder{open: make([]openElement, 0, 8), text: make([]byte, 0, 64)} }

type openElement struct {
	*Element
	textStart int
}

func (b *builder) add(token xml.Token, line int) error {
	switch token := token.(type) {
	case xml.StartElement:
		return b.start(token, line)
	case xml.EndElement:
		b.end()
	case xml.CharData:
		if len(b.open) > 0 {
			b.text = append(b.text, token...)
		} else if len(bytes.TrimSpace(token)) > 0 {
			return errors.New("text outside the root element")
		}
	case xml.Directive:
		return errors.New("a DTD is not allowed")
	}
	return nil
}

func (b *builder) start(token xml.StartElement, line int) error {
	switch {
	case len(b.open) == MaxDepth:
		return fmt.Errorf("elements nest deeper than the limit of %d", MaxDepth)
	case len(b.open) == 0 && b.root != nil:
		return errors.New("a second root element")
	case !isLocalName(token.Name.Local):
		return fmt.Errorf("%.100q is not an element name", token.Name.Local)
	}
	attrs, err := attributes(token.Attr)
	if err != nil {
		return err
	}
	e := &Element{Space: token.Name.Space, Name: token.Name.Local, Line: line, Attrs: attrs}
	if b.root == nil {
		b.root = e
	} else {
		parent := b.open[len(b.open)-1]
		parent.Children = append(parent.Children, e)
	}
	b.open = append(b.open, openElement{e, len(b.text)})
	return nil
}

// end relies on the tokenizer, which has matched the tag with its start.
func (b *builder) end() {
	e := b.open[len(b.open)-1]
	if text := b.text[e.textStart:]; len(e.Children) == 0 || len(bytes.TrimSpace(text)) > 0 {
		e.Text = string(text)
	}
	b.open, b.text = b.open[:len(b.open)-1], b.text[:e.textStart]
}

func attributes(raw []xml.Attr) ([]Attr, error) {
	var attrs []Attr
	for _, attr := range raw {
		space, name := attr.Name.Space, attr.Name.Local
		switch {
		case space == "xmlns" || space == "" && name == "xmlns":
			continue
		case len(attrs) == maxAttrs:
			return nil, fmt.Errorf("more attributes than the limit of %d", maxAttrs)
		case !isLocalName(name):
			return nil, fmt.Errorf("%.100q is not an attribute name", name)
		case slices.ContainsFunc(attrs, func(a Attr) bool { return a.Name == name && a.Space == space }):
			return nil, fmt.Errorf("attribute %.100q is repeated", name)
		}
		attrs = append(attrs, Attr{Space: space, Name: name, Value: attr.Value})
	}
	return attrs, nil
}

// isLocalName reports whether a name is still one without its prefix. The
// tokenizer lets "p:1" through, which Marshal could not write back.
func isLocalName(name string) bool {
	if name == "xmlns" || strings.Contains(name, ":") {
		return false
	}
	if name[0] < utf8.RuneSelf {
		return name[0] >= 'A' // below are the digits, "-" and "."
	}
	_, err := xml.NewDecoder(strings.NewReader("<" + name + ">")).RawToken()
	return err == nil
}
