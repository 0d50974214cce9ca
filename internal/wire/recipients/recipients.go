// Package recipients reads application/resource-lists+xml (RFC 4826), in which a request names its callees.
package recipients

import (
	"fmt"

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
