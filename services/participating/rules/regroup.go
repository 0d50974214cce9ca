package rules

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/regroup"
)

// maxRegroups bounds a client's record. Past it the oldest is forgotten.
const maxRegroups = 64

// Regroup makes the clients that a notice concerns be owed it, unless they have had it (16.2.2.4, 16.2.2.5, 16.3.2.4).
func Regroup(record *statepb.User, notice regroup.Notice, stored *statepb.Notice, now time.Time) {
	for _, c := range record.GetClients() {
		known := users.Regroup(c, notice.ID)
		affiliated := func(group ident.Group) bool { return users.Affiliated(c, group, now) }
		switch {
		case c.GetForeign():
		case known.GetMember() && len(notice.Groups) > 0: // nobody ends a user regroup in the name of a group
		case notice.Action == regroup.Remove && known != nil && known.GetOwed() != nil: // it need never know
			c.Regroups = slices.DeleteFunc(c.Regroups, func(other *statepb.KnownRegroup) bool { return other == known })
		case notice.Action == regroup.Remove && known != nil:
			known.Owed, known.Removed, known.Member = stored, true, false
		case notice.Action == regroup.Create && known == nil && (len(notice.Groups) == 0 || slices.ContainsFunc(notice.Groups, affiliated)):
			c.Regroups = append(c.Regroups[max(0, len(c.Regroups)-maxRegroups+1):], &statepb.KnownRegroup{Id: string(notice.ID), Member: len(notice.Groups) == 0, Owed: stored})
		}
	}
}

// RegroupCopied notes that a client is sent a copy of a group regroup's notice, so that it is told of the removal too.
func RegroupCopied(c *statepb.Client, notice regroup.Notice) {
	if c != nil && notice.Action == regroup.Create && len(notice.Groups) > 0 && users.Regroup(c, notice.ID) == nil {
		c.Regroups = append(c.Regroups[max(0, len(c.Regroups)-maxRegroups+1):], &statepb.KnownRegroup{Id: string(notice.ID)})
	}
}

// RegroupNotice is a MESSAGE that is owed to a client.
type RegroupNotice struct {
	Client ident.Client
	*statepb.Notice
}

// TakeRegroupNotices returns those that are owed to the clients that can be reached, and marks them as sent.
func TakeRegroupNotices(record *statepb.User, reachable func(*statepb.Client) bool) (notices []RegroupNotice) {
	for _, c := range record.GetClients() {
		c.Regroups = slices.DeleteFunc(c.Regroups, func(r *statepb.KnownRegroup) bool {
			if r.GetOwed() == nil || !reachable(c) {
				return false
			}
			notices, r.Owed = append(notices, RegroupNotice{ident.Client(c.GetId()), r.GetOwed()}), nil
			return r.GetRemoved()
		})
	}
	return notices
}
