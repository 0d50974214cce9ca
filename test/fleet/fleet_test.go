// Package fleet runs a system on documents that were made from spreadsheets.
package fleet

import (
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/fleet"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const example = "../../examples/sheets"

func importSheets(t *testing.T, dir string, sheets ...string) {
	t.Helper()
	command := fleet.Command()
	command.SetOut(rig.NewLog(t, "import"))
	command.SetArgs(append([]string{"import", "--documents", dir, "--yes"}, sheets...))
	rig.Must(t, command.ExecuteContext(t.Context()))
}

func TestImportedExampleCarriesACall(t *testing.T) {
	dir, logs := t.TempDir(), rig.NewLog(t, "system")
	importSheets(t, dir, example)

	system, err := up.StartWith(rig.Context(t), slog.New(slog.NewJSONHandler(logs, nil)), "--documents", dir, "--data", t.TempDir())
	rig.Must(t, err)
	t.Cleanup(system.Close)
	access := rig.Access{Servers: []string{system.Addresses.SIP}, Issuer: system.Issuer}

	// Home groups affiliate the first two, and its role the dispatcher.
	cleo, engine, dispatch := access.SignOn(t, "cleo"), access.SignOn(t, "0412"), access.SignOn(t, "dispatch")
	call, err := cleo.Call(rig.Context(t), "sip:south@mc.example", client.CallOptions{})
	rig.Must(t, err)
	rig.Next[client.Connected](t, engine)
	rig.Next[client.Connected](t, dispatch)
	rig.Turn(t, call, 'a', engine, dispatch)

	signOn := func(name string) error {
		c, err := client.SignOn(rig.Context(t), client.Config{Servers: access.Servers, Token: access.Token(t, name)})
		if err == nil {
			c.Close(rig.Context(t))
		}
		return err
	}
	if signOn("dev") == nil || signOn("zoe") == nil {
		t.Fatal("a user whom the sheets disable, or do not list, has signed on")
	}

	recruits := filepath.Join(t.TempDir(), "recruits.csv")
	rig.Must(t, os.WriteFile(recruits, []byte("User;Role;Home group\nzoe;Trainee;north\n"), 0o600))
	importSheets(t, dir, example, recruits)
	rig.Eventually(t, func() error { return signOn("zoe") })
	rig.Turn(t, call, 'b', engine, dispatch)
}

func TestBinaryChecksPreviewsAndRefuses(t *testing.T) {
	dir, invalid := t.TempDir(), filepath.Join(t.TempDir(), "bad.csv")
	rig.Must(t, os.WriteFile(invalid, []byte("user,group\nzoe,north\n"), 0o600))
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"check", example}, 0, "6 users, 5 groups"},
		{[]string{"check", example, invalid}, 1, `bad.csv:2: the member "zoe" has no profile`},
		{[]string{"import", example, "--documents", dir, "--dry-run"}, 0, "Users: 6 added"},
		{[]string{"import", example, "--documents", dir}, 1, "Users: 6 added"}, // nobody answers
		{[]string{"import", example, invalid, "--documents", dir, "--yes"}, 1, "nothing is written"},
	} {
		command := exec.CommandContext(t.Context(), rig.Binary(t, "mcptt"), append([]string{"fleet"}, c.args...)...)
		printed, _ := command.CombinedOutput() // the status is checked below
		rig.Holds(t, string(printed), c.want)
		rig.Equal(t, "the status after "+string(printed), command.ProcessState.ExitCode(), c.status)
		written, err := os.ReadDir(dir)
		rig.Must(t, err)
		rig.Equal(t, "files written", len(written), 0)
	}
}
