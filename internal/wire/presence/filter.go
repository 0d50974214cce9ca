package presence

import (
	"fmt"
	"regexp"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// tupleByID finds the client in //pidf:presence/pidf:tuple[@id="CLIENT"].
var tupleByID = regexp.MustCompile(`tuple\s*\[\s*@id\s*=\s*(?:"([^"]*)"|'([^']*)')\s*\]`)

// ParseFilter returns the client to which an application/simple-filter+xml body
// (RFC 4661) limits a subscription. It returns "" for no body, and for a filter
// that does not pick exactly one client: the subscriber then gets them all.
func ParseFilter(data []byte) (ident.Client, error) {
	if len(data) == 0 {
		return "", nil
	}
	client, err := parseFilter(data)
	if err != nil {
		return "", fmt.Errorf("simple-filter: %w", err)
	}
	return client, nil
}

func parseFilter(data []byte) (ident.Client, error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return "", err
	}
	if root.Name != "filter-set" {
		return "", root.Errorf("the root element is not filter-set")
	}
	var only ident.Client
	for _, include := range includes(root) {
		for _, match := range tupleByID.FindAllStringSubmatch(include.Text, -1) {
			client, err := ident.ParseClient(match[1] + match[2])
			if err != nil {
				return "", include.Errorf("%w", err)
			}
			if only != "" && only != client {
				return "", nil
			}
			only = client
		}
	}
	return only, nil
}

// includes returns the expressions of the filters in force.
func includes(root *xmltree.Element) []*xmltree.Element {
	var all []*xmltree.Element
	for _, filter := range root.All("filter") {
		enabled, remove := filter.Attr("enabled"), filter.Attr("remove")
		if enabled != "false" && enabled != "0" && remove != "true" && remove != "1" {
			all = append(all, filter.Child("what").All("include")...)
		}
	}
	return all
}
