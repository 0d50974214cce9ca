package controlling

import (
	"cmp"
	"slices"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// reportTalkers tells the feed who has newly got the floor, or that nobody has it.
func (a *arbiter) reportTalkers(talkers []floor.ParticipantID) {
	for _, id := range talkers {
		if !slices.Contains(a.talkers, id) {
			a.call.ReportFloor(mcpttv1.FloorAction_FLOOR_ACTION_GRANTED, a.userOf(id), "")
		}
	}
	if a.talkers = talkers; len(talkers) == 0 {
		a.call.ReportFloor(mcpttv1.FloorAction_FLOOR_ACTION_IDLE, "", "")
	}
}

func (a *arbiter) reportSent(sent floor.Send) {
	switch m := sent.Message; {
	case m.Type == floormsg.Revoke:
		a.call.ReportFloor(mcpttv1.FloorAction_FLOOR_ACTION_REVOKED, a.userOf(sent.To), m.RevokeCause.String())
	case m.Type == floormsg.Deny:
		a.call.ReportFloor(mcpttv1.FloorAction_FLOOR_ACTION_DENIED, a.userOf(sent.To), m.DenyCause.String())
	case m.Type == floormsg.QueuePositionInfo && m.Queue.Value.Position != floormsg.NotQueued:
		a.call.ReportFloor(mcpttv1.FloorAction_FLOOR_ACTION_QUEUED, a.userOf(sent.To), "")
	}
}

// reportEmergency tells the feed what a request has done to the state of a group, or of its user and a peer.
func (s *Service) reportEmergency(group ident.Group, peer ident.User, state *statepb.Emergency, outcome emergency.Outcome) {
	report := func(action mcpttv1.EmergencyAction, user ident.User) {
		s.config.Feed.Publish(&mcpttv1.Event{Kind: &mcpttv1.Event_Emergency{Emergency: &mcpttv1.EmergencyEvent{
			Action: action, GroupId: string(group), UserId: string(user), PeerId: string(peer), Class: feed.Class(state.GetClass()), Position: feed.Position(outcome.Location),
		}}})
	}
	if outcome.Changed {
		report(mcpttv1.EmergencyAction_EMERGENCY_ACTION_CLASS_CHANGED, outcome.Info.CallingUser)
	}
	if info := outcome.Info; info.Alert == mcinfo.True {
		report(mcpttv1.EmergencyAction_EMERGENCY_ACTION_ALERT_RAISED, info.CallingUser)
	} else if info.Alert == mcinfo.False {
		report(mcpttv1.EmergencyAction_EMERGENCY_ACTION_ALERT_CANCELLED, cmp.Or(info.OriginatedBy, info.CallingUser))
	}
}

func (s *Service) reportRegroup(action mcpttv1.RegroupAction, record *statepb.Regroup, by ident.User) {
	what := map[mcpttv1.RegroupAction]string{mcpttv1.RegroupAction_REGROUP_ACTION_CREATED: "created", mcpttv1.RegroupAction_REGROUP_ACTION_REMOVED: "removed"}[action]
	s.metrics.regroups.WithLabelValues(what).Inc()
	s.config.Log.Info("regroup "+what, "group", record.GetId(), "user", string(by), "groups", len(record.GetGroups()), "users", len(record.GetUsers()))
	s.config.Feed.Publish(&mcpttv1.Event{Kind: &mcpttv1.Event_Regroup{Regroup: &mcpttv1.RegroupEvent{
		Action: action, RegroupId: record.GetId(), UserId: string(by), GroupIds: record.GetGroups(),
	}}})
}
