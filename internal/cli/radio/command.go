// Package radio is "mcptt radio", a handset in the terminal. It joins the decisions of package panel to a client, a terminal and ffmpeg.
package radio

import (
	"context"
	"errors"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/handset"
)

type options struct {
	access                     handset.Access
	groups                     []string
	microphone, speaker, input string
	position                   handset.PositionFlag
}

// Command is "mcptt radio".
func Command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use: "radio USER", Short: "Be a handset in this terminal: choose a group, listen, talk, raise an emergency", Args: command.Args(1),
		Long: "Be a handset in this terminal. Space talks and Enter releases; the screen shows the other keys.\n" +
			"The microphone and speaker work through ffmpeg. Without it, the radio says a clip.",
		Example: "  mcptt radio ann\n  mcptt radio ann --encrypt --position 51.5,-0.12\n  mcptt radio ann --microphone alsa:hw:1 --speaker none",
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	o.access.AddTo(cmd)
	o.position.AddTo(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&o.groups, "group", nil, "`groups` to listen to besides the selected one, which is the first at the start (default: the profile's implicit affiliations)")
	flags.StringVar(&o.microphone, "microphone", "", "ffmpeg's `FORMAT:DEVICE` to record from, or none (default: the system's, if it works)")
	flags.StringVar(&o.speaker, "speaker", "", "ffmpeg's `FORMAT:DEVICE` to play to, or none (default: the system's, if it works)")
	flags.StringVar(&o.input, "input", "", ".awb `file` to say in place of a microphone (default: a short radio check, if there is no microphone)")
	return cmd
}

func (o *options) run(cmd *cobra.Command, user string) error {
	if o.input != "" && o.microphone != "" && o.microphone != noDevice {
		return errors.New("give --input or --microphone, not both")
	}
	terminal, err := findTerminal(cmd.InOrStdin(), cmd.OutOrStdout())
	if err != nil {
		return err
	}
	// Left to themselves, these would end the process with the terminal raw and the user signed on.
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP, syscall.SIGQUIT)
	defer stop()
	microphone, err := findMicrophone(ctx, o.microphone, o.input)
	if err != nil {
		return err
	}
	speaker, err := findSpeaker(ctx, o.speaker)
	if err != nil {
		return err
	}
	held, err := o.access.SignOn(cmd, user, o.groups)
	if err != nil {
		return err
	}
	defer held.SignOff()
	r := newRadio(held, terminal, microphone, speaker, o.position.Value)
	defer r.work.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if err := terminal.enter(); err != nil {
		return err
	}
	defer terminal.leave()
	return r.run(ctx, o.groups)
}
