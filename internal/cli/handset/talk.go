package handset

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// drainTime bounds the wait for the server to play what it has buffered.
const drainTime = 30 * time.Second

// talkOptions is the settings of "mcptt client talk".
type talkOptions struct {
	input                  string
	live, emergency, peril bool
	position               positionFlag
	call                   client.CallOptions
}

func talkCommand(o *options) *cobra.Command {
	var t talkOptions
	cmd := &cobra.Command{
		Use: "talk USER GROUP", Short: "Call a group, take the floor, say a file or a pipe, and hang up", Args: command.Args(2),
		Example: "  mcptt client talk ann north\n  mcptt client talk ann north --input speech.awb\n  mcptt client talk ann north --emergency --alert --position 51.5,-0.12",
		RunE:    func(cmd *cobra.Command, args []string) error { return t.run(cmd, o, args[0], args[1]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&t.input, "input", "", ".awb `file` to say, or - for standard input (default: a short radio check)")
	flags.BoolVar(&t.live, "live", false, "standard input is a microphone: drop what it gives until the floor is granted")
	flags.BoolVar(&t.call.Chat, "chat", false, "the group is a chat group")
	flags.BoolVar(&t.call.Broadcast, "broadcast", false, "let nobody else talk")
	flags.BoolVar(&t.emergency, "emergency", false, "put the group in an emergency, until \"mcptt client cancel\"")
	flags.BoolVar(&t.peril, "imminent-peril", false, "put the group in imminent peril, until \"mcptt client cancel\"")
	flags.BoolVar(&t.call.Alert, "alert", false, "with --emergency, raise an emergency alert too")
	flags.StringVar(&t.call.Alias, "alias", "", "functional `alias` to activate and call as")
	flags.BoolVar(&o.config.Queueing, "queue", false, "wait in the queue if someone else has the floor")
	t.position.addTo(cmd)
	return cmd
}

func (t *talkOptions) complete() error {
	switch {
	case t.live && t.input != "-":
		return errors.New("--live needs --input -")
	case t.call.Alert && !t.emergency:
		return errors.New("--alert needs --emergency; \"mcptt client alert\" raises an alert without a call")
	case t.call.Chat && t.call.Broadcast:
		return errors.New("give --chat or --broadcast, not both")
	case t.emergency && t.peril:
		return errors.New("give --emergency or --imminent-peril, not both")
	case t.emergency:
		t.call.Priority = client.Emergency
	case t.peril:
		t.call.Priority = client.ImminentPeril
	}
	t.call.RequestFloor, t.call.Position = true, t.position.value
	return nil
}

func (t *talkOptions) run(cmd *cobra.Command, o *options, user, group string) error {
	if err := t.complete(); err != nil {
		return err
	}
	frames, err := openInput(cmd.Context(), t.input, cmd.InOrStdin(), t.live)
	if err != nil {
		return err
	}
	var groups []string
	if !t.call.Chat && t.call.Priority == client.Normal { // the other calls affiliate by themselves
		groups = []string{group}
	}
	h, err := o.signOn(cmd, user, groups)
	if err != nil {
		return err
	}
	group = h.names.Expand(group)
	passed := make(latch, 1)
	defer h.follow(func(event client.Event) { passed.follow(event, group) })()
	if t.call.Alias != "" {
		t.call.Alias = h.names.Expand(t.call.Alias)
		if err := h.ActivateAliases(cmd.Context(), t.call.Alias); err != nil {
			return err
		}
	}
	return h.talk(cmd.Context(), group, t.call, frames, passed)
}

// latch holds a value once something has happened.
type latch chan struct{}

func (l latch) set(on bool) {
	select {
	case <-l:
	default:
	}
	if on {
		l <- struct{}{}
	}
}

// follow sets the latch when a group's floor is free or has gone to another.
func (l latch) follow(event client.Event, group string) {
	var call *client.Call
	passed := true
	switch e := event.(type) {
	case client.FloorIdle:
		call = e.Call
	case client.FloorTaken:
		call = e.Call
	case client.FloorRevoked:
		call, passed = e.Call, false
	}
	if call != nil && strings.EqualFold(call.Group(), group) {
		l.set(passed)
	}
}

func (h *handset) talk(ctx context.Context, group string, options client.CallOptions, frames iter.Seq2[client.Frame, error], passed latch) error {
	call, err := h.Call(ctx, group, options)
	if err != nil {
		return fmt.Errorf("call %s: %w", group, err)
	}
	if err := call.Press(ctx); err != nil {
		return err
	}
	if err = call.Play(ctx, frames); !errors.Is(err, client.ErrNoFloor) {
		passed.set(false)
	}
	call.Release()
	select { // the server holds the floor until everybody has heard the last frame
	case <-passed:
	case <-call.Done():
	case <-time.After(drainTime):
	}
	if ctx.Err() != nil { // an interrupt is how a person at a microphone lets go
		return nil
	}
	return err
}
