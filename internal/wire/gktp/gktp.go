// Package gktp is the codec for the document that carries a group's keys to a member (TS 24.481 7.7).
package gktp

import (
	"encoding/hex"
	"fmt"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	listSpace = "urn:oma:xml:poc:list-service"
	keySpace  = "urn:3gpp:ns:mcpttGKTP:1.0"

	// MaxPayloads bounds the decryptions that one document can cost its reader.
	MaxPayloads = 16
)

// Document is a group's GMKs. Only what is inside a Payload's Message is signed.
type Document struct {
	Group ident.Group
	GMKs  []Payload
}

// Payload is a group key transport payload.
type Payload struct {
	// ID tells it from the others in the document.
	ID string
	// Message is a MIKEY-SAKKE I_MESSAGE.
	Message []byte
}

// Marshal returns the document as XCAP serves it.
func (d Document) Marshal() []byte {
	gmks := &xmltree.Element{Space: keySpace, Name: "GMK-GKTPs"}
	for _, p := range d.GMKs {
		gmks.Children = append(gmks.Children, &xmltree.Element{
			Space: keySpace, Name: "GKTP", Attrs: []xmltree.Attr{{Name: "id", Value: p.ID}}, Text: hex.EncodeToString(p.Message),
		})
	}
	all := &xmltree.Element{Space: keySpace, Name: "GKTPs", Children: []*xmltree.Element{gmks}}
	group := &xmltree.Element{Space: listSpace, Name: "list-service", Attrs: []xmltree.Attr{{Name: "uri", Value: string(d.Group)}}, Children: []*xmltree.Element{all}}
	return xmltree.Marshal(&xmltree.Element{Space: listSpace, Name: "group", Children: []*xmltree.Element{group}}, xmltree.Prefix{Name: "mgktp", Space: keySpace})
}

// Parse reads a document, and passes over keys for multicast and for other groups.
func Parse(data []byte) (Document, error) {
	d, err := parse(data)
	if err != nil {
		return Document{}, fmt.Errorf("group key document: %w", err)
	}
	return d, nil
}

func parse(data []byte) (d Document, err error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return d, err
	}
	group := root.Child("list-service")
	if root.Name != "group" || group.Child("GKTPs") == nil {
		return d, root.Errorf("it is not a <group> with <list-service> and <GKTPs>")
	}
	if d.Group, err = ident.ParseGroup(group.Attr("uri")); err != nil {
		return d, group.Errorf("uri: %w", err)
	}
	for _, e := range group.Child("GKTPs", "GMK-GKTPs").All("GKTP") {
		message, err := hex.DecodeString(e.Value())
		if err != nil || len(message) == 0 {
			return d, e.Errorf("it is not a message in hex")
		} else if len(d.GMKs) == MaxPayloads {
			return d, e.Errorf("there are more keys than the limit of %d", MaxPayloads)
		}
		d.GMKs = append(d.GMKs, Payload{e.Attr("id"), message})
	}
	return d, nil
}
