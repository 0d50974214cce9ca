// Package bench measures the services under load from real clients in another process.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// Command is "mcptt bench".
func Command() *cobra.Command {
	var listeners int
	var duration time.Duration
	cmd := &cobra.Command{
		Use: "bench", Short: "Measure what voice to a large group costs the services", Args: command.Args(0),
		Long: "Start \"mcptt up\" as another process, have one member talk to a large group, and compare the services' CPU\n" +
			"for each delivered packet with that of a bare UDP send loop to the same listeners. It fails if a frame is lost.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if listeners < 1 || listeners > 9999 || duration < time.Second {
				return errors.New("--listeners must be from 1 to 9999, and --duration at least 1s")
			}
			return run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr(), listeners, int(duration/client.FrameDuration))
		},
	}
	cmd.Flags().IntVar(&listeners, "listeners", 500, "members who listen")
	cmd.Flags().DurationVar(&duration, "duration", 20*time.Second, "how long each of the two measurements takes")
	cmd.AddCommand(loopCommand())
	return cmd
}

func run(ctx context.Context, out, progress io.Writer, listeners, frames int) error {
	server, err := startServer(ctx, listeners+1, progress)
	if err != nil {
		return err
	}
	defer server.stop()
	fmt.Fprintf(progress, "signing on %d users\n", listeners+1)
	crowd, err := gather(ctx, server, listeners)
	defer crowd.leave()
	if err != nil {
		return err
	}
	setup, err := crowd.connect(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintln(progress, "talking through the services")
	services, err := crowd.hear(ctx, frames, func() (time.Duration, error) { return crowd.talk(ctx, server, frames) })
	if err != nil {
		return err
	}
	fmt.Fprintln(progress, "sending from a bare UDP loop")
	bare, err := crowd.hear(ctx, frames, func() (time.Duration, error) { return runLoop(ctx, crowd.addresses(), frames) })
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\n%d listeners, %d frames each. All were in the call %.0f ms after it was placed.\n\n", listeners, frames, setup.Seconds()*1000)
	fmt.Fprintf(out, "%-14s %10s %6s %16s\n", "", "delivered", "lost", "CPU a packet")
	services.print(out, "all services")
	bare.print(out, "bare UDP loop")
	fmt.Fprintf(out, "\nThe services take %.2f times the CPU of the bare loop.\n", services.perPacket()/bare.perPacket())
	if services.lost != 0 {
		return fmt.Errorf("%d frames were lost", services.lost)
	}
	return nil
}

type measurement struct {
	delivered, lost int
	cpu             time.Duration
}

// perPacket is in microseconds.
func (m measurement) perPacket() float64 { return m.cpu.Seconds() * 1e6 / float64(m.delivered) }

func (m measurement) print(out io.Writer, name string) {
	fmt.Fprintf(out, "%-14s %10d %6d %13.2f µs\n", name, m.delivered, m.lost, m.perPacket())
}
