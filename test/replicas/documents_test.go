package replicas

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/test/rig"
)

func TestChangesWhileAReplicaIsDeadHoldAfterTheTakeover(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, time.Minute)
	ben, cleo := s.signOn("ben", "tcp", 1), s.signOn("cleo", "tcp", 1)
	call := ben.Call(rig.Crew, cleo)
	s.awaitCheckpoint(0, func(*statepb.Floor) bool { return true })
	s.roam("ann", 0)
	// A frozen replica, unlike one that has been killed, is missed only after the change has gone round.
	freeze(t, s.Controlling[s.Owner(t)])
	freeze(t, s.Participating[0])

	fleet := rig.Fleet("ann", "ben", "cleo")
	fleet.Users[0].Disabled, fleet.Groups[0].Disabled = true, true
	changed := rig.Documents(t, fleet)
	for _, name := range []string{"users/1.xml", "groups/1.xml"} {
		rig.Must(t, os.Rename(filepath.Join(changed, name), filepath.Join(s.Documents, name)))
	}
	s.Participating[1].Logs.Await(t, "msg", "user signed off", "user", rig.ID("ann"))
	for _, d := range call {
		d.Serve("BYE")
	}
}
