package commands

import (
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

// talk has ann heard by ben in the example fleet, and leaves them in the call.
func (s *system) talk(t *testing.T) (ann, ben *rig.Member) {
	t.Helper()
	ann, ben = s.SignOn(t, "ann"), s.SignOn(t, "ben", rig.OverTCP)
	call, err := ann.Call(rig.Context(t), north, client.CallOptions{})
	rig.Must(t, err)
	rig.Turn(t, call, 'a', ben)
	return ann, ben
}

func TestDemoSucceedsAndLeavesTheFolderEmpty(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	rig.Must(t, contains(succeed(t, f.command("demo")), "ann     speaks", "is denied", "ben     speaks", "Every listener got every frame"))
	if left, err := os.ReadDir(f.dir); err != nil || len(left) > 0 {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestTwoSystemsWithoutFlagsRunSideBySide(t *testing.T) {
	t.Parallel()
	one, two := newFolder(t).upWithDefaults(t), newFolder(t).upWithDefaults(t)
	if one.Servers[0] == two.Servers[0] || one.grpc == two.grpc || one.http == two.http {
		t.Fatalf("they share an address: %+v, %+v", one, two)
	}
	for _, s := range []*system{one, two} {
		for _, path := range []string{"/readyz", "/healthz"} {
			if status, text := rig.Get(t, s.http, path); status != http.StatusOK {
				t.Errorf("%s: %d %s", path, status, text)
			}
		}
		s.talk(t)
		if calls := rig.Metric(t, s.http, "mcptt_calls"); calls != 1 {
			t.Errorf("/metrics has %v calls", calls)
		}
	}
}

func TestDataFolderIsPrivateAndHasOneUser(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	s := f.up(t)
	var names []string
	rig.Must(t, filepath.Walk(filepath.Join(f.dir, "mcptt-data"), func(path string, info fs.FileInfo, err error) error {
		if names = append(names, filepath.Base(path)); err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
	for _, name := range []string{"signing-key.pem", "admin-token", "store.db"} {
		if !slices.Contains(names, name) {
			t.Errorf("%s is not among %v", name, names)
		}
	}
	fail(t, f.command("up", "--sip", rig.FreePort, "--grpc", rig.FreePort, "--http", rig.FreePort), "--data", "store.db", "another")
	s.talk(t)
}

func TestSIGTERMEndsCallsWithBYE(t *testing.T) {
	t.Parallel()
	s := newFolder(t).up(t)
	ann, ben := s.talk(t)
	s.Terminate(t)
	for _, m := range []*rig.Member{ann, ben} {
		if reason := rig.Next[client.Ended](t, m).Reason; reason != "released by the server: shutdown" {
			t.Errorf("%s got %q", m.User(), reason)
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		file, text string
		args, want []string
	}{
		"unknown key":    {"c.yaml", "domain: mc.example\nring-tme: 5s\n", []string{"--config", "c.yaml"}, []string{"c.yaml", "ring-tme"}},
		"one media port": {"unused", "", []string{"--media-ports", "20000"}, []string{"--media-ports", "at least two"}},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t)
			rig.Must(t, os.WriteFile(filepath.Join(f.dir, c.file), []byte(c.text), 0o600))
			fail(t, f.command(append([]string{"up", "--sip", rig.FreePort, "--grpc", rig.FreePort, "--http", rig.FreePort}, c.args...)...), c.want...)
		})
	}
}

func TestBadDocumentIsReportedWithNameAndLine(t *testing.T) {
	t.Parallel()
	documents := rig.Documents(t, rig.Fleet("ann", "ben"))
	rig.Must(t, os.WriteFile(filepath.Join(documents, "bad.xml"), []byte("<group>\n<list-service>\n</group>\n"), 0o600))
	s := newFolder(t).up(t, "--documents", documents)
	s.Logs.AwaitText(t, `file=bad.xml line=3 cause="element <list-service> closed by </group>"`)
	rig.Connect(t, s.SignOn(t, "ann"), s.SignOn(t, "ben"))
}

func TestKilledSystemComesBackKnowingItsClients(t *testing.T) {
	t.Parallel()
	const command = "sip:command@mc.example" // to which nobody is affiliated implicitly
	f, sip := newFolder(t), rig.Loopback(t)+":15060"
	s := f.up(t, "--sip", sip)
	ann, dev, dispatch := s.SignOn(t, "ann"), s.SignOn(t, "dev", rig.AnsweringManually), s.SignOn(t, "dispatch")
	for _, m := range []*rig.Member{ann, dev, dispatch} {
		rig.Must(t, m.Affiliate(rig.Context(t), command))
	}
	s.Kill()
	s = f.up(t, "--sip", sip)

	call, err := ann.Call(rig.Context(t), command, client.CallOptions{})
	rig.Must(t, err)
	rig.Must(t, rig.Next[client.Ringing](t, dev).Call.Answer(rig.Context(t)))
	rig.Turn(t, call, 'a', dev, dispatch)
	if rung := rig.Taken[client.Ringing](dispatch); len(rung) > 0 {
		t.Error("the setting to answer automatically was lost")
	}
	rig.Must(t, ann.Affiliate(rig.Context(t), command, north)) // this needs a NOTIFY in the old subscription
	for _, method := range []string{"REGISTER", "SUBSCRIBE"} {
		if n := rig.Metric(t, s.http, "mcptt_sip_received_total", `kind="`+method+`"`); n != 0 {
			t.Errorf("the clients sent %v of %s again", n, method)
		}
	}
}

func TestThreeBinariesCarryACallOnRedisAndNATS(t *testing.T) {
	t.Parallel()
	s := rig.StartServices(t, rig.Fleet("ann", "ben", "cleo"))
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.OverTCP), s.Access.SignOn(t, "cleo")
	calls := rig.Connect(t, ann, ben, cleo)
	rig.Turn(t, calls[0], 'a', ben, cleo)
	rig.Turn(t, calls[1], 'b', ann, cleo)
	s.Controlling.Terminate(t)
	for _, m := range []*rig.Member{ann, ben, cleo} {
		rig.Next[client.Ended](t, m)
		rig.Must(t, m.Close(rig.Context(t)))
	}
	s.Participating.Terminate(t)
	s.GMSAdapter.Terminate(t)
}

func TestParticipatingRefusesToStartWithoutAnIssuer(t *testing.T) {
	t.Parallel()
	own := rig.Loopback(t) // where nothing listens
	fail(t, exec.Command(rig.Binary(t, "mcptt-participating"), "--http", rig.FreePort, "--sip", rig.FreePort, "--network", rig.FreePort,
		"--nats", "nats://"+own+":14222", "--redis", "redis://"+own+":16379", "--gms-adapter", own+":15052"), "--oidc-issuer is needed")
}

func TestShortBenchLosesNothing(t *testing.T) {
	t.Parallel()
	out := succeed(t, newFolder(t).command("bench", "--listeners", "10", "--duration", "1s"))
	rig.Must(t, contains(out, "all services          500      0", "bare UDP loop         500      0"))
}
