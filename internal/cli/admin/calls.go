package admin

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func (s *session) calls(ctx context.Context, group string) ([]*mcpttv1.Call, error) {
	request := &mcpttv1.ListCallsRequest{PageSize: pageSize, GroupId: s.uri(group)}
	return pages(ctx, s.ListCalls, request, &request.PageToken, (*mcpttv1.ListCallsResponse).GetCalls)
}

func callCommand() *cobra.Command {
	parent, o := family("call", "List and end calls")
	var group string
	all := o.command("list", "List the running calls", func(ctx context.Context, s *session, _ []string) error {
		entries, err := s.calls(ctx, group)
		if err != nil {
			return err
		}
		return list(s.printer, entries, "ID GROUP TYPE CLASS ORIGINATOR PARTICIPANTS TALKING", func(c *mcpttv1.Call) [][]string {
			return row(c.GetId(), c.GetGroupId(), word(c.GetType()), word(c.GetClass()), c.GetOriginatorId(), fmt.Sprint(c.GetParticipantCount()), joined(c.GetTalkerIds()))
		})
	})
	all.Flags().StringVar(&group, "group", "", "only this `group`'s")
	completeFlag(all, "group", o.complete(groupIDs))
	parent.AddCommand(all,
		o.command("get ID", "Show a call with its participants, talker and queue", showCall, callIDs),
		o.command("release ID", "End a call for everybody", func(ctx context.Context, s *session, args []string) error {
			response, err := s.ReleaseCall(ctx, &mcpttv1.ReleaseCallRequest{CallId: args[0]})
			return s.done(response, err, "the call %s is released", args[0])
		}, callIDs),
		o.command("remove ID USER", "End a call for one participant", func(ctx context.Context, s *session, args []string) error {
			response, err := s.RemoveParticipant(ctx, &mcpttv1.RemoveParticipantRequest{CallId: args[0], UserId: s.uri(args[1])})
			return s.done(response, err, "%s has left the call %s", s.uri(args[1]), args[0])
		}, callIDs, participantIDs))
	return parent
}

func showCall(ctx context.Context, s *session, args []string) error {
	response, err := s.GetCall(ctx, &mcpttv1.GetCallRequest{CallId: args[0]})
	if err != nil {
		return err
	}
	c := response.GetCall()
	facts := slices.DeleteFunc([][]string{
		{"Call", c.GetId()}, {"Group", c.GetGroupId()}, {"Type", word(c.GetType())}, {"Class", word(c.GetClass())},
		{"Originator", c.GetOriginatorId()}, {"Callee", c.GetCalleeId()}, {"Listened to", c.GetListenedToId()},
		{"Constituents", joined(c.GetConstituentGroupIds())}, {"Part of", c.GetTemporaryGroupId()}, {"Began", moment(c.GetStartTime())}, {"Replica", c.GetReplica()},
	}, func(fact []string) bool { return fact[1] == "" })
	if err := s.one(c, append(facts, []string{"Talking", joined(c.GetTalkerIds())}, []string{"Queue", joined(c.GetQueuedIds())}, nil)...); err != nil || s.format == jsonFormat {
		return err
	}
	return list(s.printer, c.GetParticipants(), "PARTICIPANT CLIENT PRIORITY ALIAS THROUGH", func(p *mcpttv1.Participant) [][]string {
		priority := fmt.Sprint(p.GetPriority())
		if p.GetReceiveOnly() {
			priority = "receive-only"
		}
		return row(p.GetUserId(), p.GetClientId(), priority, p.GetAlias(), p.GetConstituentGroupId())
	})
}
