// Package recipients reads and writes application/resource-lists+xml (RFC 4826), in which a request names its callees.
package recipients

import (
	"fmt"
	"slices"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// Parse returns the URI of every entry, in order, however the lists are nested.
func Parse(data []byte) ([]string, error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("resource-lists: %w", err)
	}
	return entries(root, nil), nil
}

func entries(list *xmltree.Element, uris []string) []string {
	for _, child := range list.Children {
		if child.Name == "list" {
			uris = entries(child, uris)
		} else if uri := child.Attr("uri"); child.Name == "entry" && uri != "" {
			uris = append(uris, uri)
		}
	}
	return uris
}

// Part returns a list of callees as a body (RFC 5366).
func Part[T ~string](uris ...T) body.Part {
	const space = "urn:ietf:params:xml:ns:resource-lists"
	list := &xmltree.Element{Space: space, Name: "list"}
	for _, uri := range uris {
		list.Children = append(list.Children, &xmltree.Element{Space: space, Name: "entry", Attrs: []xmltree.Attr{{Name: "uri", Value: string(uri)}}})
	}
	root := &xmltree.Element{Space: space, Name: "resource-lists", Children: []*xmltree.Element{list}}
	return body.Part{Type: body.ResourceLists, Disposition: "recipient-list", Data: xmltree.Marshal(root)}
}

// MaxUsers is the most callees that one request may name.
const MaxUsers = 100

// Users returns the users that a list names, each once.
func Users(uris []string) (users []ident.User, err error) {
	if len(uris) > MaxUsers {
		return nil, fmt.Errorf("resource-lists has more entries than the limit of %d", MaxUsers)
	}
	for _, uri := range uris {
		uri, _ = cutHeaders(uri)
		user, err := ident.ParseUser(uri)
		if err != nil {
			return nil, fmt.Errorf("resource-lists: %w", err)
		}
		if !slices.Contains(users, user) {
			users = append(users, user)
		}
	}
	return users, nil
}
