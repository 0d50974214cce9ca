package temporary

import (
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestCallOutlastsTheKillingOfEitherFunctionsReplicaMidTalk(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, newFleet().Fleet, testkit.Redis(t), 1, 1, "--failover-time=2s")
	controlling, nonControlling := c.Controlling[0], c.StartNonControlling(t, 0)
	at := func(name string) *person { return signOn(t, c.Access, name, rig.Queueing) }
	dora, nia, ned, sam := at("dora"), at("nia"), at("ned"), at("sam")
	nia.calls(north, client.CallOptions{RequestFloor: true}, ned)
	dora.calls(incident, client.CallOptions{}, sam)
	everybody := crowd{dora, nia, ned, sam}
	everybody.hears(nia, 'a')
	granted := sam.pressLater()
	sam.queuedAt(1)
	for _, p := range []*person{dora, ned} {
		p.watch()
		p.sees("dora ned nia sam")
	}
	successor := c.StartNonControlling(t, 1)
	c.StartControlling(t, 0, "--replica", "controlling-1")

	nonControlling.Kill()
	everybody.reaches(nia, 'b')
	everybody.stillHears(nia, 'c')
	successor.Logs.Await(t, "msg", "call adopted", "group", north)

	controlling.Kill()
	everybody.reaches(nia, 'd')
	everybody.stillHears(nia, 'e')
	c.Controlling[0].Logs.Await(t, "msg", "call adopted", "group", incident)

	nia.call.Release()
	granted()
	everybody.hears(sam, 'f')
	sue := at("sue")
	connected(sue)
	dora.sees("dora ned nia sam sue")
	ned.sees("dora ned nia sam sue")
	sam.call.Release()
	everybody = append(everybody, sue)
	rig.AwaitFloor(t, false, everybody.but(sam)...)
	everybody.takeTurns()
	everybody.stayed()
	for _, p := range everybody[1:] {
		p.hangUp()
	}
	rig.Next[client.Ended](t, dora.Member)
}
