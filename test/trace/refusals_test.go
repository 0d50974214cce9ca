package trace

import (
	"testing"

	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestACallRefusedOnAPreEstablishedSessionIsExplained(t *testing.T) {
	s := start(t, fleet())
	id := s.begin(&pb.StartTraceRequest{UserId: ann})
	session := s.Access.Handset(t, "udp", "ann").SignOn().PreEstablish()
	session.Do(session.Refer(handset.Entry(south, nil, handset.Info("<session-type>prearranged</session-type>"))), 200)
	session.Take(handset.Disconnect)
	s.stop(id)
	e := s.read(id).shows("controlling>participating 403", "participating>ann Disconnect").GetExplanation()
	rig.Equal(t, "the warning", e.GetRefusal().GetWarning(), 116)
	rig.Holds(t, e.GetDecidedBy(), "group document")
}

func TestAnInvitationThatIsGivenUpHasItsReason(t *testing.T) {
	s := start(t, fleet())
	id := s.begin(&pb.StartTraceRequest{UserId: ben})
	a, b := s.Access.Handset(t, "udp", "ann").SignOn(), s.Access.Handset(t, "udp", "ben")
	b.Do(b.Register(), 200)
	b.Do(b.Authorise("manual"), 200)
	invite := a.Send(a.Invite(rig.Crew, handset.NewMedia(t)))
	b.Ring()
	b.Do(b.Register().With("Expires", "0"), 200)
	a.Final(invite)
	s.stop(id)
	refused := s.read(id).shows("participating>controlling 480")
	rig.Holds(t, refused.GetExplanation().GetRefusal().String(), "RFC 3261 13.3.1.3", "before the invitation was answered")
	rig.Lacks(t, refused.GetText(), "Warning")
}
