package presence

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// AliasDocument is the functional aliases of one user (9A.3.1).
type AliasDocument struct {
	// Entity is the MCPTT ID as the sender spelt it.
	Entity string
	Tuples []AliasTuple
	// PID ties a NOTIFY to the PUBLISH that caused it. It may be empty.
	PID string
	// TakeOver asks for the aliases even if others hold them.
	TakeOver bool
}

// AliasTuple is the functional aliases of one client.
type AliasTuple struct {
	ID      ident.Client
	Aliases []Alias
}

// Alias is one functional alias. A PUBLISH leaves Status and Expires zero.
type Alias struct {
	// ID is read into the canonical form of an MCPTT ID.
	ID     string
	Status AliasStatus
	// Expires is kept to the second.
	Expires time.Time
}

// AliasStatus is how far an activation has come.
type AliasStatus string

// The values of a functional alias's status attribute.
const (
	Activating       AliasStatus = "activating"
	Activated        AliasStatus = "activated"
	Deactivating     AliasStatus = "deactivating"
	TakeOverPossible AliasStatus = "take-over-possible"
)

// Marshal writes the document.
func (d AliasDocument) Marshal() []byte {
	root := &xmltree.Element{Space: pidfSpace, Name: "presence", Attrs: []xmltree.Attr{{Name: "entity", Value: d.Entity}}}
	empty := true
	for _, tuple := range d.Tuples {
		status := &xmltree.Element{Space: pidfSpace, Name: "status"}
		for _, alias := range tuple.Aliases {
			status.Children, empty = append(status.Children, alias.element()), false
		}
		root.Children = append(root.Children, tupleElement(tuple.ID, status))
	}
	// Without p-id-fa, an empty set would read as a wish to leave every group.
	if d.PID != "" || empty {
		root.Children = append(root.Children, &xmltree.Element{Space: aliasSpace, Name: "p-id-fa", Text: d.PID})
	}
	if d.TakeOver {
		root.Children = append(root.Children, &xmltree.Element{Space: aliasSpace, Name: "take-over", Text: "true"})
	}
	return xmltree.Marshal(root, xmltree.Prefix{Name: "mcpttPIFA10", Space: aliasSpace})
}

func (a Alias) element() *xmltree.Element {
	attrs := append([]xmltree.Attr{{Name: "functionalAliasID", Value: a.ID}}, progress(string(a.Status), a.Expires)...)
	return &xmltree.Element{Space: aliasSpace, Name: "functionalAlias", Attrs: attrs}
}

// ParseAliases reads a document by local names. An unknown status reads as none.
func ParseAliases(data []byte) (AliasDocument, error) {
	d, err := parseAliases(data)
	if err != nil {
		return AliasDocument{}, fmt.Errorf("pidf: %w", err)
	}
	return d, nil
}

func parseAliases(data []byte) (AliasDocument, error) {
	root, err := xmltree.Parse(data)
	switch {
	case err != nil:
		return AliasDocument{}, err
	case root.Name != "presence":
		return AliasDocument{}, root.Errorf("the root element is not presence")
	case holds(root, isAffiliation) && !holds(root, isAlias):
		return AliasDocument{}, root.Errorf("the document is about affiliations")
	}
	d := AliasDocument{Entity: root.Attr("entity"), PID: root.Child("p-id-fa").Value()}
	if _, err := ident.ParseUser(d.Entity); err != nil {
		return d, root.Errorf("entity: %w", err)
	}
	takeOver := root.Child("take-over")
	for _, e := range root.All("tuple") {
		tuple, err := parseAliasTuple(e)
		if err != nil {
			return d, err
		}
		d.Tuples = append(d.Tuples, tuple)
		takeOver = cmp.Or(takeOver, e.Child("take-over"), e.Child("status", "take-over"))
	}
	d.TakeOver, err = takeOver.Bool()
	return d, err
}

func parseAliasTuple(e *xmltree.Element) (AliasTuple, error) {
	id, err := ident.ParseClient(e.Attr("id"))
	if err != nil {
		return AliasTuple{}, e.Errorf("id: %w", err)
	}
	tuple := AliasTuple{ID: id}
	for _, parent := range append(e.All("status"), e) {
		for _, child := range parent.All("functionalAlias") {
			alias, err := parseAlias(child)
			if err != nil {
				return AliasTuple{}, err
			}
			tuple.Aliases = append(tuple.Aliases, alias)
		}
	}
	return tuple, nil
}

func parseAlias(e *xmltree.Element) (Alias, error) {
	id, err := ident.ParseUser(e.Attr("functionalAliasID"))
	if err != nil {
		return Alias{}, e.Errorf("functionalAliasID: %w", err)
	}
	expires, err := xmltree.ParseTime(e.Attr("expires"))
	if err != nil {
		return Alias{}, e.Errorf("expires: %w", err)
	}
	a := Alias{ID: string(id), Expires: expires.Truncate(time.Second)}
	switch status := AliasStatus(strings.ToLower(e.Attr("status"))); status {
	case Activating, Activated, Deactivating, TakeOverPossible:
		a.Status = status
	}
	return a, nil
}
