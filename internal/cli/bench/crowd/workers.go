package crowd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"net/rpc"
	"os/exec"
	"runtime"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// Workers is members in other processes, in order.
type Workers struct {
	// share is how many members each process has, but for the last.
	share     int
	processes []*exec.Cmd
	clients   []*rpc.Client
}

// share returns how many members a process has open files for, in whole teams. Each has three, and more while one call follows another.
func share() int {
	const spare, each, most = 256, 4, 4000
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // it fails only for bad arguments
	return max(1, (int(min(limit.Cur, spare+each*most))-spare)/each/TeamSize) * TeamSize
}

// Hire starts enough processes for so many members, and at least one.
func Hire(ctx context.Context, members int, log io.Writer) (*Workers, error) {
	w := &Workers{share: share()}
	for range max(1, (members+w.share-1)/w.share) {
		if err := w.start(ctx, log); err != nil {
			w.Close()
			return nil, fmt.Errorf("start a worker: %w", err)
		}
	}
	return w, nil
}

func (w *Workers) start(ctx context.Context, log io.Writer) error {
	cmd, err := command.Self(context.WithoutCancel(ctx), "bench", "worker") // after an interrupt it still signs its members off
	if err != nil {
		return err
	}
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Setpgid: true}
	in, noInput := cmd.StdinPipe()
	out, noOutput := cmd.StdoutPipe()
	if err := errors.Join(noInput, noOutput); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	w.processes, w.clients = append(w.processes, cmd), append(w.clients, rpc.NewClient(pipes{out, in}))
	return nil
}

// Close ends the processes without a word to the server.
func (w *Workers) Close() {
	for _, cmd := range w.processes {
		_, _ = cmd.Process.Kill(), cmd.Wait() // it reports the kill
	}
}

// ask calls a method of every worker at once.
func ask[Reply, Args any](ctx context.Context, w *Workers, method string, args func(worker int) Args) ([]Reply, error) {
	replies := make([]Reply, len(w.clients))
	all, ctx := errgroup.WithContext(ctx)
	for n, c := range w.clients {
		all.Go(func() error {
			select {
			case call := <-c.Go("Worker."+method, args(n), &replies[n], nil).Done:
				return call.Error
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	}
	if err := all.Wait(); err != nil {
		return nil, err
	}
	return replies, nil
}

func tell[Args any](ctx context.Context, w *Workers, method string, args func(worker int) Args) error {
	_, err := ask[bool](ctx, w, method, args)
	return err
}

func same[Args any](args Args) func(int) Args { return func(int) Args { return args } }

func part[T any](all []T, worker, size int) []T {
	return all[min(len(all), worker*size):min(len(all), (worker+1)*size)]
}

// SignOn signs the members on, once.
func (w *Workers) SignOn(ctx context.Context, l Logins) error {
	return tell(ctx, w, "SignOn", func(n int) Logins {
		return Logins{l.Access, part(l.Tokens, n, w.share), l.Due, addressOf(n, l.Access.Servers[0])}
	})
}

// addressOf gives each worker a loopback address of its own, where there are many. Linux has 28,232 ports for one, and a member in a call takes three.
func addressOf(worker int, server string) netip.Addr {
	if at, _ := netip.ParseAddrPort(server); runtime.GOOS == "linux" && at.Addr().Is4() && at.Addr().IsLoopback() {
		return netip.AddrFrom4([4]byte{127, 0, byte(worker), 1})
	}
	return netip.Addr{}
}

// PreEstablish gives each member a pre-established session.
func (w *Workers) PreEstablish(ctx context.Context) error {
	return tell(ctx, w, "PreEstablish", same(true))
}

// Prepare sets up the calls that stand throughout a conversation.
func (w *Workers) Prepare(ctx context.Context, groups []Busy) error {
	return tell(ctx, w, "Prepare", func(n int) []Busy { return part(groups, n, w.share/TeamSize) })
}

// Converse returns when the last turn is over.
func (w *Workers) Converse(ctx context.Context, c Conversation) error {
	return tell(ctx, w, "Converse", func(n int) Conversation {
		return Conversation{part(c.Groups, n, w.share/TeamSize), c.Start, c.Turns}
	})
}

// Expect says when the next call is due, from which Timings.Connect counts.
func (w *Workers) Expect(ctx context.Context, due time.Time) error {
	return tell(ctx, w, "Expect", same(due))
}

// Leave signs the members off, and waits so long for the server.
func (w *Workers) Leave(wait time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), wait+time.Second)
	defer cancel()
	_ = tell(ctx, w, "Leave", same(wait)) // a registration runs out by itself
}

// Await returns the members' tally once it is enough, or after the limit.
func (w *Workers) Await(ctx context.Context, limit time.Duration, enough func(Tally) bool) (sum Tally, err error) {
	Await(ctx, limit, 20*poll, func() bool {
		var tallies []Tally
		tallies, err = ask[Tally](ctx, w, "Tally", same(true))
		sum = Tally{}
		for _, t := range tallies {
			sum = Tally{sum.Connected + t.Connected, sum.Ended + t.Ended, sum.Heard + t.Heard}
		}
		return err != nil || enough(sum)
	})
	return sum, errors.Join(err, ctx.Err())
}

// Tally returns the members' tally.
func (w *Workers) Tally(ctx context.Context) (Tally, error) {
	return w.Await(ctx, 0, func(Tally) bool { return true })
}

// Timings returns the delays that the members have seen since it was last called.
func (w *Workers) Timings(ctx context.Context) (*Timings, error) {
	each, err := ask[Timings](ctx, w, "Timings", same(true))
	sum := new(Timings)
	for n := range each {
		sum.Take(&each[n])
	}
	return sum, err
}

// Addresses returns where the members who are in a call receive speech.
func (w *Workers) Addresses(ctx context.Context) ([]netip.AddrPort, error) {
	each, err := ask[[]netip.AddrPort](ctx, w, "Addresses", same(true))
	return slices.Concat(each...), err
}

// Loop runs a bare loop in a worker without members, and returns the seconds of CPU that it took.
func (w *Workers) Loop(ctx context.Context, l Loop) (float64, error) {
	cpu, err := ask[float64](ctx, w, "Loop", same(l))
	if err != nil {
		return 0, fmt.Errorf("the bare loop: %w", err)
	}
	return cpu[0], nil
}

// CPU returns the seconds that the processes have used, or NaN.
func (w *Workers) CPU() (seconds float64) {
	for _, cmd := range w.processes {
		seconds += target.ProcessCPU(cmd.Process.Pid)
	}
	return seconds
}

// Yield gives the processes the lowest priority. They stand for handsets, which would not take the servers' CPU.
func (w *Workers) Yield() (err error) {
	for _, cmd := range w.processes {
		err = errors.Join(err, syscall.Setpriority(syscall.PRIO_PGRP, cmd.Process.Pid, 19))
	}
	return err
}

// Hold stops the processes during work. Packets then wait in their sockets, and a sender on this machine does not pay for waking them.
func (w *Workers) Hold(work func() error) error {
	signal := func(s syscall.Signal) (err error) {
		for _, cmd := range w.processes {
			err = errors.Join(err, cmd.Process.Signal(s))
		}
		return err
	}
	err := signal(syscall.SIGSTOP)
	if err == nil {
		err = work()
	}
	return errors.Join(err, signal(syscall.SIGCONT))
}
