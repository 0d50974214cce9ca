// Package presence reads and writes the application/pidf+xml body that carries
// a user's affiliations (TS 24.379 9.3.1) or functional aliases (9A.3.1), and
// reads the filter of a subscription to them (9.3.2).
package presence

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	pidfSpace        = "urn:ietf:params:xml:ns:pidf"
	affiliationSpace = "urn:3gpp:ns:mcpttPresInfo:1.0"
	aliasSpace       = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
)

// Document is the affiliations of one user.
type Document struct {
	// Entity is the MCPTT ID as the sender spelt it: clients compare it as a string.
	Entity string
	Tuples []Tuple
	// PID ties a NOTIFY to the PUBLISH that caused it. It may be empty.
	PID string
}

// Tuple is the affiliations of one client.
type Tuple struct {
	ID           ident.Client
	Affiliations []Affiliation
}

// Affiliation is one group. A PUBLISH leaves Status and Expires zero.
type Affiliation struct {
	Group  ident.Group
	Status Status
	// Expires is kept to the second.
	Expires time.Time
}

// Status is how far an affiliation has come.
type Status string

// The values of the status attribute.
const (
	Affiliating   Status = "affiliating"
	Affiliated    Status = "affiliated"
	Deaffiliating Status = "deaffiliating"
)

// Marshal writes the document.
func (d Document) Marshal() []byte {
	root := &xmltree.Element{Space: pidfSpace, Name: "presence", Attrs: []xmltree.Attr{{Name: "entity", Value: d.Entity}}}
	for _, tuple := range d.Tuples {
		root.Children = append(root.Children, tuple.element())
	}
	if d.PID != "" {
		root.Children = append(root.Children, &xmltree.Element{Space: affiliationSpace, Name: "p-id", Text: d.PID})
	}
	return xmltree.Marshal(root, xmltree.Prefix{Name: "mcpttPI10", Space: affiliationSpace})
}

func (t Tuple) element() *xmltree.Element {
	status := &xmltree.Element{Space: pidfSpace, Name: "status"}
	for _, a := range t.Affiliations {
		status.Children = append(status.Children, a.element())
	}
	return tupleElement(t.ID, status)
}

func tupleElement(id ident.Client, status *xmltree.Element) *xmltree.Element {
	return &xmltree.Element{
		Space: pidfSpace, Name: "tuple",
		Attrs:    []xmltree.Attr{{Name: "id", Value: string(id)}},
		Children: []*xmltree.Element{status},
	}
}

func (a Affiliation) element() *xmltree.Element {
	attrs := append([]xmltree.Attr{{Name: "group", Value: string(a.Group)}}, progress(string(a.Status), a.Expires)...)
	return &xmltree.Element{Space: affiliationSpace, Name: "affiliation", Attrs: attrs}
}

// progress returns the attributes that only a NOTIFY has.
func progress(status string, expires time.Time) []xmltree.Attr {
	var attrs []xmltree.Attr
	if status != "" {
		attrs = append(attrs, xmltree.Attr{Name: "status", Value: status})
	}
	if !expires.IsZero() {
		attrs = append(attrs, xmltree.Attr{Name: "expires", Value: expires.UTC().Format(time.RFC3339)})
	}
	return attrs
}
