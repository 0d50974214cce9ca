package handset

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

func listenCommand(o *options) *cobra.Command {
	var groups []string
	var output, chat string
	var once bool
	cmd := &cobra.Command{
		Use: "listen USER", Short: "Answer calls, and save or pipe what is said", Args: command.Args(1),
		Example: "  mcptt client listen ben --output heard.awb\n  mcptt client listen ben --group north --output - | ffplay -nodisp -f amr -",
		RunE: func(cmd *cobra.Command, args []string) error {
			h, err := o.signOn(cmd, args[0], groups)
			if err != nil {
				return err
			}
			defer h.signOff()
			if chat != "" {
				if _, err := h.Call(cmd.Context(), h.names.Expand(chat), client.CallOptions{Chat: true}); err != nil {
					return fmt.Errorf("join %s: %w", h.names.Expand(chat), err)
				}
			}
			audio, closeAudio, err := openOutput(output, cmd.OutOrStdout()) // last, so that a failure above leaves an old recording alone
			if err != nil {
				return err
			}
			defer closeAudio()
			return h.listen(cmd.Context(), audio, once)
		},
	}
	cmd.Flags().StringSliceVar(&groups, "group", nil, "`groups` to affiliate to (default: those of the user's profile)")
	cmd.Flags().StringVar(&output, "output", "", ".awb `file` to write the speech to, or - for standard output")
	cmd.Flags().StringVar(&chat, "chat", "", "chat `group` to join")
	cmd.Flags().BoolVar(&once, "once", false, "stop when the first call ends")
	return cmd
}

func openOutput(name string, stdout io.Writer) (w io.Writer, closeIt func(), err error) {
	switch name {
	case "":
		return io.Discard, func() {}, nil
	case "-":
		signal.Ignore(syscall.SIGPIPE) // so that we log off when the player quits
		return stdout, func() {}, nil
	}
	file, err := os.Create(name)
	if err != nil {
		return nil, nil, fmt.Errorf("--output: %w", err)
	}
	return file, func() { file.Close() }, nil
}

func (h *handset) listen(ctx context.Context, audio io.Writer, once bool) error {
	_, err := io.WriteString(audio, client.FileHeader)
	var ear ear
	for err == nil {
		var event client.Event
		select {
		case event = <-h.Events():
		case <-ctx.Done():
			return nil
		}
		h.report(event)
		switch e := event.(type) {
		case client.Voice:
			if ear.hears(e.Call, e.SSRC, time.Now()) {
				_, err = audio.Write(e.Frame)
			}
		case client.Ended:
			if once {
				return nil
			}
		}
	}
	return fmt.Errorf("--output: %w", err)
}

// pause is longer than the 160 ms between the frames of a silent talker.
const pause = 300 * time.Millisecond

// ear stays with one talker of one call until the speech pauses: frames of two speakers cannot be mixed in one
// stream. Floor Idle would not do as the end, since a turn's last frames may come after it.
type ear struct {
	call *client.Call
	ssrc uint32
	last time.Time
}

func (e *ear) hears(call *client.Call, ssrc uint32, now time.Time) bool {
	if (call != e.call || ssrc != e.ssrc) && now.Sub(e.last) < pause {
		return false
	}
	e.call, e.ssrc, e.last = call, ssrc, now
	return true
}
