package client

import "github.com/mcptt/mcptt/internal/wire/mcinfo"

// Merged reports that a running call has become part of a temporary group's or regroup's.
// It goes on under the same Call.Group, and has the temporary group's priority from now on.
type Merged struct {
	Call           *Call
	TemporaryGroup string
}

func (Merged) event() {}

// TemporaryGroup returns the temporary group or group regroup that the call is in. It is "" unless Constituent is known too.
func (c *Call) TemporaryGroup() (group string) {
	c.client.queue.Wait(func() { group = string(c.temporary) })
	return group
}

// Constituent returns the group through which the user is in the TemporaryGroup, or "".
func (c *Call) Constituent() (group string) {
	c.client.queue.Wait(func() { group = string(c.constituent) })
	return group
}

// concerns reports whether mcptt-info names the call, as it is or as part of a temporary group's.
func (c *Call) concerns(info mcinfo.Info) bool {
	return c.kind == GroupCall && info.CallingGroup != "" &&
		(info.CallingGroup == c.group || info.CallingGroup == c.temporary || info.AssociatedGroup == c.group)
}

// locate notes the temporary group and constituent, if mcptt-info has them.
func (c *Call) locate(info mcinfo.Info) {
	if c.concerns(info) && info.AssociatedGroup != "" && info.AssociatedGroup != info.CallingGroup {
		c.temporary, c.constituent = info.CallingGroup, info.AssociatedGroup
	} else if c.constituent == c.group && info.CallingGroup == c.group && info.AssociatedGroup == c.group { // it is the group's own again
		c.temporary, c.constituent = "", ""
	}
}

// merge is locate for a call that the application may know already.
func (c *Call) merge(info mcinfo.Info) {
	was := c.temporary
	if c.locate(info); c.state != connected || c.temporary == was {
		return
	}
	if c.refreshKeys(nil); c.temporary != "" && c.temporary != c.group {
		c.client.events.put(Merged{c, string(c.temporary)})
	}
}
