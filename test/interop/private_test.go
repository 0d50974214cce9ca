package interop

import (
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/rig"
)

func TestSIPpCompletesAPrivateCall(t *testing.T) {
	t.Parallel()
	overBoth(t, func(t *testing.T, transport string) {
		fleet := rig.Fleet("ann", "ben")
		fleet.Users[0].Rights = fleetxml.Rights{PrivateCall: true, AutomaticCommencement: true}
		fleet.Users[1].Rights = fleetxml.Rights{PrivateCallParticipation: true}
		s := rig.Start(t, fleet)
		ben := s.Access.SignOn(t, "ben")
		if code := sipp(t, s, "-sf", "private.xml", "-t", transport, "-key", "callee", "ben").Wait(t); code != 0 {
			t.Fatalf("exit code %d", code)
		}
		if taken := rig.Next[client.FloorTaken](t, ben); taken.Talker != "sip:ann@mc.example" || taken.Call.Kind() != client.PrivateCall {
			t.Errorf("%s had the floor in a %v call", taken.Talker, taken.Call.Kind())
		}
		rig.Next[client.Ended](t, ben)
	})
}

func TestSIPpCallsByReferOverAPreEstablishedSession(t *testing.T) {
	t.Parallel()
	overBoth(t, func(t *testing.T, transport string) {
		s := rig.Start(t, rig.Fleet("ann", "ben"))
		ben := s.Access.SignOn(t, "ben")
		if code := sipp(t, s, "-sf", "pre-established.xml", "-t", transport).Wait(t); code != 0 {
			t.Fatalf("exit code %d", code)
		}
		if call := rig.Connected(t, ben); call.Caller() != "sip:ann@mc.example" || call.Group() != rig.Crew {
			t.Errorf("%s called %s", call.Caller(), call.Group())
		}
		rig.Next[client.Ended](t, ben)
		if s.Metric(t, "mcptt_call_control_messages_total") == 0 {
			t.Error("SIPp was sent no Connect")
		}
	})
}
