package temporary

import (
	"context"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// ownAgain waits until the controlling function has the people's call back.
func (s system) ownAgain(people crowd) {
	s.t.Helper()
	s.Logs.Await(s.t, "msg", "call adopted", "group", north)
	for _, p := range people {
		rig.Equal(s.t, "the temporary group", p.call.TemporaryGroup(), "")
	}
}

func TestMergedCallOutlastsATemporaryCallThatNeverStarts_10_1_1_5_2_3(t *testing.T) {
	f := newFleet()
	f.member(south, "sam").Required = true
	s := f.start(t)
	dora, nia, ned := s.person("dora"), s.person("nia"), s.person("ned")
	sam := s.handset("sam")
	nia.calls(north, client.CallOptions{RequestFloor: true}, ned)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() { _, _ = dora.Call(ctx, incident, client.CallOptions{}) }() // it is given up
	merged(nia, ned)
	sam.Expect("INVITE")
	cancel()
	own := crowd{nia, ned}
	s.ownAgain(own)
	own.reaches(nia, 'n')
	nia.call.Release()
	rig.AwaitFloor(t, false, ned.Member)
	own.takeTurns()
	own.stayed()
}

func TestMergedChatOutlastsTheTemporaryCall_10_1_2_5_1_3(t *testing.T) {
	f := newFleet()
	f.group(north).Chat = true
	s := f.start(t)
	dora, nia, ned := s.person("dora"), s.person("nia"), s.person("ned")
	own := crowd{nia, ned}
	for _, p := range own {
		p.calls(north, client.CallOptions{Chat: true})
	}
	dora.calls(incident, client.CallOptions{Broadcast: true})
	merged(own...)
	dora.hangUp()
	s.ownAgain(own)
	own.takeTurns()
	own.stayed()
	dora.calls(incident, client.CallOptions{})
	merged(own...)
}

func TestJoiningWithAnEmergencyDuringSetUpIsDecidedAfterIt_10_1_1_5_3(t *testing.T) {
	for name, granted := range map[string]bool{"granted": true, "refused": false} {
		t.Run(name, func(t *testing.T) {
			f := newFleet()
			f.user("ned").Rights = fleetxml.Rights{EmergencyGroupCall: true}
			f.member(north, "nia").Required = true
			v := f.withVendor(t)
			nia, ned, far := v.handset("nia"), v.person("ned"), v.controlling()
			invite := far.Send(invitation(far, north, handset.NewMedia(t)))
			ringing := nia.Expect("INVITE")
			connected(ned)
			ned.hangUp()
			ned.calls(north, client.CallOptions{Priority: client.Emergency})
			media := handset.NewMedia(t)
			nia.Accept(ringing, nia.OK(ringing, media), media)
			far.Establish(invite, handset.NewMedia(t))
			asked := far.Expect("INVITE")
			rig.Equal(t, "emergency-ind", asked.Info("emergency-ind"), "true")
			if granted {
				far.Send(far.OK(asked, media))
				rig.Equal(t, "what the others are told", nia.Expect("INVITE").Info("emergency-ind"), "true")
			} else {
				far.Reply(asked, 403)
				crowd{ned}.reach(client.Normal)
			}
		})
	}
}
