// Package fleetmap turns an operator's sheets of users, groups, memberships and roles into a fleet.
package fleetmap

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// File is a CSV file. Its header tells what it lists.
type File struct {
	Name string
	Data []byte
}

// Options hold for all the files.
type Options struct {
	// Domain completes short names. It is in lower case.
	Domain string
	// Legacy is the encoding of files that are not Unicode. Nil guesses Windows-1252.
	Legacy encoding.Encoding
	// MaxMembers is the size of the largest group.
	MaxMembers int
}

type builder struct {
	Options
	report        *Report
	words         vocabulary
	roles         map[string]traits
	users, groups *directory
	// defining are the sheets whose rows define users or groups, and do not only refer to them.
	defining map[*table]bool
	domains  map[string]bool
	visitors map[string]*entry
	traits   map[*entry]traits
	members  map[*entry]map[*entry]*membership // by group, then by user
}

// Build returns the fleet, which is of use only if the report has no faults. The order of files and rows does not change it.
func Build(files []File, options Options) (fleetxml.Fleet, Report) {
	b := &builder{
		Options: options, report: new(Report), words: newVocabulary(), roles: builtInRoles(),
		users: newDirectory(colUser, options.Domain), groups: newDirectory(colGroup, options.Domain),
		defining: map[*table]bool{}, domains: map[string]bool{options.Domain: true}, visitors: map[string]*entry{},
		traits: map[*entry]traits{}, members: map[*entry]map[*entry]*membership{},
	}
	tables, unread := map[kind][]*table{}, false
	for _, file := range files {
		if t := b.open(file); t != nil {
			tables[t.kind] = append(tables[t.kind], t)
		} else {
			unread = true
		}
	}
	if unread { // every reference to what it holds would be a further fault
		return fleetxml.Fleet{}, b.report.Sorted()
	}
	b.read(tables)
	fleet := b.fleet()
	return fleet, b.report.Sorted()
}

func (b *builder) read(tables map[kind][]*table) {
	var roleRows []row
	for _, t := range tables[roles] {
		roleRows = append(roleRows, t.rows()...)
	}
	b.readRoles(roleRows)
	b.define(b.users, tables[users])
	b.define(b.groups, tables[groups])
	for _, user := range b.users.all {
		b.domains[ident.User(user.id).Domain()] = true
		b.traits[user] = b.role(user.row, user.row.value(colRole)).overridden(user.row, userFlags())
		if group := b.groups.byID[strings.ToLower(user.id)]; group != nil {
			user.row.fault("%s is also a group, at %s:%d", user.id, group.row.table.file, group.row.Line)
		}
	}
	b.readLists()
	for _, t := range slices.Concat(tables[users], tables[groups]) {
		b.readMatrix(t)
	}
	for _, t := range tables[memberships] {
		b.readMemberships(t)
	}
	for _, t := range slices.Concat(tables[roles], tables[memberships]) {
		for _, i := range t.others {
			t.ignore(i)
		}
	}
}

// define takes the rows of a bare matrix only where no other sheet lists them.
func (b *builder) define(d *directory, tables []*table) {
	if proper := slices.DeleteFunc(slices.Clone(tables), (*table).onlyMatrix); len(proper) > 0 {
		tables = proper
	}
	for _, t := range tables {
		b.defining[t] = true
		for _, r := range t.rows() {
			d.define(r)
		}
	}
	slices.SortFunc(d.all, byIdentity)
}

func byIdentity(a, b *entry) int { return cmp.Compare(a.id, b.id) }

func (b *builder) fleet() (fleet fleetxml.Fleet) {
	implicit := map[*entry][]ident.Group{}
	for _, e := range b.groups.all {
		group := b.group(e)
		for _, user := range slices.SortedFunc(maps.Keys(b.members[e]), byIdentity) {
			t := b.members[e][user].traits(b.traits[user])
			group.Members = append(group.Members, fleetxml.Member{
				ID: ident.User(user.id), DisplayName: user.name, Priority: uint8(t.priority),
				ReceiveOnly: t.flags[colListenOnly], Required: t.flags[colRequired], NoInitiate: !t.flags[colStartCalls] || t.flags[colListenOnly],
				MultiTalker: t.flags[colMultiTalker] && group.MaxTalkers > 0, ConferenceState: t.flags[colSeeMembers],
			})
			if t.flags[colAffiliated] && !group.PreconfiguredOnly {
				implicit[user] = append(implicit[user], group.ID)
			}
		}
		if n := len(group.Members); n > b.MaxMembers {
			e.row.fault("%d members are more than the limit of %d", n, b.MaxMembers)
		} else if n == 0 && len(group.Constituents) == 0 && !group.PreconfiguredOnly {
			e.row.warn("%s has no members", e.id)
		}
		fleet.Groups = append(fleet.Groups, group)
	}
	b.regroup(fleet.Groups)
	for _, e := range b.users.all {
		fleet.Users = append(fleet.Users, b.user(e, implicit[e]))
	}
	return fleet
}

