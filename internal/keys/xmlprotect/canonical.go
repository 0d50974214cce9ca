package xmlprotect

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// maxPrefixes bounds the work for one element.
const maxPrefixes = 16

// signature is a Signature's value, with its SignedInfo in Canonical XML 1.0 and in the exclusive form.
// Whichever matches was made with the key, so the method that it names need not be believed.
type signature struct {
	value []byte
	forms [2]form
}

// scope has the namespace of each prefix. It is not changed once its element has begun.
type scope map[string]string

// readSignatures keeps the prefixes and white space that xmltree drops, since they are signed.
func readSignatures(data []byte) (all []*signature, _ error) {
	const signatureDepth = 2
	decoder, scopes := xml.NewDecoder(bytes.NewReader(data)), []scope{{}}
	var within string // the child of a Signature that is open
	for {
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) && len(scopes) == 1 {
			return all, nil
		} else if err != nil {
			return nil, fmt.Errorf("%.200w", err)
		}
		if start, ok := token.(xml.StartElement); ok {
			scopes = append(scopes, scopes[len(scopes)-1].with(start))
			switch depth := len(scopes) - 1; {
			case depth > xmltree.MaxDepth || len(scopes[depth]) > maxPrefixes:
				return nil, fmt.Errorf("elements nest deeper than %d, or have more than %d prefixes", xmltree.MaxDepth, maxPrefixes)
			case depth == signatureDepth:
				all = append(all, &signature{forms: [2]form{{rendered: []scope{{}}}, {rendered: []scope{{}}, exclusive: true}}})
			case depth == signatureDepth+1:
				within = start.Name.Local
			}
		}
		if within != "" {
			all[len(all)-1].add(within, token, scopes[len(scopes)-1])
		}
		if _, ok := token.(xml.EndElement); ok {
			if scopes = scopes[:len(scopes)-1]; len(scopes) == 0 {
				return nil, errors.New("an end tag has no start tag")
			} else if len(scopes)-1 == signatureDepth {
				within = ""
			}
		}
	}
}

func (s *signature) add(within string, token xml.Token, in scope) {
	if text, ok := token.(xml.CharData); ok && within == "SignatureValue" {
		s.value = append(s.value, text...)
	}
	for i := 0; within == "SignedInfo" && i < len(s.forms); i++ {
		s.forms[i].add(token, in)
	}
}

func declared(a xml.Attr) (prefix string, ok bool) {
	if a.Name.Space == "xmlns" {
		return a.Name.Local, true
	}
	return "", a.Name == xml.Name{Local: "xmlns"}
}

func (s scope) with(start xml.StartElement) scope {
	inner := maps.Clone(s)
	for _, a := range start.Attr {
		if prefix, ok := declared(a); ok {
			inner[prefix] = a.Value
		}
	}
	return inner
}

// form writes one element canonically, without comments.
type form struct {
	exclusive bool
	text      []byte
	// rendered has the declarations that are written, for each open element.
	rendered []scope
}

var (
	textEscaper  = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	valueEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

func (f *form) add(token xml.Token, in scope) {
	switch token := token.(type) {
	case xml.StartElement:
		f.start(token, in)
	case xml.EndElement:
		f.text, f.rendered = append(f.text, "</"+qualified(token.Name)+">"...), f.rendered[:len(f.rendered)-1]
	case xml.CharData:
		f.text = append(f.text, textEscaper.Replace(string(token))...)
	}
}

func (f *form) start(e xml.StartElement, in scope) {
	attrs := slices.DeleteFunc(slices.Clone(e.Attr), func(a xml.Attr) bool {
		_, is := declared(a)
		return is
	})
	f.text = append(f.text, "<"+qualified(e.Name)...)
	rendered := maps.Clone(f.rendered[len(f.rendered)-1])
	for _, prefix := range slices.Sorted(maps.Keys(in)) {
		used := prefix == e.Name.Space || prefix != "" && slices.ContainsFunc(attrs, func(a xml.Attr) bool { return a.Name.Space == prefix })
		if rendered[prefix] != in[prefix] && (used || !f.exclusive) {
			rendered[prefix] = in[prefix]
			f.attr(strings.TrimSuffix("xmlns:"+prefix, ":"), in[prefix])
		}
	}
	space := func(a xml.Attr) string {
		if a.Name.Space == "" { // the default namespace does not reach attributes
			return ""
		}
		return in[a.Name.Space]
	}
	slices.SortFunc(attrs, func(a, b xml.Attr) int {
		return cmp.Or(cmp.Compare(space(a), space(b)), cmp.Compare(a.Name.Local, b.Name.Local))
	})
	for _, a := range attrs {
		f.attr(qualified(a.Name), a.Value)
	}
	f.text, f.rendered = append(f.text, '>'), append(f.rendered, rendered)
}

func (f *form) attr(name, value string) {
	f.text = append(f.text, " "+name+`="`+valueEscaper.Replace(value)+`"`...)
}

func qualified(name xml.Name) string { return strings.TrimPrefix(name.Space+":"+name.Local, ":") }
