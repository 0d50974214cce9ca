package focus

import (
	"errors"

	"github.com/mcptt/mcptt/internal/state/documents"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Conformer is a call that follows its group's document.
type Conformer interface {
	Hosted
	// Revised reports that what a member may do has changed.
	Revised(leg *Leg)
	// AllowsPlain reports whether it may be plain in a group that asks for protection.
	AllowsPlain() bool
}

// Conform brings a call into line with its group's document, or with the error that has come in its place.
// The call of a group that is disabled or gone ends, as does a plain one that may no longer be.
// outsiders says that it may have members whom no document here lists.
func Conform(c Conformer, group *documents.Group, err error, service *mcpttv1.ServiceConfiguration, outsiders bool) error {
	base := c.Base()
	if errors.Is(err, documents.ErrNotFound) || err == nil && group.GetDisabled() {
		base.Queue.Do(func() { c.End(EndDisabled) })
		return nil
	}
	if err != nil {
		return err
	}
	base.Queue.Do(func() {
		if group.GetProtectMedia() && !base.record.GetSecure() && !c.AllowsPlain() { // nobody could join it either
			c.End(EndUnprotected)
		}
		if v := base.invitations; v != nil && !outsiders {
			for _, gone := range v.withdraw(func(m Invitee) bool { return group.Member(m.User) == nil }) {
				v.inviter.NotReached(gone.User, nil)
			}
		}
		for leg := range base.Legs {
			switch member := group.Member(leg.User); {
			case base.Ended || leg.Group != "" || member == nil && outsiders:
			case member == nil:
				c.Remove(leg, "no longer a member of the group")
			case !group.Temporary(): // there a member's entry depends on the group that it has come through
				now := PartyOf(leg.User, leg.Client, member, service)
				if now.ReceiveOnly != leg.ReceiveOnly || now.Priority != leg.Priority || now.MultiTalker != leg.MultiTalker {
					leg.ReceiveOnly, leg.Priority, leg.MultiTalker = now.ReceiveOnly, now.Priority, now.MultiTalker
					leg.save()
					c.Revised(leg)
				}
			}
		}
	})
	return nil
}
