package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mcptt/mcptt/internal/trace"
	"github.com/mcptt/mcptt/internal/trace/pcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// stopTime is how long an interrupted trace waits for its last messages.
const stopTime = 15 * time.Second

type traceOptions struct {
	options
	group, call, id, pcap string
	duration              time.Duration
	full                  bool
}

func traceCommand() *cobra.Command {
	var o traceOptions
	cmd := &cobra.Command{
		Use: "trace [USER]", Short: "Show the SIP and floor control messages of a user, a group or a call",
		Long: "Switch tracing on, and print a ladder of the messages at every service until interrupted or the time is up. Tokens and keys are masked, and refusals are explained.",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args)+min(len(o.group), 1)+min(len(o.call), 1)+min(len(o.id), 1) != 1 {
				return errors.New("give one of a user, --group, --call and --id")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return o.with(cmd.Context(), cmd, func(ctx context.Context, s *session) error {
				return o.run(ctx, s, strings.Join(args, ""), cmd.ErrOrStderr())
			})
		},
		ValidArgsFunction: o.completeArguments([]source{userIDs}),
	}
	o.addTo(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.group, "group", "", "trace this `group`")
	flags.StringVar(&o.call, "call", "", "trace the call with this `ID`")
	flags.StringVar(&o.id, "id", "", "show the trace with this `ID`, which has been started before, and leave it running")
	flags.DurationVar(&o.duration, "for", trace.DefaultTime, "how long to trace, up to "+trace.MaxTime.String())
	flags.StringVar(&o.pcap, "pcap", "", "also write a capture `file` for Wireshark")
	flags.BoolVar(&o.full, "full", false, "print each message's text too")
	completeFlag(cmd, "group", o.complete(groupIDs))
	completeFlag(cmd, "call", o.complete(callIDs))
	return cmd
}

func (o *traceOptions) run(ctx context.Context, s *session, user string, notes io.Writer) error {
	t := &tracer{session: s, id: o.id, notes: notes, ladder: ladder{full: o.full}, seen: map[string]bool{}, capture: io.Discard}
	if o.pcap != "" {
		file, err := os.OpenFile(o.pcap, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return fmt.Errorf("--pcap: %w", err)
		}
		defer file.Close()
		if t.capture, err = file, pcap.Begin(file); err != nil {
			return fmt.Errorf("--pcap: %w", err)
		}
	}
	if o.id != "" {
		return t.follow(ctx)
	}
	// An interruption while the trace starts must not leave it running.
	starting, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	started, err := s.traces.StartTrace(starting, &mcpttv1.StartTraceRequest{UserId: s.uri(user), GroupId: s.uri(o.group), CallId: o.call, Duration: durationpb.New(o.duration)})
	if err != nil {
		return err
	}
	t.id = started.GetTrace().GetTraceId()
	if err = t.follow(ctx); t.over {
		return err
	}
	return t.stop(ctx, err)
}

// tracer prints one trace, each message once.
type tracer struct {
	*session
	id             string
	notes, capture io.Writer
	ladder         ladder
	// seen has the messages' IDs and the notices.
	seen        map[string]bool
	began, over bool
}

// stop ends the trace, and unless its watch has failed prints what was still on its way.
func (t *tracer) stop(ctx context.Context, failure error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTime)
	defer cancel()
	if _, err := t.traces.StopTrace(ctx, &mcpttv1.StopTraceRequest{TraceId: t.id}); err != nil || failure != nil {
		return cmp.Or(failure, err)
	}
	return t.watch(ctx)
}

// follow returns nil when the trace or ctx has ended.
func (t *tracer) follow(ctx context.Context) error {
	for told := false; ; told = true {
		err := t.watch(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case !t.began || status.Code(err) != codes.Unavailable:
			return err
		case !told:
			fmt.Fprintf(t.notes, "reconnecting: %v\n", explain(err))
		}
		select {
		case <-time.After(reconnectWait):
		case <-ctx.Done():
		}
	}
}

func (t *tracer) watch(ctx context.Context) error {
	stream, err := t.traces.WatchTrace(ctx, &mcpttv1.WatchTraceRequest{TraceId: t.id})
	for err == nil {
		var response *mcpttv1.WatchTraceResponse
		if response, err = stream.Recv(); err == nil {
			err = t.print(response)
		}
	}
	if t.over = errors.Is(err, io.EOF); t.over {
		return nil
	}
	return err
}

func (t *tracer) print(response *mcpttv1.WatchTraceResponse) error {
	if about := response.GetTrace(); about != nil && !t.began {
		t.began = true
		fmt.Fprintln(t.notes, printable(fmt.Sprintf("trace %s of %s, until %s", t.id, about.GetUserId()+about.GetGroupId()+about.GetCallId(), moment(about.GetEndTime()))))
	}
	m, name := response.GetMessage(), response.GetMessage().GetId()+response.GetNotice()
	if name == "" || t.seen[name] {
		return nil
	}
	if t.seen[name] = true; m == nil {
		fmt.Fprintln(t.notes, printable(response.GetNotice()))
	}
	if err := pcap.Write(t.capture, m); err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	var text string
	var err error
	switch {
	case t.format == jsonFormat:
		text, err = jsonOf(response)
	case m != nil:
		text = strings.Join(t.ladder.draw(m), "\n")
	}
	if text != "" && err == nil {
		_, err = fmt.Fprintln(t.out, text)
	}
	return err
}
