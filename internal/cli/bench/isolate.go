package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/bench/baseline"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// lossy runs in a new network namespace. It has 2% of all UDP packets dropped as they arrive, and then runs its arguments.
const lossy = `PATH=$PATH:/usr/sbin:/sbin && ip link set lo up && nft 'add table inet bench
add chain inet bench arrival { type filter hook input priority 0; }
add rule inet bench arrival meta l4proto udp counter
add rule inet bench arrival meta l4proto udp numgen random mod 100 < 2 counter drop' && exec "$@"`

// isolate runs the soak, services and all, in a network namespace of its own.
func (r *run) isolate(ctx context.Context) error {
	self, err := command.Self(ctx, "bench", "isolated")
	if err != nil {
		return err
	}
	job, err := json.Marshal(r.options)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "unshare", append([]string{"--map-root-user", "--net", "sh", "-c", lossy, "sh"}, self.Args...)...)
	cmd.Env, cmd.Stdin, cmd.Stderr = self.Env, bytes.NewReader(job), r.progress
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	out, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("the soak needs Linux, unshare, ip, nft and the right to make a namespace: %w", err)
	}
	return json.Unmarshal(out, &r.Result)
}

func isolatedCommand() *cobra.Command {
	return &cobra.Command{Use: "isolated", Hidden: true, RunE: func(cmd *cobra.Command, _ []string) error {
		r := &run{progress: cmd.ErrOrStderr(), began: time.Now()}
		if err := json.NewDecoder(cmd.InOrStdin()).Decode(&r.options); err != nil {
			return err
		}
		r.Scenario, r.Isolated = "soak", true
		if err := soakIsolated(cmd.Context(), r); err != nil {
			r.Error = err.Error()
		}
		return json.NewEncoder(cmd.OutOrStdout()).Encode(r.Result)
	}}
}

func soakIsolated(ctx context.Context, r *run) error {
	if r.Redis != "" {
		const port = "16379" // every port is free here
		redis, err := baseline.Start("redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "")
		if err != nil {
			return errors.Join(errors.New("--redis cannot be reached from the soak's namespace, so it starts a Redis there"), err)
		}
		defer redis.Stop()
		r.Redis = "redis://127.0.0.1:" + port
	}
	return soak(ctx, r)
}

var counters = regexp.MustCompile(`counter packets (\d+)`)

// droppedShare returns the percentage of UDP packets that the kernel says it has dropped, or NaN.
func (r *run) droppedShare(ctx context.Context) float64 {
	if !r.Isolated {
		return math.NaN()
	}
	rules, _ := exec.CommandContext(ctx, "nft", "list", "table", "inet", "bench").Output() // there are no counters then
	found := counters.FindAllStringSubmatch(string(rules), -1)
	if len(found) != 2 {
		return math.NaN()
	}
	all, _ := strconv.ParseFloat(found[0][1], 64) // these are digits
	dropped, _ := strconv.ParseFloat(found[1][1], 64)
	return 100 * dropped / all
}
