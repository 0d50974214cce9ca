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
	return SignedOn(c, now) && !lapsed(c.GetAffiliation().GetUntil(), now) && slices.Contains(c.GetGroups(), string(group))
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
