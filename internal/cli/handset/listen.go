package handset

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// listener is "mcptt client listen": a handset that nobody holds.
type listener struct {
	groups      []string
	chat, input string
	output      output
	once, obey  bool

	*handset
	speech iter.Seq2[client.Frame, error]
}

func listenCommand(o *options) *cobra.Command {
	var l listener
	cmd := &cobra.Command{
		Use: "listen USER", Short: "Answer calls, and save or pipe what is said", Args: command.Args(1),
		Example: "  mcptt client listen ben --output heard.awb\n  mcptt client listen ben --group north --output - | ffplay -nodisp -f amr -",
		RunE:    func(cmd *cobra.Command, args []string) error { return l.run(cmd, o, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&l.groups, "group", nil, "`groups` to affiliate to (default: those of the user's profile)")
	flags.StringVar(&l.chat, "chat", "", "chat `group` to join")
	flags.BoolVar(&l.once, "once", false, "stop when the first call ends")
	flags.BoolVar(&l.obey, "obey", false, "select a group or place a call when another user asks for that")
	flags.StringVar(&l.input, "input", "", ".awb `file` to say in full duplex, when listened to, and in a call that is asked for (default: a short radio check)")
	l.output.addTo(cmd)
	o.addPreEstablished(cmd)
	return cmd
}

func (l *listener) run(cmd *cobra.Command, o *options, user string) (err error) {
	if l.speech, err = Recording(l.input); err != nil {
		return err
	}
	if l.handset, err = o.signOn(cmd, user, l.groups); err != nil {
		return err
	}
	defer l.signOff()
	ctx, stop := context.WithCancel(cmd.Context())
	defer stop()
	if l.chat != "" {
		if _, err := l.Call(ctx, l.names.Expand(l.chat), client.CallOptions{Chat: true}); err != nil {
			return fmt.Errorf("join %s: %w", l.names.Expand(l.chat), err)
		}
	}
	l.output.open(cmd.OutOrStdout())
	defer l.output.close()
	return l.attend(ctx, &l.output, func(event client.Event) bool { return l.react(ctx, event) })
}

// react does what a user would, and reports whether to stop.
func (l *listener) react(ctx context.Context, event client.Event) bool {
	switch e := event.(type) {
	case client.Connected:
		if openMicrophone(e.Call) {
			go l.try(ctx, "talk", func() error { return e.Call.Play(ctx, l.speech) })
		}
	case client.Asked:
		if e.Service != client.CallBack && e.Service != client.CancelCallBack { // the client has replied to those
			go l.try(ctx, "serve the "+e.Service.String(), func() error { return l.serve(ctx, e.Request) })
		}
	case client.Ended:
		return l.once && !l.hidden(e.Call)
	}
	return false
}

func (l *listener) serve(ctx context.Context, r client.Request) error {
	if !l.obey {
		l.say("%s: declined, since --obey is not given", r.User)
		return l.Decline(ctx, r)
	}
	call, err := l.Obey(ctx, r)
	if call == nil {
		if err == nil {
			l.say("%s: the group is selected", r.Group)
		}
		return err
	}
	return errors.Join(err, l.speak(ctx, call, l.speech), call.Hangup(ctx))
}

// try is for work beside the main task, which goes on if that fails.
func (h *handset) try(ctx context.Context, what string, do func() error) {
	if err := do(); err != nil && ctx.Err() == nil && !errors.Is(err, client.ErrCallEnded) {
		h.say("could not %s: %v", what, err)
	}
}

// attend reports events, answers what rings and passes speech on, until ctx ends or done returns true.
func (h *handset) attend(ctx context.Context, out *output, done func(client.Event) bool) error {
	for out.err == nil {
		select {
		case event := <-h.Events():
			h.report(event)
			out.hear(event)
			if e, ok := event.(client.Ringing); ok {
				go h.try(ctx, "answer", func() error { return e.Call.Answer(ctx) })
			}
			if done(event) {
				return out.err
			}
		case <-ctx.Done():
			return nil
		}
	}
	return out.err
}
