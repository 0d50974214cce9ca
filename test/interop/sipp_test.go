// Package interop checks the system against programs that others wrote.
package interop

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// overBoth runs a test with each of SIPp's names for UDP and TCP.
func overBoth(t *testing.T, test func(t *testing.T, transport string)) {
	for name, transport := range map[string]string{"UDP": "u1", "TCP": "t1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, transport)
		})
	}
}

// sipp runs one call of a scenario as ann. SIPp binds fixed ports, so it gets an address of its own.
func sipp(t *testing.T, s *rig.System, args ...string) *rig.Process {
	t.Helper()
	ip := rig.Loopback(t)
	cmd := exec.Command(testkit.Program(t, "sipp"), append(args, s.Addresses.SIP, "-m", "1", "-nostdin",
		"-i", ip, "-p", "15060", "-bind_local", "-mi", ip, "-mp", "6000", "-ci", ip, "-cp", "18888",
		"-key", "user", "ann", "-key", "token", s.Access.Token(t, "ann"), "-key", "group", "crew")...)
	cmd.Dir, cmd.Stdout = filepath.Join("..", "..", "examples", "sipp"), rig.NewLog(t, "SIPp's screen")
	return rig.Run(t, cmd)
}

func TestSIPpCompletesACallAsCaller(t *testing.T) {
	t.Parallel()
	overBoth(t, func(t *testing.T, transport string) {
		s := rig.Start(t, rig.Fleet("ann", "ben"))
		ben := s.Access.SignOn(t, "ben")
		if code := sipp(t, s, "-sf", "caller.xml", "-t", transport).Wait(t); code != 0 {
			t.Fatalf("exit code %d", code)
		}
		if talker := rig.Next[client.FloorTaken](t, ben).Talker; talker != "sip:ann@mc.example" {
			t.Errorf("%s had the floor", talker)
		}
		rig.Next[client.Ended](t, ben)
	})
}

func TestSIPpCompletesACallAsCallee(t *testing.T) {
	t.Parallel()
	overBoth(t, func(t *testing.T, transport string) {
		s := rig.Start(t, rig.Fleet("ann", "ben"))
		callee := sipp(t, s, "-sf", "callee.xml", "-oocsf", "answer.xml", "-t", transport)
		rig.Eventually(t, func() error {
			if n := s.Metric(t, "mcptt_sip_sent_total", `kind="2xx"`); n < 2 {
				return fmt.Errorf("%v of REGISTER and PUBLISH have succeeded", n)
			}
			return nil
		})
		call, err := s.Access.SignOn(t, "ben").Call(rig.Context(t), rig.Crew, client.CallOptions{})
		rig.Must(t, err)
		rig.Must(t, call.Hangup(rig.Context(t)))
		if code := callee.Wait(t); code != 0 {
			t.Fatalf("exit code %d", code)
		}
	})
}
