package admin

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	oldest        = "oldest"
	reconnectWait = 500 * time.Millisecond
)

func eventKinds() map[string]mcpttv1.EventKind {
	kinds := map[string]mcpttv1.EventKind{}
	for number := range mcpttv1.EventKind_name {
		if kind := mcpttv1.EventKind(number); kind != mcpttv1.EventKind_EVENT_KIND_UNSPECIFIED {
			kinds[feed.Name(kind)] = kind
		}
	}
	return kinds
}

func eventsCommand() *cobra.Command {
	var o options
	var from string
	var kinds []string
	names := slices.Sorted(maps.Keys(eventKinds()))
	cmd := &cobra.Command{
		Use: "events", Short: "Print events as they happen", Args: command.Args(0), ValidArgsFunction: cobra.NoFileCompletions,
		Long: "Print events until interrupted, one to a line. When the server is lost, go on from the same place once it is back.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			request := &mcpttv1.WatchEventsRequest{FromOldest: from == oldest}
			if from != oldest {
				request.Cursor = from
			}
			for _, name := range kinds {
				kind, known := eventKinds()[name]
				if !known {
					return fmt.Errorf("--kind: %q is none of %s", name, strings.Join(names, ", "))
				}
				request.Kinds = append(request.Kinds, kind)
			}
			return o.with(cmd.Context(), cmd, func(ctx context.Context, s *session) error {
				return (&follower{session: s, request: request, notes: cmd.ErrOrStderr()}).run(ctx)
			})
		},
	}
	o.addTo(cmd)
	cmd.Flags().StringVar(&from, "from", "", "begin after this `cursor`, or with \""+oldest+"\" at the oldest event that is kept (default: now)")
	cmd.Flags().StringSliceVar(&kinds, "kind", nil, "only these `kinds`: "+strings.Join(names, ", "))
	completeFlag(cmd, "from", cobra.FixedCompletions([]string{oldest}, cobra.ShellCompDirectiveNoFileComp))
	completeFlag(cmd, "kind", cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// follower keeps its request's cursor at the last event that it has printed.
type follower struct {
	*session
	request *mcpttv1.WatchEventsRequest
	notes   io.Writer
}

// run gives up at once if the first watch fails, since that is most likely a wrong setting.
func (f *follower) run(ctx context.Context) error {
	for ever := false; ; {
		began, err := f.watch(ctx)
		ever = ever || began
		// A NATS that is still starting can seem to have no JetStream.
		passing := status.Code(err) == codes.Unavailable || status.Code(err) == codes.FailedPrecondition
		switch {
		case ctx.Err() != nil:
			return nil
		case !ever || !passing:
			return err
		case began:
			fmt.Fprintf(f.notes, "reconnecting: %v\n", explain(err))
		}
		select {
		case <-time.After(reconnectWait):
		case <-ctx.Done():
		}
	}
}

func (f *follower) watch(ctx context.Context) (began bool, err error) {
	stream, err := f.WatchEvents(ctx, f.request)
	for ; err == nil; began = true {
		var response *mcpttv1.WatchEventsResponse
		if response, err = stream.Recv(); err != nil {
			break
		}
		if !began {
			fmt.Fprintf(f.notes, "watching from %s\n", printable(response.GetCursor()))
		}
		f.request.Cursor, err = response.GetCursor(), f.print(response)
	}
	return began, err
}

func (f *follower) print(response *mcpttv1.WatchEventsResponse) (err error) {
	if response.GetGap() {
		fmt.Fprintln(f.notes, "some events are no longer kept")
	}
	event, line := response.GetEvent(), ""
	switch {
	case f.format == jsonFormat && (event != nil || response.GetGap()):
		line, err = jsonOf(response)
	case event != nil:
		line = printable(fmt.Sprintf("%s  %s  %-9s  %s",
			event.GetTime().AsTime().Local().Format("2006-01-02T15:04:05.000Z07:00"), response.GetCursor(), feed.Name(feed.KindOf(event)), describe(event)))
	}
	if line != "" && err == nil {
		_, err = fmt.Fprintln(f.out, line)
	}
	return err
}

// facts writes a verb, and then each name and value of the pairs that has a value.
func facts(verb string, pairs ...string) string {
	for pair := range slices.Chunk(pairs, 2) {
		if strings.ContainsAny(pair[1], ` "`) {
			pair[1] = strconv.Quote(pair[1])
		}
		if pair[1] != "" {
			verb += " " + pair[0] + "=" + pair[1]
		}
	}
	return verb
}

func describe(event *mcpttv1.Event) string {
	switch kind := event.GetKind().(type) {
	case *mcpttv1.Event_Call:
		e := kind.Call
		return facts(word(e.GetAction()), "group", e.GetGroupId(), "user", e.GetUserId(), "callee", e.GetCalleeId(), "listener", e.GetListenerId(),
			"listened-to", e.GetListenedToId(), "part-of", e.GetTemporaryGroupId(), "reason", e.GetReason(), "type", word(e.GetType()), "call", e.GetCallId())
	case *mcpttv1.Event_Floor:
		e := kind.Floor
		return facts(word(e.GetAction()), "group", e.GetGroupId(), "user", e.GetUserId(), "reason", e.GetReason(), "call", e.GetCallId())
	case *mcpttv1.Event_Emergency:
		e := kind.Emergency
		return facts(word(e.GetAction()), "group", e.GetGroupId(), "user", e.GetUserId(), "peer", e.GetPeerId(), "class", word(e.GetClass()), "position", place(e.GetPosition()))
	case *mcpttv1.Event_Regroup:
		e := kind.Regroup
		return facts(word(e.GetAction()), "regroup", e.GetRegroupId(), "user", e.GetUserId(), "groups", joined(e.GetGroupIds()))
	case *mcpttv1.Event_Refusal:
		e, r := kind.Refusal, kind.Refusal.GetRefusal()
		verdict := strings.TrimSuffix(fmt.Sprintf("%d/%d", r.GetSipStatus(), r.GetWarning()), "/0")
		return facts(verdict, "method", e.GetMethod(), "group", e.GetGroupId(), "user", e.GetUserId(), "reason", r.GetReason(), "clause", r.GetClause())
	case *mcpttv1.Event_Admin:
		e := kind.Admin
		return facts(e.GetMethod(), "target", e.GetTarget(), "subject", e.GetSubject(), "outcome", e.GetOutcome(), "error", e.GetError())
	}
	return "of a kind that this release does not know"
}
