// Package commands tests the programs as real processes.
package commands

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const north = "sip:north@mc.example"

// folder is a working folder, empty at first, and the program to run in it.
type folder struct{ program, dir string }

func newFolder(t *testing.T) folder { return folder{rig.Binary(t, "mcptt"), t.TempDir()} }

func (f folder) command(args ...string) *exec.Cmd {
	cmd := exec.Command(f.program, args...)
	cmd.Dir = f.dir
	return cmd
}

// succeed returns the standard output of a command that must exit with 0.
func succeed(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out := rig.NewLog(t, "standard output")
	cmd.Stdout = out
	if code := rig.Run(t, cmd).Wait(t); code != 0 {
		t.Fatalf("exit code %d", code)
	}
	return out.String()
}

// fail requires exit code 1, and an error that has each of the texts.
func fail(t *testing.T, cmd *exec.Cmd, texts ...string) {
	t.Helper()
	p := rig.Run(t, cmd)
	if code := p.Wait(t); code != 1 {
		t.Errorf("exit code %d", code)
	}
	rig.Must(t, contains(p.Logs.String(), texts...))
}

func contains(text string, parts ...string) (err error) {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			err = errors.Join(err, fmt.Errorf("%q is not in:\n%s", part, text))
		}
	}
	return err
}

// system is a running "mcptt up", at the addresses that it printed.
type system struct {
	*rig.Process
	rig.Access
	grpc, http string
}

func (f folder) up(t *testing.T, args ...string) *system {
	t.Helper()
	return f.upWithDefaults(t, append([]string{"--sip", rig.FreePort, "--grpc", rig.FreePort, "--http", rig.FreePort}, args...)...)
}

func (f folder) upWithDefaults(t *testing.T, args ...string) *system {
	t.Helper()
	cmd, greeting := f.command(append([]string{"up"}, args...)...), rig.NewLog(t, "the greeting")
	cmd.Stdout = greeting
	p := rig.Run(t, cmd)
	greeting.AwaitText(t, "mcptt client listen", "mcptt client talk")
	printed := regexp.MustCompile(`(?s)SIP +(127[^\s,]+).*gRPC +(127\S+).*http://(127\S+).*Data +(\S+)`).FindStringSubmatch(greeting.String())
	if printed == nil {
		t.Fatal("no addresses were printed")
	}
	issuer, err := token.LoadIssuer(f.dir + "/" + printed[4])
	rig.Must(t, err)
	return &system{p, rig.Access{Servers: printed[1:2], Issuer: issuer}, printed[2], printed[3]}
}
