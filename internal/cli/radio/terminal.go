package radio

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"golang.org/x/term"

	"github.com/mcptt/mcptt/internal/cli/radio/panel"
)

const (
	// These switch the alternate screen, the cursor, wrapping and bracketed paste.
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[?2004h"
	leaveScreen = "\x1b[0m\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l"
)

// terminal is the screen and the keyboard.
type terminal struct {
	in, out *os.File
	colour  bool
	// shown is what is on the screen.
	shown []panel.Row
	// leave puts the terminal back as it was. Any goroutine may call it, after enter.
	leave func()
}

func findTerminal(stdin io.Reader, stdout io.Writer) (*terminal, error) {
	const otherwise = `; in a script or a pipe, use "mcptt client listen" and "mcptt client talk"`
	in, _ := stdin.(*os.File)
	out, _ := stdout.(*os.File)
	if in == nil || out == nil || !term.IsTerminal(int(in.Fd())) || !term.IsTerminal(int(out.Fd())) {
		return nil, errors.New("the radio needs a terminal as its standard input and output" + otherwise)
	}
	if os.Getenv("TERM") == "dumb" {
		return nil, errors.New("the radio needs a terminal that can move its cursor, and TERM is dumb" + otherwise)
	}
	return &terminal{in: in, out: out, colour: os.Getenv("NO_COLOR") == ""}, nil
}

func (t *terminal) enter() error {
	before, err := term.MakeRaw(int(t.in.Fd()))
	if err != nil {
		return fmt.Errorf("terminal: %w", err)
	}
	t.leave = sync.OnceFunc(func() {
		fmt.Fprint(t.out, leaveScreen)
		_ = term.Restore(int(t.in.Fd()), before) // it fails only if the terminal is gone
	})
	fmt.Fprint(t.out, enterScreen)
	return nil
}

// refresh is for a terminal that has changed its size, or that a shell has had while the process was stopped.
func (t *terminal) refresh() {
	_, _ = term.MakeRaw(int(t.in.Fd())) // reading finds out if the terminal is gone
	fmt.Fprint(t.out, enterScreen)
	t.shown = nil
}

// size is the customary one if the terminal does not know its own, as on a serial line.
func (t *terminal) size() (columns, rows int) {
	columns, rows, err := term.GetSize(int(t.out.Fd()))
	if err != nil || columns == 0 || rows == 0 {
		return 80, 24
	}
	return columns, rows
}

// draw writes the rows that have changed.
func (t *terminal) draw(rows []panel.Row) error {
	var out strings.Builder
	for i, row := range rows {
		if i >= len(t.shown) || row != t.shown[i] {
			fmt.Fprintf(&out, "\x1b[%d;1H\x1b[%sm%s\x1b[0m", i+1, t.rendition(row.Style), row.Text)
		}
	}
	if t.shown = rows; out.Len() == 0 {
		return nil
	}
	_, err := t.out.WriteString(out.String())
	return err
}

// rendition returns the parameters of SGR (ECMA-48 8.3.117).
func (t *terminal) rendition(style panel.Style) string {
	colours := map[panel.Style]string{panel.Sending: "30;42", panel.Receiving: "30;46", panel.Waiting: "30;43", panel.Alarm: "1;37;41"}
	switch {
	case style == panel.Plain:
		return "0"
	case style == panel.Strong:
		return "1"
	case style == panel.Bar || !t.colour:
		return "7"
	}
	return colours[style]
}

func (t *terminal) bell() { fmt.Fprint(t.out, "\a") }

// readKeys returns when the terminal is gone.
func (t *terminal) readKeys(pressed func(panel.Event)) {
	var keyboard panel.Keyboard
	for octets := make([]byte, 256); ; {
		n, err := t.in.Read(octets)
		for _, key := range keyboard.Read(octets[:n]) {
			pressed(key)
		}
		if err != nil {
			return
		}
	}
}
