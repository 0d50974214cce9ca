package admin

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func (s *session) regroups(ctx context.Context) ([]*mcpttv1.Regroup, error) {
	request := &mcpttv1.ListRegroupsRequest{PageSize: pageSize}
	return pages(ctx, s.ListRegroups, request, &request.PageToken, (*mcpttv1.ListRegroupsResponse).GetRegroups)
}

func regroupCommand() *cobra.Command {
	parent, o := family("regroup", "Merge groups, or gather users, into a regroup")
	parent.AddCommand(createRegroup(o),
		o.command("list", "List the regroups", func(ctx context.Context, s *session, _ []string) error {
			entries, err := s.regroups(ctx)
			if err != nil {
				return err
			}
			return list(s.printer, entries, "REGROUP PRECONFIGURED CREATOR CREATED MEMBERS", func(r *mcpttv1.Regroup) [][]string {
				return row(r.GetId(), r.GetPreconfiguredGroupId(), r.GetCreatorId(), moment(r.GetCreateTime()), joined(r.GetGroupIds())+joined(r.GetUserIds()))
			})
		}),
		o.command("get URI", "Show a regroup", func(ctx context.Context, s *session, args []string) error {
			response, err := s.GetRegroup(ctx, &mcpttv1.GetRegroupRequest{RegroupId: s.uri(args[0])})
			if err != nil {
				return err
			}
			return s.showRegroup(response.GetRegroup())
		}, regroupIDs),
		o.command("remove URI", "Remove a regroup, and end its call", func(ctx context.Context, s *session, args []string) error {
			response, err := s.RemoveRegroup(ctx, &mcpttv1.RemoveRegroupRequest{RegroupId: s.uri(args[0])})
			return s.done(response, err, "%s is removed", s.uri(args[0]))
		}, regroupIDs))
	return parent
}

func (s *session) showRegroup(r *mcpttv1.Regroup) error {
	return s.one(r, [][]string{
		{"Regroup", r.GetId()}, {"Preconfigured", r.GetPreconfiguredGroupId()}, {"Creator", r.GetCreatorId()}, {"Created", moment(r.GetCreateTime())},
		{"Groups", joined(r.GetGroupIds())}, {"Users", joined(r.GetUserIds())},
	}...)
}

func createRegroup(o *options) *cobra.Command {
	var preconfigured string
	var groups, users []string
	cmd := o.command("create URI --preconfigured GROUP (--group GROUP... | --user USER...)", "Create a regroup", func(ctx context.Context, s *session, args []string) error {
		request := &mcpttv1.CreateRegroupRequest{RegroupId: s.uri(args[0]), PreconfiguredGroupId: s.uri(preconfigured)}
		if len(groups) > 0 {
			request.GroupIds = s.uris(append(groups, args[1:]...))
		} else {
			request.UserIds = s.uris(append(users, args[1:]...))
		}
		response, err := s.CreateRegroup(ctx, request)
		if err != nil {
			return err
		}
		return s.showRegroup(response.GetRegroup())
	})
	cmd.Example = "  mcptt regroup create incident --preconfigured template --group north south"
	cmd.Args = func(cmd *cobra.Command, args []string) error { // those after the first are further members
		if len(args) == 0 {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if preconfigured == "" || (len(groups) == 0) == (len(users) == 0) {
			return errors.New("a regroup needs --preconfigured, and either --group or --user")
		}
		return nil
	}
	cmd.Flags().StringVar(&preconfigured, "preconfigured", "", "the `group` whose configuration the regroup takes")
	cmd.Flags().StringSliceVar(&groups, "group", nil, "the `groups` to merge")
	cmd.Flags().StringSliceVar(&users, "user", nil, "the `users` to gather")
	completeFlag(cmd, "preconfigured", o.complete(groupIDs))
	completeFlag(cmd, "group", o.complete(groupIDs))
	completeFlag(cmd, "user", o.complete(userIDs))
	return cmd
}
