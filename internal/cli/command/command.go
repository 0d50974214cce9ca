// Package command is what every program's main does: settings, signals and the exit status.
package command

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/runtime/settings"
)

// ErrTerminated is the cause with which SIGTERM ends a command's context.
var ErrTerminated = errors.New("terminated")

// Main runs the command and exits. The first SIGINT or SIGTERM ends its context, and a second the process.
func Main(root *cobra.Command) {
	ops.Tune()
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		if <-signals == syscall.SIGTERM {
			cancel(ErrTerminated)
		}
		cancel(nil)
		signal.Stop(signals)
	}()
	root.Version, root.SilenceErrors, root.SilenceUsage = ops.Version(), true, true
	root.PersistentFlags().String(settings.ConfigFlag, "", "YAML `file` of settings; a flag goes before its MCPTT_ variable, and that before the file")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		return settings.Apply(cmd.Flags(), os.Environ(), cmd.ErrOrStderr())
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", root.Name(), err)
		os.Exit(1)
	}
}

// Args requires exactly the arguments that the command's usage line names.
func Args(count int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != count {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

// Logging is the settings of the log.
type Logging struct {
	level  ops.Level
	format ops.Format
}

// Flags adds the settings.
func (l *Logging) Flags(flags *pflag.FlagSet) {
	flags.Var(&l.level, "log-level", "least level to log: debug, info, warn or error")
	flags.Var(&l.format, "log-format", "text or json")
}

// Open returns a log on standard error, and the function that flushes it.
func (l *Logging) Open() (*slog.Logger, func()) { return ops.NewLogger(os.Stderr, l.level, l.format) }

// Self returns this program with other arguments, and without the settings that were meant for this run.
func Self(ctx context.Context, args ...string) (*exec.Cmd, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = []string{}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "MCPTT_") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	return cmd, nil
}
