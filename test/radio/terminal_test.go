// Package radio tests "mcptt radio" through a pseudo-terminal, and "mcptt up --traffic".
package radio

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unicode"

	"github.com/creack/pty"
	"golang.org/x/term"

	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// terminal is a radio in a pseudo-terminal of 80 by 24. Its standard error is the process's log.
type terminal struct {
	*rig.Process
	t             *testing.T
	master, slave *os.File
	before        term.State

	mu     sync.Mutex
	output []byte
}

// silent keeps a radio away from this machine's sound devices.
func silent(args ...string) []string {
	return append(args, "--microphone", "none", "--speaker", "none")
}

func radio(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.Command(rig.Binary(t, "mcptt"), append([]string{"radio"}, args...)...)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "TERM=xterm", "NO_COLOR=", "GORACE=atexit_sleep_ms=0")
	return cmd
}

func open(t *testing.T, cmd *exec.Cmd) *terminal {
	t.Helper()
	master, slave, err := pty.Open()
	rig.Must(t, err)
	t.Cleanup(func() { slave.Close(); master.Close() })
	rig.Must(t, pty.Setsize(master, &pty.Winsize{Cols: 80, Rows: 24}))
	before, err := term.GetState(int(slave.Fd()))
	rig.Must(t, err)
	cmd.Stdin, cmd.Stdout, cmd.SysProcAttr = slave, slave, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	s := &terminal{Process: rig.Run(t, cmd), t: t, master: master, slave: slave, before: *before}
	go func() { _, _ = io.Copy(s, master) }() // it ends with the terminal
	return s
}

func (s *terminal) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.output = append(s.output, p...)
	return len(p), nil
}

func (s *terminal) raw() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return string(s.output)
}

var (
	drawnRow = regexp.MustCompile(`\x1b\[(\d+);1H\x1b\[[\d;]+m([^\x1b]*)\x1b\[0m`)
	mode     = regexp.MustCompile(`\x1b\[\?(1049|25|7|2004)[hl]|\x1b\[0m|\a`)
)

// screen returns the last text that was drawn in each row.
func (s *terminal) screen() string {
	var rows []string
	for _, match := range drawnRow.FindAllStringSubmatch(s.raw(), -1) {
		number, _ := strconv.Atoi(match[1])
		rows = append(rows, make([]string, max(0, number-len(rows)))...)
		rows[number-1] = match[2]
	}
	return strings.Join(rows, "\n")
}

func (s *terminal) press(keys string) {
	s.t.Helper()
	_, err := s.master.WriteString(keys)
	rig.Must(s.t, err)
}

func (s *terminal) await(text string, present bool) {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		if screen := s.screen(); strings.Contains(screen, text) != present {
			return fmt.Errorf("%q on the screen is not %v:\n%s", text, present, screen)
		}
		return nil
	})
}

func (s *terminal) shows(texts ...string) {
	s.t.Helper()
	for _, text := range texts {
		s.await(text, true)
	}
}

// restored requires a clean exit, the terminal as it was, and no control character that is not the radio's own.
func (s *terminal) restored() {
	s.t.Helper()
	rig.Equal(s.t, "the exit code", s.Wait(s.t), 0)
	after, err := term.GetState(int(s.slave.Fd()))
	rig.Must(s.t, err)
	rig.Equal(s.t, "the terminal's modes", *after, s.before)
	rig.Eventually(s.t, func() error {
		if !strings.HasSuffix(s.raw(), "\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l") {
			return fmt.Errorf("the screen was not given back: %q", s.raw())
		}
		return nil
	})
	if rest := drawnRow.ReplaceAllString(s.raw(), "$2"); strings.ContainsFunc(mode.ReplaceAllString(rest, ""), unicode.IsControl) {
		s.t.Errorf("a stray control character is in %q", rest)
	}
}
