package presence

import (
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// Membership is one user's affiliation to one group, as a participating
// function and the group's owner tell each other of it (9.2.2.2.6, 9.2.2.3).
type Membership struct {
	Group ident.Group
	// User is empty if the document has no tuple, which an owner may send for a user who is not affiliated.
	User ident.User
	// Clients are those that are affiliated or want to be, each once.
	Clients []ident.Client
	// PID ties a NOTIFY to the PUBLISH that caused it. It may be empty.
	PID string
}

// Marshal writes the document.
func (m Membership) Marshal() []byte {
	root := &xmltree.Element{Space: pidfSpace, Name: "presence", Attrs: []xmltree.Attr{{Name: "entity", Value: string(m.Group)}}}
	if m.User != "" {
		status := &xmltree.Element{Space: pidfSpace, Name: "status"}
		for _, client := range m.Clients {
			attrs := []xmltree.Attr{{Name: "client", Value: string(client)}}
			status.Children = append(status.Children, &xmltree.Element{Space: affiliationSpace, Name: "affiliation", Attrs: attrs})
		}
		root.Children = append(root.Children, tupleElement(ident.Client(m.User), status))
	}
	if m.PID != "" {
		root.Children = append(root.Children, &xmltree.Element{Space: affiliationSpace, Name: "p-id", Text: m.PID})
	}
	return xmltree.Marshal(root, xmltree.Prefix{Name: "mcpttPI10", Space: affiliationSpace})
}

// ParseMembership reads a document by local names. It leaves out a client that is de-affiliating.
func ParseMembership(data []byte) (Membership, error) {
	m, err := parseMembership(data)
	if err != nil {
		return Membership{}, fmt.Errorf("pidf: %w", err)
	}
	return m, nil
}

func parseMembership(data []byte) (m Membership, err error) {
	root, err := xmltree.Parse(data)
	switch {
	case err != nil:
		return m, err
	case root.Name != "presence":
		return m, root.Errorf("the root element is not presence")
	case holds(root, isAlias) && !holds(root, isAffiliation):
		return m, ErrFunctionalAlias
	}
	if m.Group, err = ident.ParseGroup(root.Attr("entity")); err != nil {
		return m, root.Errorf("entity: %w", err)
	}
	var affiliations []*xmltree.Element
	for _, e := range root.All("tuple") {
		user, err := ident.ParseUser(e.Attr("id"))
		if err != nil {
			return m, e.Errorf("id: %w", err)
		}
		if m.User != "" && m.User != user {
			return m, e.Errorf("the document is about both %s and %s", m.User, user)
		}
		m.User = user
		for _, parent := range append(e.All("status"), e) {
			affiliations = append(affiliations, parent.All("affiliation")...)
		}
	}
	m.PID = root.Child("p-id").Value()
	m.Clients, err = clientsOf(affiliations)
	return m, err
}

func clientsOf(affiliations []*xmltree.Element) (clients []ident.Client, err error) {
	seen := map[ident.Client]bool{}
	for _, e := range affiliations {
		client, err := ident.ParseClient(e.Attr("client"))
		if err != nil {
			return nil, e.Errorf("client: %w", err)
		}
		if !seen[client] && !strings.EqualFold(e.Attr("status"), string(Deaffiliating)) {
			seen[client], clients = true, append(clients, client)
		}
	}
	return clients, nil
}
