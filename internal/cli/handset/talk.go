package handset

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// drainTime bounds the wait for the server to play what it has buffered.
const drainTime = 30 * time.Second

// talkOptions is the settings of the commands that place a call and say something.
type talkOptions struct {
	input                  string
	output                 output
	live, emergency, peril bool
	position               PositionFlag
	call                   client.CallOptions
}

func talkCommand(o *options) *cobra.Command {
	var t talkOptions
	var regroup bool
	cmd := &cobra.Command{
		Use: "talk USER GROUP", Short: "Call a group, take the floor, say a file or a pipe, and hang up", Args: command.Args(2),
		Example: "  mcptt client talk ann north\n  mcptt client talk ann north --input speech.awb\n  mcptt client talk ann north --emergency --alert --position 51.5,-0.12",
		RunE: func(cmd *cobra.Command, args []string) error {
			var groups []string
			if t.call.Constituent != "" {
				groups = []string{t.call.Constituent}
			} else if !regroup && !t.call.Chat && !t.emergency && !t.peril { // the other calls affiliate by themselves
				groups = args[1:]
			}
			return t.run(cmd, o, args[0], groups, func(ctx context.Context, h *handset) (*client.Call, error) {
				if t.call.Constituent != "" {
					t.call.Constituent = h.names.Expand(t.call.Constituent)
				}
				call, err := h.Call(ctx, h.names.Expand(args[1]), t.call)
				return call, failureTo("call "+h.names.Expand(args[1]), err)
			})
		},
	}
	t.addTo(cmd, o)
	flags := cmd.Flags()
	flags.BoolVar(&t.call.Chat, "chat", false, "the group is a chat group")
	flags.BoolVar(&regroup, "regroup", false, "the group is a regroup or temporary group: keep the profile's affiliations")
	flags.StringVar(&t.call.Constituent, "constituent", "", "affiliate to this `group`, and call the regroup or temporary group through it")
	flags.BoolVar(&t.call.Broadcast, "broadcast", false, "let nobody else talk")
	flags.BoolVar(&t.emergency, "emergency", false, "put the group in an emergency, until \"mcptt client cancel\"")
	flags.BoolVar(&t.peril, "imminent-peril", false, "put the group in imminent peril, until \"mcptt client cancel\"")
	flags.BoolVar(&o.config.Queueing, "queue", false, "wait in the queue if someone else has the floor")
	return cmd
}

// addTo adds the flags that group calls and private calls share.
func (t *talkOptions) addTo(cmd *cobra.Command, o *options) {
	cmd.Flags().BoolVar(&t.call.Alert, "alert", false, "with --emergency, raise an emergency alert too")
	cmd.Flags().StringVar(&t.call.Alias, "alias", "", "functional `alias` to activate and call as")
	cmd.Flags().BoolVar(&t.call.Plain, "plain", false, "with --encrypt or --kms, place this call without encryption")
	t.addInput(cmd)
	t.position.AddTo(cmd)
	o.addPreEstablished(cmd)
}

func (t *talkOptions) addInput(cmd *cobra.Command) {
	cmd.Flags().StringVar(&t.input, "input", "", ".awb `file` to say, or - for standard input (default: a short radio check)")
	cmd.Flags().BoolVar(&t.live, "live", false, "standard input is a microphone: drop what it gives until the floor is granted")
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
	t.call.RequestFloor, t.call.Position = !t.call.FullDuplex, t.position.Value
	return nil
}

// run signs on, has place set the call up, says the input and logs off.
func (t *talkOptions) run(cmd *cobra.Command, o *options, user string, groups []string, place func(context.Context, *handset) (*client.Call, error)) error {
	ctx, stop := context.WithCancel(cmd.Context())
	defer stop()
	if err := t.complete(); err != nil {
		return err
	}
	frames, err := openInput(ctx, t.input, cmd.InOrStdin(), t.live)
	if err != nil {
		return err
	}
	h, err := o.signOn(cmd, user, groups)
	if err != nil {
		return err
	}
	defer t.output.close()
	open := sync.OnceFunc(func() { t.output.open(cmd.OutOrStdout()) })
	signOff := h.follow(func(event client.Event) {
		if e, ok := event.(client.Connected); ok && e.Call.Caller() == h.User() {
			open()
			t.output.only = e.Call
		}
		if t.output.hear(event); t.output.err != nil {
			stop()
		}
	})
	err = t.talk(ctx, h, frames, place)
	signOff()
	return cmp.Or(t.output.err, err)
}

func (t *talkOptions) talk(ctx context.Context, h *handset, frames iter.Seq2[client.Frame, error], place func(context.Context, *handset) (*client.Call, error)) error {
	if t.call.Alias != "" {
		t.call.Alias = h.names.Expand(t.call.Alias)
		if err := h.ActivateAliases(ctx, t.call.Alias); err != nil {
			return err
		}
	}
	call, err := place(ctx, h)
	if err != nil {
		return err
	}
	return h.speak(ctx, call, frames)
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

// turns has a latch for each call in which the user talks. It is set when the floor is free or has gone to another.
type turns struct {
	mu     sync.Mutex
	passed map[*client.Call]latch
}

func (t *turns) follow(event client.Event) {
	switch e := event.(type) {
	case client.FloorIdle:
		t.set(e.Call, true)
	case client.FloorTaken:
		t.set(e.Call, true)
	case client.FloorRevoked:
		t.set(e.Call, false)
	}
}

func (t *turns) set(call *client.Call, passed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l, talking := t.passed[call]; talking {
		l.set(passed)
	}
}

func (t *turns) begin(call *client.Call) (passed latch, end func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.passed[call] = make(latch, 1)
	return t.passed[call], func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.passed, call)
	}
}

// openMicrophone reports whether the user is heard without asking for the floor.
func openMicrophone(call *client.Call) bool {
	return call.Kind() == client.ListenedTo || call.FullDuplex() && call.Kind() != client.Listening
}

// speak takes one turn. Meanwhile somebody must report the handset's events.
func (h *handset) speak(ctx context.Context, call *client.Call, frames iter.Seq2[client.Frame, error]) (err error) {
	passed, end := h.turns.begin(call)
	defer end()
	if err := call.Press(ctx); err != nil {
		return err
	}
	if err = call.Play(ctx, frames); !errors.Is(err, client.ErrNoFloor) {
		h.turns.set(call, false)
	}
	if !openMicrophone(call) {
		call.Release()
		select { // the server holds the floor until everybody has heard the last frame
		case <-passed:
		case <-call.Done():
		case <-time.After(drainTime):
		}
	}
	if ctx.Err() != nil { // an interrupt is how a person at a microphone lets go
		return nil
	}
	return err
}
