package temporary

import (
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func (c crowd) reach(want client.Priority) {
	for _, p := range c {
		p.t.Helper()
		for p.call.Priority() != want {
			rig.Next[client.PriorityChanged](p.t, p.Member)
		}
	}
}

func (f *fleet) urgent(name string) *fleet {
	f.user(name).Rights = fleetxml.Rights{EmergencyGroupCall: true, CancelGroupEmergency: true, ImminentPerilCall: true, CancelImminentPeril: true}
	return f
}

func TestUpgradeAndCancellationFromBehindANonControllingFunction_10_1_1_5_6(t *testing.T) {
	s := newFleet().urgent("nia").start(t)
	dora, nia, ned, sam := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam")
	dora.calls(incident, client.CallOptions{}, nia, ned, sam)
	everybody := crowd{dora, nia, ned, sam}
	rig.Refused(t, ned.call.Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency}), 403, 0)
	for i, priority := range []client.Priority{client.Emergency, client.ImminentPeril} {
		sam.press()
		rig.Must(t, nia.call.Upgrade(rig.Context(t), client.CallOptions{Priority: priority, RequestFloor: true}))
		everybody.reach(priority)
		rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, sam.Member).Cause, 4)
		rig.Next[client.FloorGranted](t, nia.Member)
		everybody.hears(nia, byte(i))
		nia.call.Release()
		rig.Refused(t, ned.call.CancelPriority(rig.Context(t)), 403, 0)
		rig.Must(t, nia.call.CancelPriority(rig.Context(t)))
		everybody.reach(client.Normal)
		rig.AwaitFloor(t, false, everybody.but(nil)...)
	}
	everybody.takeTurns()
	everybody.stayed()
}

func TestEmergencyReachesMergedCallsChatMembersAndLatecomers_10_1_2_5_1_7(t *testing.T) {
	f := newFleet().urgent("dora")
	f.group(south).Chat = true
	s := f.start(t)
	dora, nia, ned, sam := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam")
	nia.calls(north, client.CallOptions{RequestFloor: true}, ned)
	dora.calls(incident, client.CallOptions{Priority: client.Emergency, RequestFloor: true}, sam)
	rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, nia.Member).Cause, 4)
	noor := s.person("noor")
	connected(noor)
	everybody := crowd{dora, nia, ned, noor, sam}
	everybody.reach(client.Emergency)
	dora.press()
	everybody.hears(dora, 'd')
	rig.Must(t, dora.call.CancelPriority(rig.Context(t)))
	everybody.reach(client.Normal)
}

func TestEmergencyCallToAConstituentRaisesTheWholeCall_10_1_1_5_3(t *testing.T) {
	s := newFleet().urgent("ned").start(t)
	dora, nia, ned, sam := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam")
	dora.calls(incident, client.CallOptions{}, nia, ned, sam)
	ned.hangUp()
	sam.press()
	ned.calls(north, client.CallOptions{Priority: client.Emergency, RequestFloor: true})
	everybody := crowd{dora, nia, ned, sam}
	everybody.reach(client.Emergency)
	ned.press()
	everybody.hears(ned, 'n')
	rig.Must(t, ned.call.CancelPriority(rig.Context(t)))
	everybody.reach(client.Normal)
}

func TestGroupInEmergencyIsLeftOutOfAnOrdinaryCall_10_1_1_5_2_3(t *testing.T) {
	s := newFleet().urgent("nia").start(t)
	dora, nia, ned, sam := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam")
	nia.calls(north, client.CallOptions{Priority: client.Emergency}, ned)
	dora.calls(incident, client.CallOptions{}, sam)
	s.Logs.Await(t, "msg", "a constituent group has refused", "constituent", north, "warning", "166")
	crowd{nia, ned}.takeTurns()
	crowd{dora, sam}.takeTurns()
	rig.Equal(t, "the priority", ned.call.Priority(), client.Emergency)

	t.Log("it is brought in once the emergency is over")
	rig.Must(t, nia.call.CancelPriority(rig.Context(t)))
	merged(nia, ned)
}

func TestUserWhomOnlyAPartnerListsIsToldOfAnEmergency_12_1_3(t *testing.T) {
	v := newFleet().urgent("dora").withVendorsGroup(t)
	ncf, dora, ned := v.functions, v.person("dora"), v.handset("ned")
	go func() { _, _ = dora.Call(t.Context(), incident, client.CallOptions{}) }() // Connected follows
	ncf.Answer()
	ned.Reply(ned.Expect("INVITE"), 486)
	connected(dora)
	subscribe := ncf.Serve("SUBSCRIBE")
	list := `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="` + theirGroup + `" version="1"><users><user entity="` + theirUser + `"/><user entity="` + rig.ID("ned") + `"/></users></conference-info>`
	ncf.Do(ncf.Request("NOTIFY", subscribe.Contact(), theirGroup).With("Call-ID", subscribe.Header("Call-ID")).With("To", subscribe.Header("From")).
		With("Event", "conference").With("Subscription-State", "active").WithBody(handset.Part{Type: "application/conference-info+xml", Text: list}), 200)
	dora.watch()
	dora.sees("dora ned wes")
	rig.Must(t, dora.call.Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency}))
	rig.Equal(t, "emergency-ind", ned.Serve("MESSAGE").Info("emergency-ind"), "true")
}
