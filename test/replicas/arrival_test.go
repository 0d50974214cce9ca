package replicas

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/test/rig"
)

func TestAMemberWhoSignsOnWhileACallHasNoOwnerIsInvited(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	ann, ben := s.signOn("ann", "tcp", 0), s.signOn("ben", "tcp", 1)
	call := ann.Call(rig.Crew, ben)
	s.awaitCheckpoint(0, func(*statepb.Floor) bool { return true })
	s.Controlling[0].Kill()
	cleo := s.signOn("cleo", "tcp", 1)
	s.StartControlling(t, 0)
	late := cleo.Answer()
	call[0].Media.Press().Reach(call[1].Media, late.Media)
	undisturbed(t, ann, ben)
}
