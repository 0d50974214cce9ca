// Package regroup reads and writes application/vnd.3gpp.mcptt-regroup+xml, which
// asks for a regroup with a preconfigured group or tells of one (TS 24.379 16, F.7).
package regroup

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const namespace = "urn:3gpp:ns:preconfiguredRegroup:1.0"

// Action is what happens to a regroup.
type Action string

// The values of regroup-action.
const (
	Create Action = "create"
	Remove Action = "remove"
)

// Notice is a request or a notification.
type Notice struct {
	Action Action
	// ID is the regroup's. Preconfigured is the group whose settings it takes, and may be empty.
	ID, Preconfigured ident.Group
	// Both lists may be there, since a non-controlling function adds its users to a group regroup.
	Groups []ident.Group
	Users  []ident.User
}

// Parse reads a notice by local names, and keeps the first of entries that repeat.
func Parse(data []byte) (Notice, error) {
	n, err := parse(data)
	if err != nil {
		return Notice{}, fmt.Errorf("mcptt-regroup: %w", err)
	}
	return n, nil
}

func parse(data []byte) (n Notice, err error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return n, err
	}
	if root.Name != "mcpttregroup" && root.Name != "mcpttregroupinfo" {
		return n, root.Errorf("the root element is not mcpttregroup")
	}
	params := cmp.Or(root.Child("mcpttregroup-Params"), root)
	action, id := params.Child("regroup-action"), params.Child("mcptt-regroup-uri")
	switch n.Action = Action(strings.ToLower(value(action))); {
	case action == nil:
		return n, params.Errorf("there is no <regroup-action>")
	case n.Action != Create && n.Action != Remove:
		return n, action.Errorf("%.40q is neither create nor remove", value(action))
	case id == nil:
		return n, params.Errorf("there is no <mcptt-regroup-uri>")
	}
	if n.ID, err = identity(id, ident.ParseGroup); err != nil {
		return n, err
	}
	if e := cmp.Or(params.Child("preconfig-group-id"), params.Child("preconfigured-group")); value(e) != "" {
		if n.Preconfigured, err = identity(e, ident.ParseGroup); err != nil {
			return n, err
		}
	}
	if n.Groups, err = identities(params.All("groups-for-regroup"), "group", ident.ParseGroup); err != nil {
		return n, err
	}
	n.Users, err = identities(params.All("users-for-regroup"), "user", ident.ParseUser)
	return n, err
}

// value returns an element's text from inside whatever wrappers the sender has put round it.
func value(e *xmltree.Element) string {
	if inner := cmp.Or(e.Child("mcptt-regroup-uri"), e.Child("preconfigured-group"), e.Child("mcpttURI"), e.Child("mcpttString")); inner != nil {
		return value(inner)
	}
	return e.Value()
}

func identity[T ~string](e *xmltree.Element, parse func(string) (T, error)) (T, error) {
	id, err := parse(value(e))
	if err != nil {
		return "", e.Errorf("%w", err)
	}
	return id, nil
}

func identities[T ~string](lists []*xmltree.Element, entry string, parse func(string) (T, error)) (ids []T, err error) {
	seen := map[T]bool{}
	for _, list := range lists {
		for _, e := range list.Children {
			if e.Name != entry && e.Name != "mcpttURI" {
				continue
			}
			id, err := identity(e, parse)
			if err != nil {
				return nil, err
			}
			if !seen[id] {
				seen[id], ids = true, append(ids, id)
			}
		}
	}
	return ids, nil
}

// Marshal writes the notice.
func (n Notice) Marshal() []byte {
	var params []*xmltree.Element
	if n.Preconfigured != "" {
		params = append(params, list("preconfig-group-id", "preconfigured-group", n.Preconfigured))
	}
	params = append(params, list("mcptt-regroup-uri", "mcptt-regroup-uri", n.ID))
	if len(n.Groups) > 0 {
		params = append(params, list("groups-for-regroup", "group", n.Groups...))
	}
	if len(n.Users) > 0 {
		params = append(params, list("users-for-regroup", "user", n.Users...))
	}
	params = append(params, &xmltree.Element{Space: namespace, Name: "regroup-action", Text: string(n.Action)})
	return xmltree.Marshal(parent("mcpttregroup", parent("mcpttregroup-Params", params...)))
}

// Part returns the notice as a body.
func (n Notice) Part() body.Part { return body.Part{Type: body.Regroup, Data: n.Marshal()} }

func parent(name string, children ...*xmltree.Element) *xmltree.Element {
	return &xmltree.Element{Space: namespace, Name: name, Children: children}
}

func list[T ~string](name, entry string, ids ...T) *xmltree.Element {
	e := parent(name)
	for _, id := range ids {
		e.Children = append(e.Children, &xmltree.Element{Space: namespace, Name: entry, Text: string(id)})
	}
	return e
}
