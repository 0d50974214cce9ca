package commands

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

const module = "github.com/mcptt/mcptt"

func TestGoInstallGivesAWorkingBinary(t *testing.T) {
	t.Parallel()
	out, err := exec.Command(testkit.Program(t, "git"), "rev-parse", "--show-toplevel", "HEAD").Output()
	if err != nil {
		testkit.Missing(t, "this is not a git checkout")
	}
	repository, commit, _ := strings.Cut(strings.TrimSpace(string(out)), "\n")
	cache, bin := strings.TrimSpace(succeed(t, exec.Command("go", "env", "GOMODCACHE"))), t.TempDir()

	// The usual module cache serves as the proxy of a new one, so it stays as it is and no network is needed.
	// With -trimpath the build cache works although the new one's path differs each time.
	install := exec.CommandContext(t.Context(), "go", "install", "-trimpath", "-modcacherw", module+"/cmd/mcptt@"+commit)
	install.Dir = t.TempDir()
	install.Env = append(os.Environ(), "GOBIN="+bin, "GOMODCACHE="+t.TempDir(), "GOPROXY=file://"+cache+"/cache/download",
		"GOSUMDB=off", "GOPRIVATE="+module, "GONOPROXY="+module, "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	if out, err := install.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}

	f := folder{filepath.Join(bin, "mcptt"), t.TempDir()}
	rig.Must(t, contains(succeed(t, f.command("--version")), commit[:12]))
	rig.Must(t, contains(succeed(t, f.command("demo")), "Every listener got every frame"))
	s := f.up(t)
	if status, text := rig.Get(t, s.http, "/readyz"); status != http.StatusOK {
		t.Errorf("/readyz: %d %s", status, text)
	}
	s.talk(t)
	s.Terminate(t)
}
