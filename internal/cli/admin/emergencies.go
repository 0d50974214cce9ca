package admin

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func (s *session) emergencies(ctx context.Context) ([]*mcpttv1.Emergency, error) {
	request := &mcpttv1.ListEmergenciesRequest{PageSize: pageSize}
	return pages(ctx, s.ListEmergencies, request, &request.PageToken, (*mcpttv1.ListEmergenciesResponse).GetEmergencies)
}

func (s *session) alerts(ctx context.Context) ([]*mcpttv1.Alert, error) {
	request := &mcpttv1.ListAlertsRequest{PageSize: pageSize}
	return pages(ctx, s.ListAlerts, request, &request.PageToken, (*mcpttv1.ListAlertsResponse).GetAlerts)
}

func emergencyCommand() *cobra.Command {
	parent, o := family("emergency", "List and cancel emergencies and imminent perils")
	parent.AddCommand(
		o.command("list", "List the emergencies and imminent perils in progress", func(ctx context.Context, s *session, _ []string) error {
			entries, err := s.emergencies(ctx)
			if err != nil {
				return err
			}
			return list(s.printer, entries, "GROUP-OR-PAIR CLASS CALLERS EXPIRES", func(e *mcpttv1.Emergency) [][]string {
				return row(cmp.Or(e.GetGroupId(), joined(e.GetPairIds())), word(e.GetClass()), joined(e.GetCallerIds()), moment(e.GetExpireTime()))
			})
		}),
		o.command("cancel GROUP", "End a group's emergency or imminent peril; its alerts stay", func(ctx context.Context, s *session, args []string) error {
			response, err := s.CancelEmergency(ctx, &mcpttv1.CancelEmergencyRequest{GroupId: s.uri(args[0])})
			return s.done(response, err, "%s has no emergency or imminent peril", s.uri(args[0]))
		}, emergencyGroupIDs))
	return parent
}

func alertCommand() *cobra.Command {
	parent, o := family("alert", "List and cancel emergency alerts")
	parent.AddCommand(
		o.command("list", "List the outstanding alerts", func(ctx context.Context, s *session, _ []string) error {
			entries, err := s.alerts(ctx)
			if err != nil {
				return err
			}
			return list(s.printer, entries, "USER TO RAISED POSITION ORGANISATION", func(a *mcpttv1.Alert) [][]string {
				return row(a.GetUserId(), cmp.Or(a.GetGroupId(), a.GetPeerId()), moment(a.GetRaiseTime()), place(a.GetPosition()), a.GetOrganisation())
			})
		}),
		o.command("cancel GROUP [USER]", "Cancel a user's alert to a group, or everybody's", func(ctx context.Context, s *session, args []string) error {
			request := &mcpttv1.CancelAlertRequest{GroupId: s.uri(args[0])}
			if len(args) > 1 {
				request.UserId = s.names.Expand(args[1]) // an empty argument must not mean everybody
			}
			response, err := s.CancelAlert(ctx, request)
			return s.done(response, err, "%s has no alert from %s", request.GetGroupId(), cmp.Or(request.GetUserId(), "anybody"))
		}, alertedGroupIDs, userIDs))
	return parent
}
