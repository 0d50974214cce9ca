package ims

import (
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func TestCSKsThroughKamailio(t *testing.T) {
	t.Parallel()
	f := fleet("ann", "ben", "cleo")
	f.Groups[0].Members[0].Emergency, f.Users[0].Rights.EmergencyGroupCall = true, true
	s, access := behindKamailio(t, f)
	keyed := func(c *client.Config) { c.KMS = s.Addresses.KMS }
	ann, ben, cleo := access.SignOn(t, "ann", keyed), access.SignOn(t, "ben", keyed), access.SignOn(t, "cleo")
	_, err := ann.Call(rig.Context(t), rig.Crew, client.CallOptions{Plain: true})
	rig.Must(t, err)
	calling, called := rig.Connected(t, ann), rig.Connected(t, ben)
	rig.Equal(t, "the caller", called.Caller(), ann.User())
	rig.Equal(t, "the caller, for a client without a CSK", rig.Connected(t, cleo).Caller(), ann.User())
	rig.Turn(t, called, 1, ann, cleo)
	rig.Must(t, calling.WatchParticipants(rig.Context(t)))
	rig.Equal(t, "participants", len(rig.Next[client.Participants](t, ann).List), 3)

	// Within a dialog the core asserts no identity.
	rig.Must(t, calling.Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency}))
	rig.Equal(t, "the priority", rig.Next[client.PriorityChanged](t, ben).Priority, client.Emergency)

	const id = "sip:incident@mc.example"
	rig.Must(t, ann.CreateRegroup(rig.Context(t), client.Regroup{ID: id, Preconfigured: template, Users: []string{ann.User(), ben.User()}}))
	rig.Equal(t, "the regroup", rig.Next[client.RegroupCreated](t, ben).ID, id)
	rig.Equal(t, "failed checks", s.Metric(t, "mcptt_xml_failures_total"), 0)
}
