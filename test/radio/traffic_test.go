package radio

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/cli/up/traffic"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

// mcptt returns a command for the system with this data folder.
func mcptt(t *testing.T, data string, args ...string) (*exec.Cmd, *rig.Log) {
	cmd, out := exec.Command(rig.Binary(t, "mcptt"), append(args, "--data", data)...), rig.NewLog(t, "standard output")
	cmd.Stdout, cmd.Env = out, append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd, out
}

func succeed(t *testing.T, data string, args ...string) string {
	t.Helper()
	cmd, out := mcptt(t, data, args...)
	rig.Equal(t, fmt.Sprint("the exit code of ", args), rig.Run(t, cmd).Wait(t), 0)
	return out.String()
}

func awaitText(t *testing.T, log *rig.Log, pattern string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if !regexp.MustCompile(pattern).MatchString(log.String()) {
			return fmt.Errorf("%q is not in:\n%s", pattern, log)
		}
		return nil
	})
}

func TestTrafficLeavesRoomForANewcomer(t *testing.T) {
	t.Parallel()
	for _, replicas := range []bool{false, true} {
		t.Run(fmt.Sprint("replicas ", replicas), func(t *testing.T) {
			t.Parallel()
			data, args := testkit.MemoryDir(t), []string{"up", "--traffic", "--sip", rig.FreePort, "--grpc", rig.FreePort, "--http", rig.FreePort}
			if replicas {
				args = append(args, "--replicas", "2", "--redis", testkit.Redis(t))
			}
			cmd, greeting := mcptt(t, data, args...)
			system := rig.Run(t, cmd)
			awaitText(t, greeting, "mcptt radio visitor")
			visitor, ann := open(t, radio(t, silent("visitor", "--data", data)...)), open(t, radio(t, silent("ann", "--data", data, "--encrypt")...))
			cmd, _ = mcptt(t, data, "client", "listen", "ben", "--group", "north")
			ben := rig.Run(t, cmd)
			awaitText(t, ben.Logs, "signed on")
			ann.shows("> 1 north")
			ann.press(" ")
			ann.shows("YOU ARE TALKING to north")
			awaitText(t, ben.Logs, "ann@mc.example has the floor")
			ann.press("q")
			ann.restored()
			succeed(t, data, "client", "talk", "ann", "north")
			visitor.shows("3 harbour", " is talking")
			rig.Holds(t, succeed(t, data, "call", "list"), "east", "west", "harbour")
			system.Terminate(t)
		})
	}
}

func TestTrafficKeepsOffOtherFleets(t *testing.T) {
	t.Parallel()
	for flag, value := range map[string]string{"--documents": t.TempDir(), "--oidc-issuer": "urn:example:other"} {
		_, err := up.StartWith(rig.Context(t), slog.New(slog.DiscardHandler), "--traffic", "--data", t.TempDir(), flag, value)
		rig.Holds(t, fmt.Sprint(err), "--traffic", "leave out", flag[:6])
	}
}

// talking runs the crews at many times their natural pace, and signs the visitor on to hear them.
func talking(t *testing.T) (system *rig.System, data string, visitor *rig.Member, stop func()) {
	fleet := traffic.Fleet()
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: rig.Group("spare"), PreconfiguredOnly: true, Everyone: fleet.Groups[0].Everyone})
	data = testkit.MemoryDir(t)
	system = rig.Start(t, fleet, "--data", data)
	visitor = system.Access.SignOn(t, traffic.Visitor, queueing)
	stop, err := traffic.Start(rig.Context(t), traffic.Config{
		Servers: system.Access.Servers, Beat: 50 * time.Millisecond, Log: system.Log,
		Token: func(user ident.User) (string, error) { return system.Issuer.Issue(user, time.Hour) },
	})
	rig.Must(t, err)
	stop = sync.OnceFunc(stop)
	t.Cleanup(stop)
	return system, data, visitor, stop
}

func TestTrafficHasEveryKindOfScene(t *testing.T) {
	t.Parallel()
	system, data, visitor, stop := talking(t)
	if alert := rig.Next[client.AlertRaised](t, visitor); alert.Position == nil {
		t.Error("the alert has no position")
	}
	rig.Equal(t, "the priority", rig.Next[client.PriorityChanged](t, visitor).Priority, client.Emergency)
	rig.Next[client.AlertCancelled](t, visitor)
	rig.Equal(t, "the priority after a while", rig.Next[client.PriorityChanged](t, visitor).Priority, client.Normal)
	rig.Next[client.Voice](t, visitor)
	cmd, events := mcptt(t, data, "events", "--from", "oldest")
	rig.Run(t, cmd)
	awaitText(t, events, `queued group=sip:east@`)
	awaitText(t, events, `403/116 method=INVITE group=sip:east@`)
	first := system.Logs.Await(t, "msg", "call begins", "group", string(rig.Group("west")))
	rig.Equal(t, "how many of the other two were invited at first", first["invited"], "1")
	awaitText(t, events, `(?s)(joined group=sip:west@[^\n]*`+first["call"]+`.*){3}`)
	stop()
	rig.Equal(t, "signed-on clients", system.Metric(t, "mcptt_clients"), 1)
	rig.Eventually(t, func() error {
		if calls := succeed(t, data, "call", "list"); strings.Contains(calls, "sip:") {
			return errors.New(calls)
		}
		return nil
	})
}

func TestStoppingCancelsTheEmergency(t *testing.T) {
	t.Parallel()
	_, data, visitor, stop := talking(t)
	rig.Next[client.AlertRaised](t, visitor)
	stop()
	rig.Lacks(t, succeed(t, data, "emergency", "list")+succeed(t, data, "alert", "list"), "east")
}

// awaitTalker waits for a new turn in a group's call.
func awaitTalker(t *testing.T, m *rig.Member, group string) *client.Call {
	t.Helper()
	rig.Taken[client.FloorTaken](m)
	for ctx := rig.Context(t); ctx.Err() == nil; {
		if call := rig.Next[client.FloorTaken](t, m).Call; slices.Contains([]string{call.Group(), call.TemporaryGroup()}, string(rig.Group(group))) {
			return call
		}
	}
	t.Fatalf("nobody talks in %s", group)
	return nil
}

func TestTrafficSurvivesAnOperator(t *testing.T) {
	t.Parallel()
	_, data, visitor, _ := talking(t)
	rig.Next[client.AlertRaised](t, visitor)
	call := awaitTalker(t, visitor, "east")
	// The crew's own cancellation may come first, so these may fail.
	for _, what := range []string{"emergency", "alert"} {
		cmd, _ := mcptt(t, data, what, "cancel", "east")
		rig.Run(t, cmd).Wait(t)
	}
	awaitTalker(t, visitor, "east")

	rig.Eventually(t, func() error { // between two calls there is none to release
		listed := regexp.MustCompile(`(?m)^(\S+) +sip:east@`).FindStringSubmatch(succeed(t, data, "call", "list"))
		if listed == nil {
			return errors.New("east has no call")
		}
		cmd, _ := mcptt(t, data, "call", "release", listed[1])
		if p := rig.Run(t, cmd); p.Wait(t) != 0 {
			return errors.New(p.Logs.String())
		}
		return nil
	})
	<-call.Done()
	awaitTalker(t, visitor, "east")

	succeed(t, data, "regroup", "create", "flood", "--preconfigured", "spare", "--group", "east", "--group", "west")
	awaitTalker(t, visitor, "flood")
	succeed(t, data, "regroup", "remove", "flood")
	awaitTalker(t, visitor, "east")
}
