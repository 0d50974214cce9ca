package admin

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func affiliationCommand() *cobra.Command {
	parent, o := family("affiliation", "List and change who is affiliated to which group")
	var user, group string
	all := o.command("list", "List affiliations", func(ctx context.Context, s *session, _ []string) error {
		request := &mcpttv1.ListAffiliationsRequest{PageSize: pageSize, UserId: s.uri(user), GroupId: s.uri(group)}
		entries, err := pages(ctx, s.ListAffiliations, request, &request.PageToken, (*mcpttv1.ListAffiliationsResponse).GetAffiliations)
		if err != nil {
			return err
		}
		return list(s.printer, entries, "USER GROUP CLIENTS", func(a *mcpttv1.Affiliation) [][]string {
			return row(a.GetUserId(), a.GetGroupId(), fmt.Sprint(len(a.GetClientIds())))
		})
	})
	all.Flags().StringVar(&user, "user", "", "only this `user`'s")
	all.Flags().StringVar(&group, "group", "", "only those to this `group`")
	completeFlag(all, "user", o.complete(userIDs))
	completeFlag(all, "group", o.complete(groupIDs))
	parent.AddCommand(all,
		o.command("add USER GROUP", "Affiliate a signed-on user to a group", func(ctx context.Context, s *session, args []string) error {
			response, err := s.AddAffiliation(ctx, &mcpttv1.AddAffiliationRequest{UserId: s.uri(args[0]), GroupId: s.uri(args[1])})
			return s.done(response, err, "%s is affiliated to %s", s.uri(args[0]), s.uri(args[1]))
		}, userIDs, groupIDs),
		o.command("remove USER GROUP", "End a user's affiliation to a group", func(ctx context.Context, s *session, args []string) error {
			response, err := s.RemoveAffiliation(ctx, &mcpttv1.RemoveAffiliationRequest{UserId: s.uri(args[0]), GroupId: s.uri(args[1])})
			return s.done(response, err, "%s is not affiliated to %s", s.uri(args[0]), s.uri(args[1]))
		}, userIDs, groupIDs))
	return parent
}

func userCommand() *cobra.Command {
	parent, o := family("user", "List who is signed on")
	request := &mcpttv1.ListSignedOnUsersRequest{PageSize: pageSize}
	all := o.command("list", "List the signed-on users and their clients", func(ctx context.Context, s *session, _ []string) error {
		entries, err := pages(ctx, s.ListSignedOnUsers, request, &request.PageToken, (*mcpttv1.ListSignedOnUsersResponse).GetUsers)
		if err != nil {
			return err
		}
		return list(s.printer, entries, "USER CLIENT ADDRESS REPLICA POSITION ALIASES GROUPS", func(u *mcpttv1.SignedOnUser) (rows [][]string) {
			for _, c := range u.GetClients() {
				rows = append(rows, []string{u.GetId(), c.GetId(), c.GetAddress(), c.GetReplica(), place(c.GetPosition()), joined(c.GetAliases()), joined(c.GetGroupIds())})
			}
			return rows
		})
	})
	all.Flags().StringVar(&request.Search, "search", "", "only users whose ID or display name holds this `text`")
	parent.AddCommand(all)
	return parent
}

func groupCommand() *cobra.Command {
	parent, o := family("group", "List the groups that are in use")
	request := &mcpttv1.ListActiveGroupsRequest{PageSize: pageSize}
	var idle bool
	all := o.command("list", "List the groups to which anybody is affiliated", func(ctx context.Context, s *session, _ []string) error {
		if idle {
			return s.listGroups(ctx, &mcpttv1.ListGroupsRequest{PageSize: pageSize, Search: request.GetSearch()})
		}
		entries, err := pages(ctx, s.ListActiveGroups, request, &request.PageToken, (*mcpttv1.ListActiveGroupsResponse).GetGroups)
		if err != nil {
			return err
		}
		return list(s.printer, entries, "GROUP AFFILIATED", func(g *mcpttv1.ActiveGroup) [][]string { return row(g.GetId(), fmt.Sprint(g.GetAffiliatedCount())) })
	})
	all.Flags().StringVar(&request.Search, "search", "", "only groups whose ID, or with --all display name, holds this `text`")
	all.Flags().BoolVar(&idle, "all", false, "also the groups to which nobody is affiliated, and with their names")
	parent.AddCommand(all)
	return parent
}

func (s *session) listGroups(ctx context.Context, request *mcpttv1.ListGroupsRequest) error {
	entries, err := pages(ctx, s.ListGroups, request, &request.PageToken, (*mcpttv1.ListGroupsResponse).GetGroups)
	if err != nil {
		return err
	}
	return list(s.printer, entries, "GROUP AFFILIATED MEMBERS NAME", func(g *mcpttv1.ListedGroup) [][]string {
		return row(g.GetGroup().GetId(), fmt.Sprint(g.GetAffiliatedCount()), fmt.Sprint(g.GetGroup().GetMemberCount()), g.GetGroup().GetDisplayName())
	})
}
