package handset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

func callCommand(o *options) *cobra.Command {
	var t talkOptions
	var commencement string
	cmd := &cobra.Command{
		Use: "call USER CALLEE[,CALLEE...]", Args: command.Args(2),
		Short:   "Call a user or an alias, or the first of several to answer, say a file or a pipe, and hang up",
		Example: "  mcptt client call ann ben\n  mcptt client call ann ben,cleo\n  mcptt client call ann ben --duplex --input speech.awb --output heard.awb",
		RunE: func(cmd *cobra.Command, args []string) error {
			callees := strings.Split(args[1], ",")
			mode, known := map[string]client.Commencement{"": client.AsSet, "automatic": client.Automatic, "manual": client.Manual, "forced": client.Forced}[commencement]
			switch t.call.Commencement = mode; {
			case !known:
				return fmt.Errorf("--commencement is automatic, manual or forced, not %q", commencement)
			case mode != client.AsSet && len(callees) > 1:
				return errors.New("--commencement needs one callee; several are always rung")
			}
			return t.run(cmd, o, args[0], nil, func(ctx context.Context, h *handset) (call *client.Call, err error) {
				if callees = h.expand(callees); len(callees) == 1 {
					call, err = h.CallUser(ctx, callees[0], t.call)
				} else {
					call, err = h.CallFirst(ctx, callees, t.call)
				}
				return call, failureTo("call "+strings.Join(callees, ", "), err)
			})
		},
	}
	t.addTo(cmd, o)
	t.output.addTo(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&t.call.FullDuplex, "duplex", false, "do without floor control, so that both are heard at once")
	flags.StringVar(&commencement, "commencement", "", "`mode` of answering: automatic, manual or forced (default: the callee's setting)")
	flags.BoolVar(&t.emergency, "emergency", false, "put the two users in an emergency, until \"mcptt client cancel --private\"")
	return cmd
}

func ambientCommand(o *options) *cobra.Command {
	var t talkOptions
	var send bool
	cmd := &cobra.Command{
		Use: "ambient USER OTHER", Short: "Listen to another user's surroundings until interrupted, or have that user listen", Args: command.Args(2),
		Example: "  mcptt client ambient dispatch ben --output heard.awb\n  mcptt client ambient dispatch ben --send --input speech.awb",
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case send && t.output.name != "":
				return errors.New("give --send or --output, not both")
			case !send && (t.input != "" || t.live):
				return errors.New("--input and --live need --send")
			case !send:
				return o.listenTo(cmd, args[0], args[1], &t.output)
			}
			return t.run(cmd, o, args[0], nil, func(ctx context.Context, h *handset) (*client.Call, error) {
				call, err := h.BeHeardBy(ctx, h.names.Expand(args[1]))
				return call, failureTo("call "+h.names.Expand(args[1]), err)
			})
		},
	}
	t.addInput(cmd)
	t.output.addTo(cmd)
	cmd.Flags().BoolVar(&send, "send", false, "have OTHER listen to USER, until the input ends")
	return cmd
}

func (o *options) listenTo(cmd *cobra.Command, user, other string, out *output) error {
	h, err := o.signOn(cmd, user, nil)
	if err != nil {
		return err
	}
	defer h.signOff()
	call, err := h.ListenTo(cmd.Context(), h.names.Expand(other))
	if err != nil {
		return failureTo("listen to "+h.names.Expand(other), err)
	}
	out.open(cmd.OutOrStdout())
	defer out.close()
	out.only = call
	return h.attend(cmd.Context(), out, func(event client.Event) bool {
		e, ended := event.(client.Ended)
		return ended && e.Call == call
	})
}

// cancelPrivate calls the other user, since only a request within a call ends their emergency.
func (h *handset) cancelPrivate(ctx context.Context, other string) error {
	call, err := h.CallUser(ctx, other, client.CallOptions{})
	if err != nil {
		return failureTo("call "+other, err)
	}
	if err := call.CancelPriority(ctx); err != nil {
		return failureTo("cancel the emergency with "+other, err)
	}
	h.say("%s: no %v", cmp.Or(call.Peer(), other), client.Emergency)
	return nil
}

// failureTo says what has failed, if anything has.
func failureTo(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", what, err)
}
