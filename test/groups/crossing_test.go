package groups

import (
	"testing"

	"github.com/mcptt/mcptt/test/rig"
)

func TestACallWaitsForABusyMemberWhoIsCallingIn(t *testing.T) {
	s := crewOf("ann", "ben").start(t)
	ann, ben := s.handset("ann"), s.handset("ben")
	caller := ann.Call(crew)[0]
	ben.Reply(ben.Expect("INVITE"), 486)
	ben.Expect("ACK")
	joiner := ben.Call(crew)[0]
	rig.Warns(t, joiner.OK, "123")
	caller.Media.Press().Reach(joiner.Media)
}

func TestACallEndsIfItsBusyMemberDoesNotCallIn(t *testing.T) {
	s := crewOf("ann", "ben").start(t)
	ann, ben := s.handset("ann"), s.handset("ben")
	caller := ann.Call(crew)[0]
	ben.Reply(ben.Expect("INVITE"), 486)
	caller.Serve("BYE")
}