func (m *membership) traits(t traits) traits {
	if m.detail != nil {
		t = t.overridden(*m.detail, memberFlags())
	}
	return t.with(t.priority, m.marks...)
}

func (b *builder) user(e *entry, implicit []ident.Group) fleetxml.User {
	r := e.row
	user := fleetxml.User{
		ID: ident.User(e.id), DisplayName: e.name, Disabled: r.disabled(), Organisation: r.text(colOrganisation),
		Implicit: implicit, Rights: b.traits[e].rights(),
		N6: r.number(colMaxCalls, 1, math.MaxUint16, 0), MaxAuthorizations: r.count(colMaxDevices),
	}
	if n := r.count(colMaxGroups); n > 0 {
		if user.N2 = new(int(n)); len(implicit) > int(n) {
			r.fault("%s: %d is fewer than the %d groups to which signing on affiliates the user", colMaxGroups, n, len(implicit))
		}
	}
	if name := r.value(colEmergencyGroup); name != "" {
		if group := b.groups.find(r, name); group != nil && b.members[group][e] == nil {
			r.fault("%s: %s is no member of %s", colEmergencyGroup, e.id, group.id)
		} else if group != nil {
			user.EmergencyGroup, user.AlertGroup = ident.Group(group.id), ident.Group(group.id)
		}
	}
	return user
}

func (r row) count(c column) uint16 { return uint16(r.number(c, 1, math.MaxUint16, 0)) }

func (b *builder) group(e *entry) fleetxml.Group {
	r := e.row
	group := fleetxml.Group{
		ID: ident.Group(e.id), DisplayName: e.name, Disabled: r.disabled(),
		HangTimer: r.duration(colHangTime, "s"), MaximumDuration: r.duration(colMaxDuration, ""), RequiredTimeout: r.duration(colRequiredTimeout, "s"),
		MaxParticipants: r.count(colMaxParticipants), MinimumToStart: uint16(r.number(colMinimumToStart, 0, math.MaxUint16, 0)),
		Abandon: r.flag(colAbandon, false), AudioCutIn: r.flag(colCutIn, false), Protected: r.flag(colProtected, false),
		// These also need the user's right, which is where a role decides.
		Everyone: fleetxml.Member{Emergency: true, ImminentPeril: true, Alert: true},
	}
	if n := r.count(colMaxTalkers); n > 1 {
		group.MaxTalkers = n
	}
	switch strings.TrimSuffix(squash(r.text(colType)), "group") {
	case "", "prearranged", "temporary":
	case "chat":
		group.Chat = true
	case "preconfigured":
		group.PreconfiguredOnly = true
	default:
		r.fault("%s: %.40q is none of prearranged, chat and preconfigured", colType, r.text(colType))
	}
	for _, name := range r.list(colConstituents) {
		if constituent := b.groups.find(r, name); constituent != nil {
			group.Constituents = append(group.Constituents, ident.Group(constituent.id))
		}
	}
	slices.Sort(group.Constituents)
	group.Constituents = slices.Compact(group.Constituents)
	return group
}

// regroup marks the constituents of each temporary group. all is in the order of the directory.
func (b *builder) regroup(all []fleetxml.Group) {
	for i, temporary := range all {
		r := b.groups.all[i].row
		for _, id := range temporary.Constituents {
			at, _ := slices.BinarySearchFunc(all, id, func(g fleetxml.Group, id ident.Group) int { return cmp.Compare(g.ID, id) })
			switch constituent := &all[at]; {
			case len(constituent.Constituents) > 0:
				r.fault("%s: %s is itself a temporary group", colConstituents, id)
			case constituent.RegroupedInto != "":
				r.fault("%s: %s is already a constituent of %s", colConstituents, id, constituent.RegroupedInto)
			default:
				constituent.RegroupedInto = temporary.ID
			}
		}
	}
}
