// Package calls tests calls, the floor and voice by what clients receive.
package calls

import (
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMembersSpeakInTurnAndTheLastIsReleased(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Fleet("ann", "ben", "cleo"))
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.OverTCP), s.Access.SignOn(t, "cleo")
	calls := rig.Connect(t, ann, ben, cleo)
	rig.Turn(t, calls[0], 'a', ben, cleo)
	rig.Turn(t, calls[0], 'b', ben, cleo)

	rig.Must(t, calls[0].Hangup(rig.Context(t)))
	rig.Turn(t, calls[1], 'c', cleo)
	rig.Must(t, calls[1].Hangup(rig.Context(t)))
	if ended := rig.Next[client.Ended](t, cleo); ended.Reason != "released by the server: one participant left" {
		t.Errorf("got %q", ended.Reason)
	}
}
