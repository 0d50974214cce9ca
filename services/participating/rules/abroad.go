package rules

import (
	"slices"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Abroad is a user's clients by each partner's group that they want to be affiliated to.
type Abroad map[ident.Group][]ident.Client

// AbroadOf returns that for a record. foreign says which groups are a partner's.
func AbroadOf(record *statepb.User, foreign func(ident.Group) bool) (abroad Abroad) {
	for _, c := range record.GetClients() {
		for _, group := range c.GetGroups() {
			if id := ident.Group(group); foreign(id) {
				if abroad == nil {
					abroad = Abroad{}
				}
				abroad[id] = append(abroad[id], ident.Client(c.GetId()))
			}
		}
	}
	return abroad
}

// AwaitPartners marks the affiliations to partners' groups that are new since before, and returns the groups that have changed (9.2.2.2.6).
func AwaitPartners(record *statepb.User, before, after Abroad) (changed []ident.Group) {
	for _, c := range record.GetClients() {
		id := ident.Client(c.GetId())
		c.Unconfirmed = slices.DeleteFunc(c.Unconfirmed, func(group string) bool { return !slices.Contains(c.GetGroups(), group) })
		for group, clients := range after {
			if slices.Contains(clients, id) && !slices.Contains(before[group], id) {
				c.Unconfirmed, changed = append(c.Unconfirmed, string(group)), append(changed, group)
			}
		}
	}
	for group, clients := range before {
		if slices.ContainsFunc(clients, func(id ident.Client) bool { return !slices.Contains(after[group], id) }) {
			changed = append(changed, group)
		}
	}
	return changed
}

// PartnerAnswered takes the verdict of a group's owner on these clients. Their NOTIFY keeps the p-id that they wait for.
func PartnerAnswered(record *statepb.User, group ident.Group, clients []ident.Client, accepted bool) {
	is, before := func(other string) bool { return other == string(group) }, affiliationDigest(record)
	for _, id := range clients {
		if c := users.Client(record, id); c != nil {
			if c.Unconfirmed = slices.DeleteFunc(c.Unconfirmed, is); !accepted {
				c.Groups = slices.DeleteFunc(c.Groups, is)
			}
		}
	}
	if affiliationDigest(record) != before {
		Published(record, record.GetPublicationId())
	}
}
