package admin

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func lacking(text string, parts ...string) error {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return fmt.Errorf("%q is not in:\n%s", part, text)
		}
	}
	return nil
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	rig.Must(t, lacking(text, parts...))
}

// command starts mcptt with the system's address and data folder in its environment.
func (s system) command(args ...string) (*rig.Process, *rig.Log) {
	cmd, out := exec.Command(rig.Binary(s.t, "mcptt"), args...), rig.NewLog(s.t, "standard output")
	// A program with the race detector would otherwise wait a second before it exits.
	cmd.Stdout, cmd.Env = out, []string{"MCPTT_SERVER=" + s.Addresses.GRPC, "MCPTT_DATA=" + s.data, "GORACE=atexit_sleep_ms=0"}
	return rig.Run(s.t, cmd), out
}

// run returns the output of a command that must succeed, with one space between columns.
func (s system) run(line string, more ...string) string {
	s.t.Helper()
	p, out := s.command(append(strings.Fields(line), more...)...)
	if code := p.Wait(s.t); code != 0 {
		s.t.Fatalf("%s: exit code %d: %s", line, code, p.Logs)
	}
	return strings.Join(strings.FieldsFunc(out.String(), func(r rune) bool { return r == ' ' }), " ")
}

func (s system) fail(line string, texts ...string) {
	s.t.Helper()
	p, _ := s.command(strings.Fields(line)...)
	equal(s.t, 1, p.Wait(s.t))
	contains(s.t, p.Logs.String(), texts...)
}

func (s system) completes(line, text string, want ...string) {
	s.t.Helper()
	equal(s.t, append(want, ":4"), strings.Fields(s.run("__complete "+line, text)))
}

func TestCommandsForUsersAndCalls(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "ben", "cleo")
	contains(t, s.run("user list --search be"), ben+" ben 127.0.0.1:")
	s.run("affiliation add ann spare")
	notified(t, m[0], crew, spare)
	equal(t, "USER GROUP CLIENTS\n"+ann+" "+spare+" 1\n", s.run("affiliation list --group spare"))
	contains(t, s.run("group list"), crew+" 3")
	s.completes("affiliation remove", "", "ann", "ben", "cleo")
	s.completes("affiliation remove ann", "sip:s", spare)
	s.run("affiliation remove " + ann + " " + spare)
	equal(t, "[]\n", s.run("affiliation list --group spare -o json"))

	rig.Must(t, rig.Connect(t, m...)[1].Press(rig.Context(t)))
	rig.Eventually(t, func() error { return differ([]string{ben}, s.callOf(crew, 3).GetTalkerIds()) })
	var calls []struct{ ID, GroupID string }
	rig.Must(t, json.Unmarshal([]byte(s.run("call list -o json")), &calls))
	id := calls[0].ID
	contains(t, s.run("call list"), id+" "+crew+" prearranged normal "+ann+" 3 "+ben)
	contains(t, s.run("call get", id), "Talking "+ben, cleo+" cleo 0")
	s.completes("call release", "", id)
	s.completes("call remove "+id, "c", "cleo")
	viewer := strings.TrimSpace(s.run("admin-token viewer --read-only"))
	contains(t, s.run("call list --data", t.TempDir(), "--token", viewer), id)
	s.fail("call release "+id+" --token "+viewer, "PERMISSION_DENIED", "mcptt:admin:write")
	s.run("call remove", id, "cleo")
	rig.Next[client.Ended](t, m[2])
	s.run("call release", id)
	rig.Next[client.Ended](t, m[0])

	s.fail("call release "+id, "NOT_FOUND")
	s.fail("call release", "usage: mcptt call release ID")
	s.fail("call relase", "unknown command")
	s.fail("call list -o yaml", "table or json")
	s.fail("call list --data "+t.TempDir(), "give --token")
	s.fail("events --kind gossip", "none of admin, call")
}

