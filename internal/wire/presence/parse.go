package presence

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// ErrFunctionalAlias is wrapped by the error for a document about functional
// aliases (9A). That shares event package and media type with affiliation, and
// would otherwise read as a wish to leave every group.
var ErrFunctionalAlias = errors.New("the document is about functional aliases")

// Parse reads a document by local names. An unknown status reads as none.
func Parse(data []byte) (Document, error) {
	d, err := parse(data)
	if err != nil {
		return Document{}, fmt.Errorf("pidf: %w", err)
	}
	return d, nil
}

func parse(data []byte) (Document, error) {
	root, err := xmltree.Parse(data)
	switch {
	case err != nil:
		return Document{}, err
	case root.Name != "presence":
		return Document{}, root.Errorf("the root element is not presence")
	case holds(root, isAlias) && !holds(root, isAffiliation):
		return Document{}, ErrFunctionalAlias
	}
	d := Document{Entity: root.Attr("entity"), PID: root.Child("p-id").Value()}
	if _, err := ident.ParseUser(d.Entity); err != nil {
		return d, root.Errorf("entity: %w", err)
	}
	for _, e := range root.All("tuple") {
		tuple, err := parseTuple(e)
		if err != nil {
			return d, err
		}
		d.Tuples = append(d.Tuples, tuple)
	}
	return d, nil
}

func parseTuple(e *xmltree.Element) (Tuple, error) {
	id, err := ident.ParseClient(e.Attr("id"))
	if err != nil {
		return Tuple{}, e.Errorf("id: %w", err)
	}
	tuple := Tuple{ID: id}
	// One that is misplaced beside status still counts, since overlooking it
	// would de-affiliate the client.
	for _, parent := range append(e.All("status"), e) {
		for _, child := range parent.All("affiliation") {
			a, err := parseAffiliation(child)
			if err != nil {
				return Tuple{}, err
			}
			tuple.Affiliations = append(tuple.Affiliations, a)
		}
	}
	return tuple, nil
}

func parseAffiliation(e *xmltree.Element) (Affiliation, error) {
	group, err := ident.ParseGroup(e.Attr("group"))
	if err != nil {
		return Affiliation{}, e.Errorf("group: %w", err)
	}
	expires, err := xmltree.ParseTime(e.Attr("expires"))
	if err != nil {
		return Affiliation{}, e.Errorf("expires: %w", err)
	}
	a := Affiliation{Group: group, Expires: expires.Truncate(time.Second)}
	switch status := Status(strings.ToLower(e.Attr("status"))); status {
	case Affiliating, Affiliated, Deaffiliating:
		a.Status = status
	}
	return a, nil
}

// holds reports whether anything below an element matches.
func holds(e *xmltree.Element, match func(*xmltree.Element) bool) bool {
	return slices.ContainsFunc(e.Children, func(child *xmltree.Element) bool {
		return match(child) || holds(child, match)
	})
}

func isAlias(e *xmltree.Element) bool {
	return e.Space == aliasSpace || e.Name == "functionalAlias" || e.Name == "p-id-fa"
}

func isAffiliation(e *xmltree.Element) bool {
	return e.Name == "affiliation"
}
