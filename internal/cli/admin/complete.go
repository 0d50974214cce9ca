package admin

import (
	"context"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/runtime/settings"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const completionTime = 3 * time.Second

// source returns the values that may follow the arguments so far. It may leave out those that lack the text.
type source func(ctx context.Context, s *session, args []string, text string) ([]string, error)

func ids[T any](entries []T, err error, id func(T) string) (all []string, _ error) {
	for _, entry := range entries {
		all = append(all, id(entry))
	}
	return all, err
}

func userIDs(ctx context.Context, s *session, _ []string, text string) ([]string, error) {
	page, err := s.ListSignedOnUsers(ctx, &mcpttv1.ListSignedOnUsersRequest{PageSize: pageSize, Search: text})
	return ids(page.GetUsers(), err, (*mcpttv1.SignedOnUser).GetId)
}

func groupIDs(ctx context.Context, s *session, _ []string, text string) ([]string, error) {
	page, err := s.ListActiveGroups(ctx, &mcpttv1.ListActiveGroupsRequest{PageSize: pageSize, Search: text})
	return ids(page.GetGroups(), err, (*mcpttv1.ActiveGroup).GetId)
}

func regroupIDs(ctx context.Context, s *session, _ []string, _ string) ([]string, error) {
	all, err := s.regroups(ctx)
	return ids(all, err, (*mcpttv1.Regroup).GetId)
}

func callIDs(ctx context.Context, s *session, _ []string, _ string) ([]string, error) {
	all, err := s.calls(ctx, "")
	return ids(all, err, (*mcpttv1.Call).GetId)
}

func participantIDs(ctx context.Context, s *session, args []string, _ string) ([]string, error) {
	response, err := s.GetCall(ctx, &mcpttv1.GetCallRequest{CallId: args[0]})
	return ids(response.GetCall().GetParticipants(), err, (*mcpttv1.Participant).GetUserId)
}

func emergencyGroupIDs(ctx context.Context, s *session, _ []string, _ string) ([]string, error) {
	all, err := s.emergencies(ctx)
	return ids(all, err, (*mcpttv1.Emergency).GetGroupId)
}

func alertedGroupIDs(ctx context.Context, s *session, _ []string, _ string) ([]string, error) {
	all, err := s.alerts(ctx)
	return ids(all, err, (*mcpttv1.Alert).GetGroupId)
}

// offers returns the values that begin with the text, once each. One of our domain is offered by its
// bare name unless a URI is being typed, since shells split words at ":" and "@".
func offers(values []string, domain, text string) (found []string) {
	seen := map[string]bool{"": true}
	for _, value := range values {
		name, sip := strings.CutPrefix(value, "sip:")
		if name, ours := strings.CutSuffix(name, "@"+domain); sip && ours && !strings.ContainsAny(name+text, ":@") {
			value = name
		}
		if strings.HasPrefix(value, text) && !seen[value] && printable(value) == value {
			found, seen[value] = append(found, value), true
		}
	}
	return found
}

// complete offers nothing after an error, which a shell has no place to show.
func (o *options) complete(from source) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, text string) (found []string, _ cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTime)
		defer cancel()
		if settings.Apply(cmd.Flags(), os.Environ(), io.Discard) == nil { // the command itself is not run
			_ = o.with(ctx, cmd, func(ctx context.Context, s *session) error {
				values, err := from(ctx, s, args, text)
				found = offers(values, s.names.Domain, text)
				return err
			})
		}
		return found, cobra.ShellCompDirectiveNoFileComp
	}
}

func (o *options) completeArguments(sources []source) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, text string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= len(sources) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return o.complete(sources[len(args)])(cmd, args, text)
	}
}

func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, complete); err != nil {
		panic(err) // the flag was just added
	}
}
