package rules

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// noteArrivals stamps each group for which a client has become ready for calls.
// A controlling function invites it to a running call once for each stamp.
func noteArrivals(record *statepb.User, now time.Time) {
	for _, c := range record.GetClients() {
		groups := users.GroupsOf(c)
		c.Affiliating = slices.DeleteFunc(c.Affiliating, func(group string) bool { return !slices.Contains(c.GetGroups(), group) })
		ready := func(group string) bool {
			return c.GetAnswerMode() != statepb.AnswerMode_ANSWER_MODE_UNSPECIFIED && slices.Contains(groups, ident.Group(group)) && !slices.Contains(c.GetAffiliating(), group)
		}
		maps.DeleteFunc(c.Arrived, func(group string, _ int64) bool { return !ready(group) })
		for _, id := range groups {
			group := string(id)
			if _, stamped := c.Arrived[group]; !stamped && ready(group) {
				if c.Arrived == nil {
					c.Arrived = map[string]int64{}
				}
				c.Arrived[group] = now.UnixMicro()
			}
		}
	}
}

// BeginAffiliation is implicit affiliation (9.2.2.2.12). It does nothing for a client that has the group.
func BeginAffiliation(record *statepb.User, c *statepb.Client, group ident.Group, profile *mcpttv1.UserProfile, pastN2 bool, clause refusal.Clause) error {
	if slices.Contains(c.GetGroups(), string(group)) {
		return nil
	}
	if counted := users.Groups(record); !pastN2 && !counted[group] && profile.MaxAffiliationsN2 != nil && len(counted) >= int(profile.GetMaxAffiliationsN2()) {
		return refusal.Warn(sipmsg.BusyHere, refusal.TooManyAffiliations, clause, "the profile's MaxAffiliationsN2 is reached")
	}
	c.Groups, c.Affiliating = append(c.Groups, string(group)), append(c.Affiliating, string(group))
	slices.Sort(c.Groups)
	return nil
}

// EndAffiliation completes an implicit affiliation (9.2.2.2.13) or undoes it (9.2.2.2.14), unless the client has asked for the group since.
func EndAffiliation(c *statepb.Client, group ident.Group, keep bool) {
	is := func(other string) bool { return other == string(group) }
	if !slices.ContainsFunc(c.GetAffiliating(), is) {
		return
	}
	if c.Affiliating = slices.DeleteFunc(c.Affiliating, is); !keep {
		c.Groups = slices.DeleteFunc(c.Groups, is)
	}
}

// CheckDevices refuses a client that would be one too many for its user (7.3.2).
func CheckDevices(record *statepb.User, client ident.Client, limit *uint32, clause refusal.Clause) error {
	if limit != nil && users.Client(record, client) == nil && len(record.GetClients()) >= int(*limit) {
		return refusal.Warn(sipmsg.BusyHere, refusal.TooManyDevices, clause, "max-simultaneous-authorizations is reached")
	}
	return nil
}
