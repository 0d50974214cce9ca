package rig

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

var binaries struct {
	mu  sync.Mutex
	dir string
}

// Main is for the TestMain of a package that uses Binary.
func Main(m *testing.M) {
	code := m.Run()
	if binaries.dir != "" {
		_ = os.RemoveAll(binaries.dir) // it is in the temporary folder
	}
	os.Exit(code)
}

// Binary returns the path of one of the commands. "make test" builds them once for all packages, into the folder that
// MCPTT_TEST_BINARIES names. Otherwise each is built when first wanted, with the race detector if the test has it.
func Binary(t testing.TB, name string) string {
	t.Helper()
	if dir := os.Getenv("MCPTT_TEST_BINARIES"); dir != "" {
		return filepath.Join(dir, name)
	}
	binaries.mu.Lock()
	defer binaries.mu.Unlock()
	if binaries.dir == "" {
		dir, err := os.MkdirTemp("", "mcptt-bin-")
		Must(t, err)
		binaries.dir = dir
	}
	path := filepath.Join(binaries.dir, name)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	args := []string{"build", "-ldflags=-w", "-o", path}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "github.com/mcptt/mcptt/cmd/"+name)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return path
}

// Process is a server that a test has started.
type Process struct {
	Cmd  *exec.Cmd
	Logs *Log
	done chan struct{}
}

// Serve starts a service binary, or "mcptt up", with a JSON log. It is killed when the test ends.
func Serve(t testing.TB, name string, args ...string) *Process {
	t.Helper()
	return Run(t, exec.Command(Binary(t, name), append(args, "--log-format", "json", "--http", "127.0.0.1:0")...))
}

// Run starts a command whose standard error is its log. It is killed when the test ends.
func Run(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, Logs: NewLog(t, filepath.Base(cmd.Path)), done: make(chan struct{})}
	cmd.Stderr, cmd.WaitDelay = p.Logs, time.Second
	Must(t, cmd.Start())
	go func() {
		defer close(p.done)
		_ = cmd.Wait() // Wait below returns the exit code
	}()
	t.Cleanup(p.Kill)
	return p
}

// Address returns where the process has opened a listener: "sip", "network", "grpc" or "http".
func (p *Process) Address(t testing.TB, listener string) string {
	t.Helper()
	return p.Logs.Await(t, "msg", "listening", "listener", listener)["address"]
}

// AwaitReady waits until /readyz answers 200.
func (p *Process) AwaitReady(t testing.TB) {
	t.Helper()
	address := p.Address(t, "http")
	Eventually(t, func() error {
		if status, text := Get(t, address, "/readyz"); status != http.StatusOK {
			return fmt.Errorf("/readyz: %d %s", status, text)
		}
		return nil
	})
}

// Kill is kill -9, and returns once the process is gone.
func (p *Process) Kill() {
	_ = p.Cmd.Process.Kill() // it may have ended already
	<-p.done
}

// Wait returns the exit code once the process has ended.
func (p *Process) Wait(t testing.TB) int {
	t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		t.Fatal("the process did not end")
	}
	return p.Cmd.ProcessState.ExitCode()
}

// Terminate sends SIGTERM, and fails the test unless the process then exits with 0.
func (p *Process) Terminate(t testing.TB) {
	t.Helper()
	Must(t, p.Cmd.Process.Signal(syscall.SIGTERM))
	if code := p.Wait(t); code != 0 {
		t.Fatalf("exit code %d after SIGTERM", code)
	}
}

// PID returns the process ID of a replica that "mcptt up" runs from the data folder.
func PID(t testing.TB, data, replica string) int {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(data, "run", replica+".pid"))
	Must(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	Must(t, err)
	return pid
}
