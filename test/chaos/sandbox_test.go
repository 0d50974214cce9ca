// Package chaos runs faults and overload against real processes, each replica in a network
// namespace of its own. "make chaos" and "make overload" run it; without -sandbox only
// the tests that need no root do.
package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/test/rig"
)

var (
	sandbox  = flag.Bool("sandbox", false, "run the tests that need root, in namespaces of their own")
	seed     = flag.Uint64("seed", 0, "picks the order, moments and victims of the faults (default: a fresh one)")
	binaries = flag.String("binaries", "", "set by the run itself, once it is inside its namespaces")
)

const (
	subnet = "10.77.0."
	// hub is the bridge's address, and so that of the clients, Redis and NATS.
	hub = subnet + "1"
)

func TestMain(m *testing.M) {
	flag.Parse()
	var err error
	switch {
	case *binaries != "":
		if err = furnish(); err == nil {
			m.Run()
		}
	case *sandbox:
		err = enter()
	default:
		m.Run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		os.Exit(1)
	}
}

func requirements() error {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		return errors.New("network namespaces need Linux and root")
	}
	var missing []error
	for program, from := range map[string]string{
		"ip": "iproute2", "unshare": "util-linux", "taskset": "util-linux", "mount": "mount", "redis-server": "redis-server", "redis-cli": "redis-tools",
	} {
		if _, err := exec.LookPath(program); err != nil {
			missing = append(missing, fmt.Errorf("%s is not installed (package %s)", program, from))
		}
	}
	return errors.Join(missing...)
}

// enter builds the servers, and runs this program again as the first process of new process,
// mount and network namespaces. When that ends, the kernel removes all that it has made.
func enter() error {
	if err := requirements(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	scratch, err := os.MkdirTemp("", "mcptt-chaos-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }() // it is in the temporary folder
	const cmd = "github.com/mcptt/mcptt/cmd/mcptt-"
	build := exec.CommandContext(ctx, "go", "build", "-race=false", "-o", scratch+"/",
		cmd+"participating", cmd+"controlling", cmd+"non-controlling", cmd+"gms-adapter", "github.com/nats-io/nats-server/v2")
	build.Env = append(os.Environ(), "TMPDIR="+scratch)
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build the servers: %w: %s", err, out)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	inner := exec.CommandContext(ctx, "unshare", append([]string{"--net", "--pid", "--fork", "--kill-child", "--mount-proc", self, "-binaries", scratch}, os.Args[1:]...)...)
	inner.Env, inner.Stdout, inner.Stderr = build.Env, os.Stdout, os.Stderr
	lifeline, err := inner.StdinPipe()
	if err != nil {
		return err
	}
	inner.Cancel = lifeline.Close
	return inner.Run()
}

// furnish makes the bridge. There is no route out.
func furnish() error {
	if os.Getpid() != 1 {
		return errors.New("-binaries is for the run's own use; give -sandbox")
	}
	go func() { // the pipe closes however the outer process ends
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	return errors.Join(
		os.MkdirAll("/run/netns", 0o755),
		run("mount", "-t", "tmpfs", "tmpfs", "/run/netns"), // the names of namespaces stay private
		run("ip", "link", "set", "lo", "up"),
		run("ip", "link", "add", "name", "hub", "address", "02:00:00:00:00:01", "up", "type", "bridge"),
		run("ip", "address", "add", hub+"/24", "dev", "hub"),
	)
}

func run(command ...string) error {
	if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%q: %w: %s", command, err, out)
	}
	return nil
}

func needSandbox(t *testing.T, target string) {
	if *binaries == "" {
		t.Skipf("it needs root: run make %s", target)
	}
}

func built(name string) string { return filepath.Join(*binaries, name) }

// host is a network namespace with a cable to the bridge.
type host struct{ name, ip, cable string }

func newHost(t *testing.T, name string, number int) host {
	h := host{name, fmt.Sprint(subnet, number), fmt.Sprint("cable", number)}
	rig.Must(t, errors.Join(
		run("ip", "netns", "add", name),
		run("ip", "link", "add", "name", h.cable, "master", "hub", "up", "type", "veth", "peer", "name", "eth0", "netns", name),
		run("ip", "-n", name, "address", "add", h.ip+"/24", "dev", "eth0"),
		run("ip", "-n", name, "link", "set", "eth0", "up"),
		run("ip", "-n", name, "link", "set", "lo", "up"),
	))
	t.Cleanup(func() {
		rig.Must(t, errors.Join(run("ip", "link", "delete", h.cable), run("ip", "netns", "delete", name), run("ip", "neighbour", "flush", "dev", "hub")))
	})
	return h
}

// cut takes the host off the bridge. Its link stays up, so packets vanish both ways and nobody is told.
func (h host) cut(t *testing.T) { rig.Must(t, run("ip", "link", "set", h.cable, "nomaster")) }

func (h host) rejoin(t *testing.T) { rig.Must(t, run("ip", "link", "set", h.cable, "master", "hub")) }
