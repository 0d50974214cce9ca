package xcap

import (
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	// Event is the SIP event package that reports changes (RFC 5875).
	Event = "xcap-diff"
	// DiffType is the media type of a Diff.
	DiffType body.MediaType = "application/xcap-diff+xml"
	// MaxSubscribed is our limit on the documents of one subscription.
	MaxSubscribed = 500
)

// Diff says which documents have changed. It has no patches: the reader fetches them anew.
type Diff struct {
	Root      string
	Documents []Change
}

// Change is one document's news. One that is gone has no New.
type Change struct {
	Path string
	// Previous and New are ETags, without quotes.
	Previous, New string
}

// BareTag returns an ETag as a Diff has it.
func BareTag(etag string) string { return strings.Trim(strings.TrimPrefix(etag, "W/"), `"`) }

// Marshal returns the body of a NOTIFY.
func (d Diff) Marshal() []byte {
	const space = "urn:ietf:params:xml:ns:xcap-diff"
	root := &xmltree.Element{Space: space, Name: "xcap-diff", Attrs: []xmltree.Attr{{Name: "xcap-root", Value: d.Root}}}
	for _, change := range d.Documents {
		e := &xmltree.Element{Space: space, Name: "document"}
		for _, attr := range []xmltree.Attr{{Name: "sel", Value: change.Path}, {Name: "previous-etag", Value: change.Previous}, {Name: "new-etag", Value: change.New}} {
			if attr.Value != "" {
				e.Attrs = append(e.Attrs, attr)
			}
		}
		root.Children = append(root.Children, e)
	}
	return xmltree.Marshal(root)
}

// ParseDiff reads the body of a NOTIFY, and passes over its patches.
func ParseDiff(data []byte) (Diff, error) {
	root, err := xmltree.Parse(data)
	if err == nil && root.Name != "xcap-diff" {
		err = root.Errorf("the root is not <xcap-diff>")
	}
	if err != nil {
		return Diff{}, fmt.Errorf("xcap-diff: %w", err)
	}
	d := Diff{Root: root.Attr("xcap-root")}
	for _, e := range root.All("document") {
		if e.Attr("sel") != "" {
			d.Documents = append(d.Documents, Change{e.Attr("sel"), e.Attr("previous-etag"), e.Attr("new-etag")})
		}
	}
	return d, nil
}