func TestCommandsForRegroupsAndEmergencies(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "ben", "dan")
	s.fail("regroup create incident --preconfigured template", "either --group or --user")
	s.run("regroup create incident --preconfigured template --group crew south")
	s.run("regroup create incident --preconfigured template --group crew --group south")
	rig.Next[client.RegroupCreated](t, m[2])
	s.fail("regroup create incident --preconfigured template --user ann,dan", "ALREADY_EXISTS", "warning 165", "clause")
	contains(t, s.run("regroup list"), incident+" "+template+" "+admin, crew+","+south)
	contains(t, s.run("regroup get incident -o json"), `"preconfiguredGroupId": "`+template+`"`)
	s.completes("regroup remove", "", "incident")
	s.completes("regroup create x --group", "s", "south")
	s.run("regroup remove incident")
	rig.Next[client.RegroupRemoved](t, m[2])

	_, err := m[0].Call(rig.Context(t), crew, client.CallOptions{Priority: client.Emergency, Alert: true, Position: &client.Position{Latitude: 45, Longitude: 90}})
	rig.Must(t, err)
	contains(t, s.run("emergency list"), crew+" emergency "+ann)
	contains(t, s.run("alert list"), `45.00000,90.00000 Fire \u202e& <Rescue>`)
	s.completes("emergency cancel", "", "crew")
	s.run("emergency cancel crew")
	equal(t, "[]\n", s.run("emergency list -o json"))
	contains(t, s.run("alert list -o json"), `"Fire \u202e& <Rescue>"`)
	s.run("alert cancel crew ann")
	equal(t, ann, rig.Next[client.AlertCancelled](t, m[1]).User)
}

func TestEventsCommandReconnectsAndResumes(t *testing.T) {
	address := rig.Loopback(t) + ":15051"
	s := start(t, "--grpc", address)
	p, out := s.command("events", "--kind", "admin")
	rig.Eventually(t, func() error { return lacking(p.Logs.String(), "watching from") })
	s.mark("one\x1b[2J")
	rig.Eventually(t, func() error {
		return lacking(out.String(), `ReleaseCall target=one\x1b[2J subject=admin outcome=NOT_FOUND`)
	})
	s.mark("two")
	s.Close()
	s = startIn(t, s.data, "--grpc", address)
	s.mark("three")
	rig.Eventually(t, func() error { return lacking(out.String(), "target=two", "target=three") })
	rig.Must(t, p.Cmd.Process.Signal(os.Interrupt))
	equal(t, 0, p.Wait(t))
	equal(t, 3, strings.Count(out.String(), "\n"))
	contains(t, p.Logs.String(), "reconnecting")

	for from, lines := range map[string]int{strings.Fields(out.String())[1]: 2, "oldest": 3} {
		_, again := s.command("events", "-o", "json", "--from", from)
		rig.Eventually(t, func() error { return lacking(again.String(), `"target":"three"`) })
		equal(t, lines, strings.Count(again.String(), `{"event":{`))
	}
}

func TestUpWithReplicasServesTheAPIAfterLosingOne(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	p := rig.Serve(t, "mcptt", "up", "--data", data, "--documents", rig.Documents(t, fleet()), "--replicas", "2", "--redis", testkit.Redis(t), "--sip", rig.FreePort, "--grpc", rig.FreePort)
	t.Cleanup(func() { p.Terminate(t) })
	p.AwaitReady(t)
	issuer, err := token.LoadIssuer(data)
	rig.Must(t, err)
	addresses := up.ReadAddresses(data)
	a, access := dial(t, addresses.GRPC, adminToken(t, data)), rig.Access{Servers: addresses.Servers(), Issuer: issuer}
	do(a, pb.NewDocumentServiceClient(a.conn).GetGroup, &pb.GetGroupRequest{GroupId: crew})
	refused(a.with(""), a.ListCalls, &pb.ListCallsRequest{}, codes.Unauthenticated)
	equal(t, "404/163", verdict(refused(a, a.GetRegroup, &pb.GetRegroupRequest{RegroupId: incident}, codes.NotFound)))
	m := []*rig.Member{access.SignOn(t, "ann"), access.SignOn(t, "ben")}
	rig.Connect(t, m...)
	call := a.callOf(crew, 2)

	text, err := os.ReadFile(filepath.Join(data, "run", call.GetReplica()+".pid"))
	rig.Must(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	rig.Must(t, err)
	rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
	p.Logs.Await(t, "msg", "call adopted")
	adopted := a.watch(&pb.WatchEventsRequest{FromOldest: true}).expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_ADOPTED, CallId: call.GetId()})
	equal(t, adopted.GetReplica(), a.callOf(crew, 2).GetReplica())
	do(a, a.ReleaseCall, &pb.ReleaseCallRequest{CallId: call.GetId()})
	rig.Next[client.Ended](t, m[1])
}
