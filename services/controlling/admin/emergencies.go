package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func (s *server) ListEmergencies(ctx context.Context, request *mcpttv1.ListEmergenciesRequest) (*mcpttv1.ListEmergenciesResponse, error) {
	p, err := newPage[*mcpttv1.Emergency](request)
	if err != nil {
		return nil, err
	}
	states, err := s.emergencies.All(ctx)
	for _, state := range states {
		expiry := statepb.Time(state.GetTng2())
		if state.GetClass() == statepb.Class_CLASS_UNSPECIFIED || !expiry.IsZero() && !expiry.After(time.Now()) || string(state.Key) <= p.after {
			continue
		}
		if !p.add(string(state.Key), &mcpttv1.Emergency{
			GroupId: string(state.Group), PairIds: state.Pair, Class: feed.Class(state.GetClass()), CallerIds: state.GetCallers(), ExpireTime: timestamp(expiry),
			Position: s.positionOf(ctx, state),
		}) {
			break
		}
	}
	return &mcpttv1.ListEmergenciesResponse{Emergencies: p.entries, NextPageToken: p.next}, err
}

// positionOf returns where an emergency's first caller is: by the alert, or else by a client's last report, which may be much older.
func (s *server) positionOf(ctx context.Context, state emergencies.State) (position *mcpttv1.Position) {
	if len(state.GetCallers()) == 0 {
		return nil
	}
	caller := state.GetCallers()[0]
	for _, alert := range state.GetAlerts() {
		if at := feed.Position(alert.GetLocation()); at != nil && alert.GetUser() == caller {
			return at
		}
	}
	user, _ := s.users.Get(ctx, ident.User(caller)) // an emergency is shown without a position rather than not at all
	for _, c := range user.GetClients() {
		position = cmp.Or(feed.Position(c.GetLocation()), position)
	}
	return position
}

func (s *server) ListAlerts(ctx context.Context, request *mcpttv1.ListAlertsRequest) (*mcpttv1.ListAlertsResponse, error) {
	p, err := newPage[*mcpttv1.Alert](request)
	if err != nil {
		return nil, err
	}
	states, err := s.emergencies.All(ctx)
	for _, state := range states {
		slices.SortFunc(state.Alerts, func(a, b *statepb.Alert) int { return strings.Compare(a.GetUser(), b.GetUser()) })
		for _, alert := range state.GetAlerts() {
			if key := string(state.Key) + " " + alert.GetUser(); key > p.after && !p.add(key, alertOf(state, alert)) {
				break
			}
		}
	}
	return &mcpttv1.ListAlertsResponse{Alerts: p.entries, NextPageToken: p.next}, err
}

func alertOf(state emergencies.State, stored *statepb.Alert) *mcpttv1.Alert {
	alert := &mcpttv1.Alert{
		UserId: stored.GetUser(), GroupId: string(state.Group), Organisation: stored.GetOrganisation(),
		Position: feed.Position(stored.GetLocation()), RaiseTime: timestamp(time.UnixMicro(stored.GetRaised())),
	}
	for _, user := range state.Pair {
		if user != stored.GetUser() {
			alert.PeerId = user
		}
	}
	return alert
}

func (s *server) CancelEmergency(ctx context.Context, request *mcpttv1.CancelEmergencyRequest) (*mcpttv1.CancelEmergencyResponse, error) {
	var a arguments
	group := a.group("group_id", request.GetGroupId())
	if a.err != nil {
		return nil, a.err
	}
	return &mcpttv1.CancelEmergencyResponse{}, s.Actions.CancelEmergency(ctx, actor(ctx), group)
}

func (s *server) CancelAlert(ctx context.Context, request *mcpttv1.CancelAlertRequest) (*mcpttv1.CancelAlertResponse, error) {
	var a arguments
	group, user := a.group("group_id", request.GetGroupId()), optional(a.user, "user_id", request.GetUserId())
	if a.err != nil {
		return nil, a.err
	}
	return &mcpttv1.CancelAlertResponse{}, s.Actions.CancelAlert(ctx, actor(ctx), group, user)
}
