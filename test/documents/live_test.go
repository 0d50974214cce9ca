package documents

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestChangesReachEveryReplicaWithoutNATS(t *testing.T) {
	t.Parallel()
	fleet := rig.Fleet("ann", "ben", "cleo", "dev", "eva")
	c := rig.StartCluster(t, fleet, testkit.Redis(t), 2, 1, "--failover-time", "10s")
	ann, ben, cleo, dev, eva := c.At(0).SignOn(t, "ann"), c.At(1).SignOn(t, "ben"), c.At(0).SignOn(t, "cleo"), c.At(1).SignOn(t, "dev"), c.At(1).SignOn(t, "eva")
	calls := rig.Connect(t, ann, ben, cleo, dev, eva)
	c.Bus.Cut()

	rig.Must(t, os.WriteFile(filepath.Join(c.Documents, crewFile), text(t, fleet, crewFile)[:300], 0o600))
	c.GMSAdapter.Logs.Await(t, "msg", "problem in a document", "file", crewFile)
	rig.Turn(t, calls[0], 1, ben, cleo, dev, eva)

	save(t, c.Documents, crewFile, text(t, rig.Fleet("ann", "ben", "eva"), crewFile))
	expectRemoved(t, cleo)
	expectRemoved(t, dev)
	rig.Turn(t, calls[0], 2, ben, eva)

	fleet.Users[4].Disabled = true
	save(t, c.Documents, "users/5.xml", text(t, fleet, "users/5.xml"))
	rig.Next[client.Ended](t, eva)
	rig.Next[client.Offline](t, eva)
	rig.Turn(t, calls[0], 3, ben)

	fleet.Groups[0].Disabled = true
	save(t, c.Documents, crewFile, text(t, fleet, crewFile))
	rig.Next[client.Ended](t, ann)
	rig.Next[client.Ended](t, ben)
	expectWarning(t, ann, rig.Crew, 115)
}

func TestConfigMapSwapTakesEffect(t *testing.T) {
	t.Parallel()
	dir, fleet := t.TempDir(), rig.Fleet("ann", "ben", "cleo")
	at := func(name string) string { return filepath.Join(dir, name) }
	rig.Must(t, errors.Join(fleet.Write(at("..1")), os.Symlink("..1", at("..data")), os.Symlink("..data/groups", at("groups")), os.Symlink("..data/users", at("users"))))
	s := rig.Start(t, fleet, "--documents", dir)
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo")
	calls := rig.Connect(t, ann, ben, cleo)

	fleet.Groups[0].Members = fleet.Groups[0].Members[:2]
	fleet.Groups[0].Members[1].ReceiveOnly = true
	rig.Must(t, errors.Join(fleet.Write(at("..2")), os.Symlink("..2", at("..data_tmp")), os.Rename(at("..data_tmp"), at("..data")), os.RemoveAll(at("..1"))))
	expectRemoved(t, cleo)
	rig.Turn(t, calls[0], 1, ben)
	if err := calls[1].Press(rig.Context(t)); err == nil {
		t.Error("a member who has become receive-only got the floor")
	}

	rig.Must(t, os.Remove(at("groups")))
	expectRemoved(t, ann)
	expectWarning(t, ann, rig.Crew, 113)
}

func TestReplicasServeHandsetsAfterADeath(t *testing.T) {
	t.Parallel()
	fleet := protected("ann")
	data, dir := t.TempDir(), rig.Documents(t, protected("ann", "ben"))
	p := rig.Serve(t, "mcptt", "up", "--data", data, "--documents", dir, "--replicas", "2", "--redis", testkit.Redis(t), "--failover-time", "10s")
	p.AwaitReady(t)
	addresses := up.ReadAddresses(data)
	issuer, err := token.LoadIssuer(data)
	rig.Must(t, err)
	access := rig.Access{Servers: addresses.Servers(), Issuer: issuer}
	expectReplicasReplaceTheKey(t, addresses, access, dir, fleet)

	shown, err := exec.CommandContext(rig.Context(t), rig.Binary(t, "mcptt"), "client", "profile", "ann", "--data", data).CombinedOutput()
	if err != nil || !strings.Contains(string(shown), rig.Crew+" (prearranged, 1 members)") {
		t.Errorf("mcptt client profile: %v\n%s", err, shown)
	}
	ann := access.SignOn(t, "ann", rig.OverTCP, func(c *client.Config) { c.XCAPRoot = root(addresses.HTTP) })
	rig.Next[client.ProfileChanged](t, ann)
	for _, name := range []string{"gms-adapter-1", "participating-1"} {
		pid := rig.PID(t, data, name)
		rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
	}
	rig.Next[client.Online](t, ann)
	rig.Eventually(t, func() error {
		if n := rig.Metric(t, addresses.Replicas[len(addresses.Replicas)-1].HTTP, "mcptt_document_subscriptions"); n != 1 {
			return fmt.Errorf("the other replica has %v subscriptions", n)
		}
		return nil
	})
	fleet.Groups[0].DisplayName = "Renamed"
	save(t, dir, crewFile, text(t, fleet, crewFile))
	if got := rig.Next[client.ProfileChanged](t, ann).Profile.Groups; len(got) != 1 || got[0].DisplayName != "Renamed" {
		t.Errorf("got %+v", got)
	}
	if res := get(t, root(addresses.HTTP)+crewPath, "", ""); res.status != http.StatusUnauthorized {
		t.Errorf("without a token: %d", res.status)
	}
}
