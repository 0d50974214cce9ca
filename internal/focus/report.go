package focus

import (
	"cmp"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

var callTypes = map[mcinfo.SessionType]mcpttv1.CallType{
	mcinfo.Prearranged: mcpttv1.CallType_CALL_TYPE_PREARRANGED, mcinfo.Chat: mcpttv1.CallType_CALL_TYPE_CHAT, mcinfo.Private: mcpttv1.CallType_CALL_TYPE_PRIVATE,
	mcinfo.FirstToAnswer: mcpttv1.CallType_CALL_TYPE_FIRST_TO_ANSWER, mcinfo.AmbientListeningSession: mcpttv1.CallType_CALL_TYPE_AMBIENT_LISTENING,
}

func (c *Call) groupID() string {
	if c.record.GetPrivate() != nil {
		return ""
	}
	return string(c.Group)
}

// Report puts a step of the call's life on the event feed.
func (c *Call) Report(action mcpttv1.CallAction, user ident.User, reason string) {
	private := c.record.GetPrivate()
	event := &mcpttv1.CallEvent{
		Action: action, CallId: c.ID, GroupId: c.groupID(), Type: c.kind, UserId: string(user), Reason: reason, TemporaryGroupId: c.record.GetTemporary(),
		CalleeId: cmp.Or(private.GetCallee(), string(c.Called)), ListenedToId: private.GetListenedTo(),
	}
	if event.GetListenedToId() == c.record.GetOriginator() {
		event.ListenerId = event.GetCalleeId()
	} else if event.GetListenedToId() != "" {
		event.ListenerId = c.record.GetOriginator()
	}
	c.feed.Publish(&mcpttv1.Event{Kind: &mcpttv1.Event_Call{Call: event}})
}

// ReportFloor puts a decision about the floor on the event feed.
func (c *Call) ReportFloor(action mcpttv1.FloorAction, user ident.User, reason string) {
	c.feed.Publish(&mcpttv1.Event{Kind: &mcpttv1.Event_Floor{Floor: &mcpttv1.FloorEvent{Action: action, CallId: c.ID, GroupId: c.groupID(), UserId: string(user), Reason: reason}}})
}

// report leaves out those who go with the call's end.
func (l *Leg) report(action mcpttv1.CallAction) {
	if l.Group == "" && !l.call.Ended {
		l.call.Report(action, l.User, "")
	}
}
