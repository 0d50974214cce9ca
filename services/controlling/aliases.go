package controlling

import (
	"slices"

	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// dropAliases stops passing on the functional aliases that these clients no longer have.
func (c *call) dropAliases(affiliates []users.Affiliate) {
	for _, a := range affiliates {
		leg := c.LegOf(a.User, ident.Client(a.Client.GetId()))
		if leg != nil && !c.Ended && leg.Alias != "" && !slices.Contains(a.Client.GetAliases(), leg.Alias) {
			leg.Alias = ""
			c.arbiter.update(leg)
			c.Save()
		}
	}
}

// aliasOf returns the functional alias under which a user is in the call, or "".
func (c *call) aliasOf(user ident.User) string {
	for leg := range c.Legs {
		if leg.User == user && leg.Alias != "" {
			return leg.Alias
		}
	}
	return ""
}
