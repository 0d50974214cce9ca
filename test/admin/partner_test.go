package admin

import (
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/mcptt/mcptt/client"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestRemoveRegroupFreesOurGroupsFromAPartners(t *testing.T) {
	const storm = "sip:storm@far.example"
	ip := rig.Loopback(t)
	s := start(t, "--partners", rig.Partners(t, rig.Partner{Domain: "far.example", Aid: "ordinary", IP: ip}))
	members, far := s.signOn("ann", "ben"), handset.DialFrom(t, "tcp", ip, s.NonControlling.Addr().String())
	request := &pb.RemoveRegroupRequest{RegroupId: storm}
	refused(s.api, s.RemoveRegroup, request, codes.NotFound)
	far.Do(far.Message("sip:non-controlling@mc.example", "sip:controlling@far.example", handset.Info(handset.URI("mcptt-calling-user-id", "sip:xena@far.example")),
		handset.Regroup("create", storm, "sip:spare@far.example", []string{crew}, nil)), 200)
	rig.Next[client.RegroupCreated](t, members[0])
	do(s.api, s.RemoveRegroup, request)
	rig.Next[client.RegroupRemoved](t, members[0])
	_, err := members[0].Call(rig.Context(t), crew, client.CallOptions{})
	rig.Must(t, err)
}
