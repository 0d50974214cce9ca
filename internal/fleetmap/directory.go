package fleetmap

import (
	"regexp"
	"strings"
)

// entry is a user or a group.
type entry struct {
	id, name string
	row      row
}

// directory holds the users, or the groups.
type directory struct {
	what   column
	domain string
	all    []*entry
	// These have keys in lower case. Identities that differ only in case are taken for a slip.
	byID   map[string]*entry
	byName map[string][]*entry
}

func newDirectory(what column, domain string) *directory {
	return &directory{what: what, domain: domain, byID: map[string]*entry{}, byName: map[string][]*entry{}}
}

func (d *directory) define(r row) {
	text := r.text(d.what)
	if text == "" {
		r.fault("the row names no %s", d.what)
		return
	}
	id, err := parseIdentity(text, d.domain)
	if err != nil {
		r.fault("%s: %v", d.what, err)
		return
	}
	if first := d.byID[strings.ToLower(id)]; first != nil {
		r.fault("%s is already defined at %s:%d", id, first.row.table.file, first.row.Line)
		return
	}
	e := &entry{id: id, name: r.text(colName), row: r}
	if e.name == "" {
		e.name = oneLine(r.text(colFirstName) + " " + r.text(colLastName))
	}
	d.all, d.byID[strings.ToLower(id)] = append(d.all, e), e
	if name := strings.ToLower(e.name); name != "" {
		d.byName[name] = append(d.byName[name], e)
	}
}

// matches returns what has this identity, or else this display name.
func (d *directory) matches(text string) []*entry {
	if id, err := parseIdentity(text, d.domain); err == nil && d.byID[strings.ToLower(id)] != nil {
		return []*entry{d.byID[strings.ToLower(id)]}
	}
	return d.byName[strings.ToLower(text)]
}

var leadingZeros = regexp.MustCompile(`:0+`)

// find returns what a cell refers to, or reports why there is nothing.
func (d *directory) find(r row, text string) *entry {
	found := d.matches(text)
	switch {
	case len(found) == 1:
		return found[0]
	case len(found) > 1:
		r.fault("%.60q is the name of both %s and %s; write the identity", text, found[0].id, found[1].id)
	case text == "":
		r.fault("the row names no %s", d.what)
	case d.what == colUser:
		r.fault("the member %.60q has no profile: no sheet of users lists it%s", text, d.hint(text))
	default:
		r.fault("the group %.60q does not exist: no sheet of groups lists it%s", text, d.hint(text))
	}
	return nil
}

func (d *directory) hint(text string) string {
	if id, err := parseIdentity(text, d.domain); err == nil && strings.Trim(text, "0123456789") == "" {
		id = leadingZeros.ReplaceAllString(id, ":")
		for _, e := range d.all {
			if leadingZeros.ReplaceAllString(e.id, ":") == id {
				return "; there is " + e.id + ", so the spreadsheet may have dropped leading zeros"
			}
		}
	}
	return ""
}
