package document

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"unicode/utf8"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Version is a good document with its text. It must not be changed.
type Version struct {
	*Document
	// Tag is the ETag, without quotes. It follows from the text, so that all replicas agree on it.
	Tag string

	data []byte
}

// TagOf returns the Tag that a text would have.
func TagOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:12])
}

// ParseVersion is Parse, and keeps the text.
func ParseVersion(data []byte) (*Version, error) {
	doc, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return &Version{doc, TagOf(data), bytes.Clone(data)}, nil
}

// Same reports whether two versions have the same text, or are both nil.
func (v *Version) Same(other *Version) bool {
	return v == other || v != nil && other != nil && v.Tag == other.Tag
}

// Group returns one of the document's groups, or nil.
func (v *Version) Group(id ident.Group) *mcpttv1.Group {
	for _, group := range v.Groups {
		if group.GetId() == string(id) {
			return group.Group
		}
	}
	return nil
}

// Text returns the document as XCAP serves it: in UTF-8 (RFC 4825 8.2.2), and of a file's groups only the one named.
func (v *Version) Text(group ident.Group) ([]byte, error) {
	if len(v.Groups) <= 1 && len(v.Warnings) == 0 && utf8.Valid(v.data) && bytes.IndexByte(v.data, 0) < 0 {
		return v.data, nil
	}
	root, err := xmltree.Parse(v.data)
	if err != nil {
		return nil, err
	}
	root.Children = slices.DeleteFunc(root.Children, func(e *xmltree.Element) bool {
		id, _ := ident.ParseGroup(e.Attr("uri")) // one without an identity is not the one named
		return e.Name == "list-service" && id != group
	})
	return xmltree.Marshal(root), nil
}

// OtherServices reports whether the document has the group, but not for MCPTT.
func (v *Version) OtherServices(group ident.Group) bool {
	root, _ := xmltree.Parse(v.data) // it has been parsed before
	return v.Group(group) == nil && slices.ContainsFunc(root.All("list-service"), func(e *xmltree.Element) bool {
		id, err := ident.ParseGroup(e.Attr("uri"))
		return err == nil && id == group
	})
}
