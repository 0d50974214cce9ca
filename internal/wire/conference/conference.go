// Package conference reads and writes application/conference-info+xml
// (RFC 4575), which tells who takes part in a group call (TS 24.379 10.1.3).
package conference

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	namespace  = "urn:ietf:params:xml:ns:conference-info"
	aliasSpace = "urn:3gpp:ns:mcpttConfInfo:1.0"
)

// Document is the state of a call, or a change to it.
type Document struct {
	Group ident.Group
	// Partial says that Users holds only those who changed since the version before.
	Partial bool
	Version uint32
	// Count is the number of users in the call. Zero is also an absent user-count.
	Count int
	Users []User
}

// User is a participant.
type User struct {
	ID ident.User
	// Alias is the functional alias under which the user takes part, or "".
	Alias string
	// Gone marks a user who has left. Such a user has no Alias.
	Gone bool
}

// Marshal writes the document.
func (d Document) Marshal() []byte {
	state := xmltree.Attr{Name: "state", Value: "full"}
	if d.Partial {
		state.Value = "partial"
	}
	// Without a state of its own, the list would replace the one before (RFC 4575 4.6).
	users := &xmltree.Element{Space: namespace, Name: "users", Attrs: []xmltree.Attr{state}}
	for _, user := range d.Users {
		users.Children = append(users.Children, user.element())
	}
	count := &xmltree.Element{Space: namespace, Name: "user-count", Text: strconv.Itoa(d.Count)}
	return xmltree.Marshal(&xmltree.Element{
		Space: namespace, Name: "conference-info",
		Attrs:    []xmltree.Attr{{Name: "entity", Value: string(d.Group)}, state, {Name: "version", Value: strconv.FormatUint(uint64(d.Version), 10)}},
		Children: []*xmltree.Element{{Space: namespace, Name: "conference-state", Children: []*xmltree.Element{count}}, users},
	}, xmltree.Prefix{Name: "mcpttci", Space: aliasSpace})
}

func (u User) element() *xmltree.Element {
	entity := xmltree.Attr{Name: "entity", Value: string(u.ID)}
	if u.Gone {
		return &xmltree.Element{Space: namespace, Name: "user", Attrs: []xmltree.Attr{entity, {Name: "state", Value: "deleted"}}}
	}
	endpoint := &xmltree.Element{
		Space: namespace, Name: "endpoint", Attrs: []xmltree.Attr{entity},
		Children: []*xmltree.Element{{Space: namespace, Name: "status", Text: "connected"}},
	}
	if u.Alias != "" {
		endpoint.Children = append(endpoint.Children, &xmltree.Element{Space: aliasSpace, Name: "functional-alias", Text: u.Alias})
	}
	return &xmltree.Element{Space: namespace, Name: "user", Attrs: []xmltree.Attr{entity}, Children: []*xmltree.Element{endpoint}}
}

// Parse reads a document by local names. A user whose endpoints are all
// disconnected is Gone as well.
func Parse(data []byte) (Document, error) {
	d, err := parse(data)
	if err != nil {
		return Document{}, fmt.Errorf("conference-info: %w", err)
	}
	return d, nil
}

func parse(data []byte) (Document, error) {
	var d Document
	root, err := xmltree.Parse(data)
	if err != nil {
		return d, err
	}
	if root.Name != "conference-info" {
		return d, root.Errorf("the root element is not conference-info")
	}
	if d.Group, err = ident.ParseGroup(root.Attr("entity")); err != nil {
		return d, root.Errorf("entity: %w", err)
	}
	d.Partial = strings.EqualFold(root.Attr("state"), "partial")
	version, err := number(root.Attr("version"), 32)
	if err != nil {
		return d, root.Errorf("version: %w", err)
	}
	userCount := root.Child("conference-state", "user-count")
	count, err := number(userCount.Value(), 31)
	if err != nil {
		return d, userCount.Errorf("%w", err)
	}
	d.Version, d.Count = version, int(count)
	for _, e := range root.Child("users").All("user") {
		user, err := parseUser(e)
		if err != nil {
			return d, err
		}
		d.Users = append(d.Users, user)
	}
	return d, nil
}

func parseUser(e *xmltree.Element) (User, error) {
	id, err := ident.ParseUser(e.Attr("entity"))
	if err != nil {
		return User{}, e.Errorf("entity: %w", err)
	}
	endpoints := e.All("endpoint")
	gone := len(endpoints) > 0
	alias := e.Child("functional-alias")
	for _, endpoint := range endpoints {
		gone = gone && strings.EqualFold(endpoint.Child("status").Value(), "disconnected")
		if alias.Value() == "" {
			alias = endpoint.Child("functional-alias")
		}
	}
	if gone || strings.EqualFold(e.Attr("state"), "deleted") {
		return User{ID: id, Gone: true}, nil
	}
	if alias.Value() == "" {
		return User{ID: id}, nil
	}
	canonical, err := ident.ParseUser(alias.Value())
	if err != nil {
		return User{}, alias.Errorf("%w", err)
	}
	return User{ID: id, Alias: string(canonical)}, nil
}

// number reads "" as zero.
func number(text string, bits int) (uint32, error) {
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil && text != "" {
		return 0, fmt.Errorf("%.40q is not a whole number of %d bits", text, bits)
	}
	return uint32(n), nil
}
