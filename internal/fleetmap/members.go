package fleetmap

import (
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// membership is all that the sheets say about one user in one group.
type membership struct {
	// detail is the row of a sheet of memberships, if there is one.
	detail *row
	marks  []column
}

// join may be repeated, since a home group is often ticked in a matrix as well.
func (b *builder) join(user, group *entry, marks ...column) *membership {
	if user == nil || group == nil {
		return nil
	}
	if b.members[group] == nil {
		b.members[group] = map[*entry]*membership{}
	}
	m := b.members[group][user]
	if m == nil {
		m = new(membership)
		b.members[group][user] = m
	}
	m.marks = append(m.marks, marks...)
	return m
}

// member is find, except that it admits a user of a domain in which the sheets define nobody: a partner's.
func (b *builder) member(r row, text string) *entry {
	id, err := parseIdentity(text, b.Domain)
	if domain := ident.User(id).Domain(); err != nil || domain == "" || b.domains[domain] {
		return b.users.find(r, text)
	}
	if b.visitors[id] == nil {
		r.warn("%s has no profile here, and is taken for the user of a partner system", id)
		b.visitors[id] = &entry{id: id}
		b.traits[b.visitors[id]] = b.roles[defaultRole]
	}
	return b.visitors[id]
}

func (b *builder) readMemberships(t *table) {
	for _, r := range t.rows() {
		user, group := b.member(r, r.text(colUser)), b.groups.find(r, r.text(colGroup))
		if m := b.join(user, group); m != nil && m.detail != nil {
			r.fault("%s is already a member of %s, at %s:%d", user.id, group.id, m.detail.table.file, m.detail.Line)
		} else if m != nil {
			m.detail = &r
		}
	}
}

func (b *builder) readLists() {
	for _, user := range b.users.all {
		for _, name := range user.row.list(colGroups) {
			b.join(user, b.groups.find(user.row, name))
		}
		for _, name := range user.row.list(colHomeGroup) {
			b.join(user, b.groups.find(user.row, name), colAffiliated)
		}
	}
	for _, group := range b.groups.all {
		for _, name := range group.row.list(colMembers) {
			b.join(b.member(group.row, name), group)
		}
	}
}

// parseMark reads a cell of a matrix: yes or no, or letters that say more than yes.
func parseMark(text string) (member bool, marks []column, ok bool) {
	if yes, err := parseBool(text); err == nil || text == "" {
		return yes, nil, true
	}
	for _, letter := range squash(text) {
		switch letter {
		case 'a':
			marks = append(marks, colAffiliated)
		case 'l':
			marks = append(marks, colListenOnly)
		case 'r':
			marks = append(marks, colRequired)
		case 'x':
		default:
			return false, nil, false
		}
	}
	return true, marks, squash(text) != ""
}

// marked reports whether a column with a heading holds nothing but marks, and some.
func (t *table) marked(i int) bool {
	return t.Header.Cells[i] != "" &&
		t.holds(i, func(cell string) bool { member, _, ok := parseMark(cell); return member && ok }) &&
		!t.holds(i, func(cell string) bool { _, _, ok := parseMark(cell); return !ok })
}

// onlyMatrix reports whether a sheet of users or groups says nothing but who is in which.
func (t *table) onlyMatrix() bool {
	for c := range t.at {
		if !slices.Contains([]column{colUser, colGroup, colName, colFirstName, colLastName}, c) {
			return false
		}
	}
	return slices.ContainsFunc(t.others, t.marked)
}

// readMatrix reads the columns of a sheet of users that name groups, or the other way round.
func (b *builder) readMatrix(t *table) {
	down, across := b.users, b.groups
	if t.kind == groups {
		down, across = across, down
	}
	names := func(i int) bool { return len(across.matches(oneLine(t.Header.Cells[i]))) > 0 }
	isMatrix := t.onlyMatrix() || slices.ContainsFunc(t.others, names)
	heads := make([]*entry, len(t.Header.Cells))
	for _, i := range t.others {
		if names(i) || isMatrix && t.marked(i) {
			heads[i] = across.find(t.header(), oneLine(t.Header.Cells[i]))
		} else {
			t.ignore(i)
		}
	}
	if !isMatrix {
		return
	}
	for _, r := range t.rows() {
		var side *entry
		if found := down.matches(r.text(down.what)); b.defining[t] && len(found) > 0 {
			side = found[0]
		} else if !b.defining[t] && down == b.users {
			side = b.member(r, r.text(colUser))
		} else if !b.defining[t] {
			side = down.find(r, r.text(colGroup))
		}
		b.readMarks(r, side, heads)
	}
}

func (b *builder) readMarks(r row, side *entry, heads []*entry) {
	for i, head := range heads {
		if head == nil {
			continue
		}
		switch member, marks, ok := parseMark(r.Cell(i)); {
		case !ok:
			r.fault("%s: %.40q is no mark: write x, a (affiliated), l (listen only), r (required) or nothing", strings.TrimPrefix(head.id, "sip:"), r.Cell(i))
		case member && r.table.kind == users:
			b.join(side, head, marks...)
		case member:
			b.join(head, side, marks...)
		}
	}
}
