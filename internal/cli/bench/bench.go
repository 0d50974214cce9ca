// Package bench measures the services under load from real clients in other processes.
package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/runtime/ops"
)

// scenario is one kind of work, with its targets.
type scenario struct {
	name, about string
	// teams is every group that run may use.
	teams func(o options) []target.Team
	run   func(ctx context.Context, r *run) error
}

func scenarios() []scenario {
	return []scenario{
		{"voice", "voice to a group of 500 and one of 3,000, against a bare UDP loop", voiceTeams, voice},
		{"groups", "500 groups of 5, all talking, against rtpengine", groupsTeams, groups},
		{"setup", "set-up and release of a 500-member call, against Kamailio", setupTeams, setup},
		{"pre-established", "the same over pre-established sessions", setupTeams, preEstablished},
		{"large", "the time until all 3,000 members are in a call", largeTeams, large},
		{"load", "the highest load that is sustained, and the delays at 70% of it", loadTeams, load},
		{"memory", "memory for a connected member, and for each of 100,000 users", memoryTeams, memory},
		{"growth", "cost for a member at 300 and at 3,000; a 10,000-member call", growthTeams, growth},
		{"sign-on", "10,000 users sign on at once, beside a running call", signOnTeams, signOn},
		{"soak", "mixed calls with 2% packet loss, for 20 minutes; not part of \"all\"", soakTeams, soak},
	}
}

func choose(names []string) (chosen []scenario, err error) {
	all := scenarios()
	for _, name := range names {
		if i := slices.IndexFunc(all, func(s scenario) bool { return s.name == name }); i >= 0 {
			chosen = append(chosen, all[i])
		} else if name == "all" {
			chosen = append(chosen, all[:len(all)-1]...)
		} else {
			return nil, fmt.Errorf("%q is no scenario (see mcptt bench --help)", name)
		}
	}
	return chosen, nil
}

// Command is "mcptt bench".
func Command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use: "bench [SCENARIO... | all]", Short: "Measure the services' delays, CPU and memory under load", Args: cobra.ArbitraryArgs,
		Long: "Start \"mcptt up\" as another process, or use the system at --servers, and load it with real clients.\n\n" +
			"Without a scenario, one member talks to a large group, and the services' CPU for each delivered packet is compared\n" +
			"with that of a bare UDP send loop; that fails if a frame is lost. A scenario fails unless it meets all its targets.\n",
	}
	for _, s := range scenarios() {
		cmd.Long += fmt.Sprintf("\n  %-16s %s", s.name, s.about)
	}
	o.flags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		chosen, unknown := choose(names)
		if err := errors.Join(unknown, o.check(cmd.Flags(), len(names) > 0)); err != nil {
			return err
		}
		if len(chosen) == 0 {
			chosen = []scenario{{name: "quick", teams: quickTeams, run: quick}}
		}
		if o.WriteFleet != "" {
			return writeFleet(o, chosen, cmd.OutOrStdout())
		}
		return measure(cmd.Context(), o, chosen, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	cmd.AddCommand(isolatedCommand(), &cobra.Command{Use: "worker", Hidden: true, RunE: func(cmd *cobra.Command, _ []string) error {
		return crowd.Serve(cmd.Context(), os.Stdin, os.Stdout)
	}})
	return cmd
}

func writeFleet(o options, chosen []scenario, out io.Writer) error {
	var teams []target.Team
	for _, s := range chosen {
		teams = append(teams, s.teams(o)...)
	}
	fleet := target.Fleet(teams, o.Domain, o.Encrypt)
	if err := fleet.Write(o.WriteFleet); err != nil {
		return fmt.Errorf("--write-fleet: %w", err)
	}
	fmt.Fprintf(out, "Wrote %d groups and %d users to %s.\n", len(fleet.Groups), len(fleet.Users), o.WriteFleet)
	return nil
}

// report is what -o json writes.
type report struct {
	Version   string           `json:"version"`
	Machine   string           `json:"machine"`
	Target    string           `json:"target"`
	Encrypted bool             `json:"encrypted"`
	Scale     float64          `json:"scale"`
	Results   []figures.Result `json:"results"`
}

func measure(ctx context.Context, o options, chosen []scenario, out, progress io.Writer) error {
	all := report{Version: ops.Version(), Target: o.describe(), Encrypted: o.Encrypt, Scale: o.Scale}
	all.Machine = fmt.Sprintf("%s/%s, %d CPUs, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	fmt.Fprintf(progress, "measuring %s from %s\n", all.Target, all.Machine)
	var failed []string
	for i := 0; i < len(chosen) && ctx.Err() == nil; i++ {
		r := perform(ctx, o, chosen[i], progress)
		if all.Results = append(all.Results, r.Result); !r.Passed() {
			failed = append(failed, r.Scenario)
		}
		if o.Output == "table" && r.summary != "" {
			fmt.Fprint(out, r.summary)
		} else if o.Output == "table" {
			if err := r.WriteTable(out); err != nil {
				return err
			}
		}
	}
	if o.Output == "json" {
		encoder := json.NewEncoder(out)
		if encoder.SetIndent("", "  "); encoder.Encode(all) != nil {
			return errors.New("the report could not be written")
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("not every target was measured and met: %s", strings.Join(failed, ", "))
	}
	return ctx.Err()
}

func perform(ctx context.Context, o options, s scenario, progress io.Writer) *run {
	r := &run{options: o, Result: figures.Result{Scenario: s.name}, progress: progress, began: time.Now()}
	if err := s.run(ctx, r); err != nil {
		r.Error = err.Error()
	}
	if o.Scale != 1 {
		r.Note("sizes are scaled by %g, and the targets are meant for the full ones", o.Scale)
	}
	return r
}
