package calls

import (
	"fmt"
	"maps"
	"os"
	"runtime"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// holdings counts what the process holds, its clients included.
func holdings(t *testing.T, s *rig.System) map[string]int {
	t.Helper()
	files, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		testkit.Missing(t, "there is no /proc/self/fd")
	}
	held := map[string]int{"goroutines": runtime.NumGoroutine(), "files": len(files)}
	families, err := s.Registry.Gather() // not over HTTP, which would take goroutines and sockets
	rig.Must(t, err)
	for _, family := range families {
		switch name := family.GetName(); name {
		case "mcptt_media_ports", "mcptt_media_legs", "mcptt_sip_dialogs", "mcptt_relays", "mcptt_calls", "mcptt_call_participants":
			for _, metric := range family.GetMetric() {
				held[name] += int(metric.GetGauge().GetValue())
			}
		}
	}
	keys, err := s.Store.Keys(t.Context(), "")
	rig.Must(t, err)
	for _, key := range keys {
		fields, err := s.Store.List(t.Context(), key)
		rig.Must(t, err)
		held["stored values"] += len(fields)
	}
	return held
}

// It is not parallel, because it counts for the whole process.
func TestAThousandCallsLeaveNothingBehind(t *testing.T) {
	s := rig.Start(t, crew("ann", "ben"), "--request-rate", "100000")
	m := []*rig.Member{s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.OverTCP)}
	call := func(n int) {
		caller, callee, frames := m[n%2], m[1-n%2], rig.Frames(byte(n), 1)
		call, err := caller.Call(rig.Context(t), rig.Crew, client.CallOptions{RequestFloor: true})
		rig.Must(t, err)
		rig.Say(t, call, frames)
		rig.Hear(t, frames, callee)
		rig.Must(t, call.Hangup(rig.Context(t)))
		for _, member := range m {
			rig.Next[client.Ended](t, member)
			rig.Taken[client.Event](member)
		}
	}
	call(0) // this opens the connections between the services, which stay
	before := holdings(t, s)
	if len(before) != 9 || before["stored values"] == 0 {
		t.Fatalf("not everything is counted: %v", before)
	}
	// The first call may not be quite over, and these are known.
	maps.Copy(before, map[string]int{"mcptt_media_legs": 0, "mcptt_relays": 0, "mcptt_calls": 0, "mcptt_call_participants": 0, "mcptt_sip_dialogs": len(m)})
	for n := range 1000 {
		call(n)
	}
	rig.Eventually(t, func() error {
		after := holdings(t, s)
		for name := range before {
			if after[name] > before[name] {
				return fmt.Errorf("%s grew:\nbefore %v\nafter  %v", name, before, after)
			}
		}
		return nil
	})
}
