package handset

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/speech"
)

// leadIn is the moment that a person takes to begin, in which members a little slower than the first have answered.
const leadIn = 200 * time.Millisecond

func talkCommand(o *options) *cobra.Command {
	var input string
	cmd := &cobra.Command{
		Use: "talk USER GROUP", Short: "Call a group, take the floor, say a file or a pipe, and hang up", Args: command.Args(2),
		Example: "  mcptt client talk ann north\n  mcptt client talk ann north --input speech.awb",
		RunE: func(cmd *cobra.Command, args []string) error {
			frames, err := openInput(cmd.Context(), input, cmd.InOrStdin())
			if err != nil {
				return err
			}
			h, err := o.signOn(cmd, args[0], args[1:])
			if err != nil {
				return err
			}
			reported := make(chan struct{})
			go func() {
				defer close(reported)
				for event := range h.Events() {
					h.report(event)
				}
			}()
			err = h.talk(cmd.Context(), h.names.Expand(args[1]), frames)
			h.signOff()
			<-reported
			return err
		},
	}
	cmd.Flags().StringVar(&input, "input", "", ".awb `file` to say, or - for standard input (default: a short radio check)")
	return cmd
}

type readFrame struct {
	frame client.Frame
	err   error
}

// openInput waits for the first frame, so that bad input calls nobody. It reads
// on a goroutine, since an interrupt must end the wait for a silent pipe.
func openInput(ctx context.Context, name string, stdin io.Reader) (iter.Seq2[client.Frame, error], error) {
	source, err := inputFrames(name, stdin)
	if err != nil {
		return nil, fmt.Errorf("--input: %w", err)
	}
	read := make(chan readFrame)
	go func() {
		defer close(read)
		for frame, err := range source {
			read <- readFrame{frame, err}
		}
	}()
	next := func() (r readFrame, ok bool) {
		select {
		case r, ok = <-read:
		case <-ctx.Done():
		}
		return r, ok
	}
	first, ok := next()
	if !ok {
		first.err = errors.New("there is no speech in it")
	}
	if first.err != nil {
		return nil, fmt.Errorf("--input: %w", first.err)
	}
	return func(yield func(client.Frame, error) bool) {
		for r := first; ok && yield(r.frame, r.err); {
			r, ok = next()
		}
	}, nil
}

func inputFrames(name string, stdin io.Reader) (iter.Seq2[client.Frame, error], error) {
	switch name {
	case "":
		return func(yield func(client.Frame, error) bool) {
			for _, frame := range speech.Call() {
				if !yield(client.Frame(frame), nil) {
					return
				}
			}
		}, nil
	case "-":
		return client.ReadFrames(stdin), nil
	}
	file, err := os.Open(name) // it is read until the process ends
	return client.ReadFrames(file), err
}

func (h *handset) talk(ctx context.Context, group string, frames iter.Seq2[client.Frame, error]) error {
	call, err := h.Call(ctx, group, client.CallOptions{RequestFloor: true})
	if err != nil {
		return fmt.Errorf("call %s: %w", group, err)
	}
	if err := call.Press(ctx); err != nil {
		return err
	}
	time.Sleep(leadIn)
	err = call.Play(ctx, frames)
	call.Release()
	time.Sleep(leadIn)    // a BYE must not overtake the last frames
	if ctx.Err() != nil { // an interrupt is how a person at a microphone lets go
		return nil
	}
	return err
}
