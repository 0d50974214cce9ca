package users

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Client returns one of the user's clients, or nil.
func Client(user *statepb.User, id ident.Client) *statepb.Client {
	for _, c := range user.GetClients() {
		if c.GetId() == string(id) {
			return c
		}
	}
	return nil
}

// Groups returns the groups to which any of the user's clients is affiliated.
func Groups(user *statepb.User) map[ident.Group]bool {
	groups := map[ident.Group]bool{}
	for _, c := range user.GetClients() {
		for _, group := range c.GetGroups() {
			groups[ident.Group(group)] = true
		}
	}
	return groups
}

// GroupsOf returns a client's groups, and the user regroups to which it counts as affiliated.
func GroupsOf(c *statepb.Client) (groups []ident.Group) {
	for _, group := range c.GetGroups() {
		groups = append(groups, ident.Group(group))
	}
	for _, r := range c.GetRegroups() {
		if r.GetMember() {
			groups = append(groups, ident.Group(r.GetId()))
		}
	}
	return groups
}

// indexed returns the groups under which the index lists the user.
func indexed(user *statepb.User) map[ident.Group]bool {
	groups := map[ident.Group]bool{}
	for _, c := range user.GetClients() {
		for _, group := range GroupsOf(c) {
			groups[group] = true
		}
	}
	return groups
}

// Regroup returns what a client has been told of a regroup that stands, or nil.
func Regroup(c *statepb.Client, id ident.Group) *statepb.KnownRegroup {
	for _, r := range c.GetRegroups() {
		if r.GetId() == string(id) && !r.GetRemoved() {
			return r
		}
	}
	return nil
}

// Aliases returns the functional aliases that any of the user's clients has active.
func Aliases(user *statepb.User) map[string]bool {
	aliases := map[string]bool{}
	for _, c := range user.GetClients() {
		for _, alias := range c.GetAliases() {
			aliases[alias] = true
		}
	}
	return aliases
}

func lapsed(until int64, now time.Time) bool { return until != 0 && until <= now.UnixMilli() }

// SignedOn reports whether a binding still holds: it ends with its registration or its settings (7.3.5).
func SignedOn(c *statepb.Client, now time.Time) bool {
	return c != nil && !lapsed(c.GetRegisteredUntil(), now) && !lapsed(c.GetSettings().GetUntil(), now)
}

// Affiliated reports whether a client is affiliated to the group. It does not
// rely on expired state having been removed, since its replica may be gone.
func Affiliated(c *statepb.Client, group ident.Group, now time.Time) bool {
	return SignedOn(c, now) && (!lapsed(c.GetAffiliation().GetUntil(), now) && slices.Contains(c.GetGroups(), string(group)) || Regroup(c, group).GetMember())
}

// Expire removes the bindings and affiliations whose time has come.
func Expire(user *statepb.User, now time.Time) {
	user.Clients = slices.DeleteFunc(user.Clients, func(c *statepb.Client) bool { return !SignedOn(c, now) })
	for _, c := range user.Clients {
		if lapsed(c.GetAffiliation().GetUntil(), now) {
			c.Affiliation, c.Groups = nil, nil
		}
		if lapsed(c.GetAliasPublication().GetUntil(), now) {
			c.AliasPublication, c.Aliases, c.Takeovers = nil, nil, nil
		}
	}
}

// NextExpiry returns the first time at which anything in the record runs out.
func NextExpiry(user *statepb.User) (time.Time, bool) {
	var times []int64
	for _, c := range user.GetClients() {
		times = append(times, c.GetRegisteredUntil(), c.GetSettings().GetUntil(), c.GetAffiliation().GetUntil(), c.GetAliasPublication().GetUntil())
	}
	for _, s := range user.GetSubscriptions() {
		times = append(times, s.GetUntil())
	}
	if times = slices.DeleteFunc(times, func(t int64) bool { return t == 0 }); len(times) == 0 {
		return time.Time{}, false
	}
	return time.UnixMilli(slices.Min(times)), true
}

// AffiliateForeign affiliates clients that are signed on at another system and, if only is set, de-affiliates the others.
func AffiliateForeign(user *statepb.User, group ident.Group, clients []ident.Client, only bool, now time.Time) {
	for _, id := range clients {
		if Client(user, id) == nil { // as on a connection, so that no replica tries to take it over
			user.Clients = append(user.Clients, &statepb.Client{Id: string(id), Foreign: true, Flow: &statepb.Flow{Tcp: true}})
		}
	}
	for _, c := range user.GetClients() {
		switch wanted, has := slices.Contains(clients, ident.Client(c.GetId())), slices.Contains(c.GetGroups(), string(group)); {
		case wanted && !has:
			if c.Groups = append(c.Groups, string(group)); c.Arrived == nil {
				c.Arrived = map[string]int64{}
			}
			c.Arrived[string(group)] = now.UnixMicro()
		case !wanted && only:
			c.Groups = slices.DeleteFunc(c.Groups, func(other string) bool { return other == string(group) })
			delete(c.Arrived, string(group))
		}
	}
	user.Clients = slices.DeleteFunc(user.Clients, func(c *statepb.Client) bool { return c.GetForeign() && len(c.GetGroups()) == 0 })
}
