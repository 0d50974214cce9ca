package hop

import (
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestCallEndsWhenItsClientSignsOnWithoutItsCSK(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Fleet("ann", "ben"))
	ann, ben, media := newKeyed(t, s.Access, s.Addresses.KMS, "ann").signOn(), s.Access.SignOn(t, "ben"), handset.NewMedia(t)
	ann.Establish(ann.Send(ann.seal(ann.Invite(rig.Crew, media))), media)
	rig.Connected(t, ben)
	ann.Do(ann.Authorise("automatic"), 200)
	rig.Ends(t, "one participant left", ben)
}
