package commands

import (
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// replica is a process of "mcptt up --replicas".
type replica struct {
	up.Replica
	pid int
}

func (f folder) replicas(t *testing.T) map[string]replica {
	t.Helper()
	data, replicas := filepath.Join(f.dir, "mcptt-data"), map[string]replica{}
	for _, r := range up.ReadAddresses(data).Replicas {
		pid := rig.PID(t, data, r.Name)
		replicas[r.Name] = replica{r, pid}
	}
	return replicas
}

func (r replica) awaitEnd(t *testing.T) {
	t.Helper()
	rig.Eventually(t, func() error {
		conn, err := net.Dial("tcp", r.HTTP)
		if err == nil {
			conn.Close()
			return fmt.Errorf("%s still listens", r.Name)
		}
		return nil
	})
}

func TestReplicasNeedRedis(t *testing.T) {
	t.Parallel()
	fail(t, newFolder(t).command("up", "--replicas", "2"), "--replicas", "needs --redis")
}

func TestACallSurvivesKillingReplicasByTheirPidFiles(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	s := f.up(t, "--replicas", "2", "--redis", testkit.Redis(t))
	replicas := f.replicas(t)
	if len(replicas) != 8 || replicas["participating-1"].SIP != s.Servers[0] {
		t.Fatalf("SIP is at %s, and the replicas are %+v", s.Servers[0], replicas)
	}
	s.Servers = append(s.Servers, replicas["participating-2"].SIP)
	ann, _ := s.talk(t)
	call, cleo := rig.Connected(t, ann), s.SignOn(t, "cleo")
	_, err := cleo.Call(rig.Context(t), north, client.CallOptions{})
	rig.Must(t, err)
	owner := "controlling-1"
	if rig.Metric(t, replicas[owner].HTTP, "mcptt_calls") == 0 {
		owner = "controlling-2"
	}
	killed := []string{owner, "gms-adapter-1", "participating-1"}
	for i, name := range killed {
		rig.Must(t, syscall.Kill(replicas[name].pid, syscall.SIGKILL))
		replicas[name].awaitEnd(t)
		rig.HeardAgain(t, call, byte(i), cleo)
	}
	rig.Eventually(t, func() error {
		if status, text := rig.Get(t, s.http, "/readyz"); status != http.StatusOK {
			return fmt.Errorf("/readyz: %d %s", status, text)
		}
		return nil
	})
	for _, name := range killed {
		if now := f.replicas(t)[name]; now != replicas[name] || syscall.Kill(now.pid, 0) == nil {
			t.Errorf("%s has not stayed dead", name)
		}
	}

	s.Terminate(t)
	if reason := rig.Next[client.Ended](t, cleo).Reason; reason != "released by the server: shutdown" {
		t.Errorf("cleo got %q", reason)
	}
	for _, r := range replicas {
		r.awaitEnd(t)
	}
	if left, err := filepath.Glob(filepath.Join(f.dir, "mcptt-data", "run", "*.pid")); err != nil || len(left) > 0 {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestReplicasEndWithAKilledParent(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		testkit.Missing(t, "only Linux signals a process when its parent dies")
	}
	f := newFolder(t)
	s := f.up(t, "--replicas", "1", "--redis", testkit.Redis(t))
	replicas := f.replicas(t)
	s.Kill()
	for _, name := range []string{"participating-1", "controlling-1", "non-controlling-1", "gms-adapter-1"} {
		if replicas[name].pid == 0 {
			t.Fatalf("%s did not run", name)
		}
		replicas[name].awaitEnd(t)
	}
}

func TestKilledSystemResumesItsCalls(t *testing.T) {
	t.Parallel()
	f, sip := newFolder(t), rig.Loopback(t)+":15060"
	s := f.up(t, "--sip", sip)
	ann, ben := s.talk(t)
	// A change that is acknowledged is stored, and the call's checkpoints were on their way before it.
	rig.Must(t, ann.Affiliate(rig.Context(t), north, "sip:command@mc.example"))
	s.Kill()
	f.up(t, "--sip", sip)
	rig.HeardAgain(t, rig.Connected(t, ann), 'b', ben)
}
