package emergency

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestCommandsRaiseAStateThatOutlivesAKill(t *testing.T) {
	t.Parallel()
	fleet, data := withAliases(), t.TempDir()
	chat := addGroup(&fleet, "chat")
	fleet.Groups[1].Chat, fleet.Users[3].Rights.CancelGroupEmergency = true, false
	address, documents := rig.Loopback(t)+":15060", rig.Documents(t, fleet)
	rig.Must(t, os.WriteFile(filepath.Join(data, "said.awb"), append([]byte(client.FileHeader), rig.Frames('a', 1)[0]...), 0o600))
	up := func() *rig.Process {
		p := rig.Serve(t, "mcptt", "up", "--data", data, "--documents", documents, "--sip", address, "--grpc", rig.FreePort)
		p.AwaitReady(t)
		return p
	}
	begin := func(line string) *rig.Process {
		cmd := exec.Command(rig.Binary(t, "mcptt"), append(strings.Fields("client "+line), "--data", data, "--server", address, "--domain", "mc.example")...)
		cmd.Dir, cmd.Env = data, append(os.Environ(), "GORACE=atexit_sleep_ms=0")
		return rig.Run(t, cmd)
	}
	run := func(line string, code int, texts ...string) {
		p := begin(line)
		rig.Equal(t, "the exit code of "+line, p.Wait(t), code)
		p.Logs.AwaitText(t, texts...)
	}
	run("talk ann crew --alert", 1, "--alert needs --emergency")
	run("alert ann crew --position 91,0", 1, "a latitude from -90 to 90")
	first := up()
	ben := begin("listen ben --chat chat")
	ben.Logs.AwaitText(t, chat+": in the call")
	run("talk ann crew --emergency --alert --position 45,-90 --alias chief --queue --input said.awb", 0, "active aliases: "+chief, "you have the floor")
	ben.Logs.AwaitText(t, "the priority is emergency, set by "+rig.ID("ann"), "emergency alert from "+rig.ID("ann")+" of Fire & <Rescue> at 45.0000", "in the call of "+rig.ID("ann")+" as "+chief)
	run("talk ann chat --chat --imminent-peril --input said.awb", 0)
	ben.Logs.AwaitText(t, chat+": the priority is imminent peril")
	ben.Terminate(t)

	first.Kill()
	up()
	cleo := begin("listen cleo")
	cleo.Logs.AwaitText(t, "emergency alert from "+rig.ID("ann"))
	run("cancel dev crew", 1, "allow-cancel-group-emergency")
	run("talk ben crew --broadcast --input said.awb", 0)
	cleo.Logs.AwaitText(t, "the priority is emergency", "in the broadcast of")
	run("cancel ben crew", 0, "no emergency")
	run("alert ben crew --cancel --of ann", 0)
	run("alert dev crew", 0, "your alert was received")
	cleo.Logs.AwaitText(t, "the priority is normal", "the alert of "+rig.ID("ann")+" is cancelled by "+rig.ID("ben"), "emergency alert from "+rig.ID("dev"))
}

func TestStateOutlivesAFailoverAndAnEmptyStore(t *testing.T) {
	t.Parallel()
	fleet, redis := withAliases(), testkit.StartRedis(t, testkit.RedisPlain)
	cluster := rig.StartCluster(t, fleet, redis.URL, 1, 2)
	ann, ben, here := cluster.Access.SignOn(t, "ann"), cluster.Access.SignOn(t, "ben"), &client.Position{Latitude: 51.5, Longitude: -0.12}
	rig.Must(t, ann.ActivateAliases(rig.Context(t), chief))
	first := rig.Call(t, ann, crew, client.CallOptions{Priority: client.Emergency, Alert: true, Position: here})
	told(t, client.Emergency, "ann", ann, ben)
	rig.Turn(t, first, 'a', ben)
	arrives := func(name string) (m *rig.Member) {
		m = cluster.Access.SignOn(t, name)
		told(t, client.Emergency, "ann", m)
		alerted(t, m, "ann", here)
		rig.Next[client.Connected](t, m)
		return m
	}

	t.Log("the call's owner is killed")
	owner := cluster.Owner(t)
	cluster.Controlling[owner].Kill()
	early := cluster.Access.SignOn(t, "cleo") // before the other replica knows
	alerted(t, early, "ann", here)
	rig.Must(t, early.Close(rig.Context(t)))
	cluster.Controlling[1-owner].Logs.Await(t, "msg", "call adopted")
	cleo := arrives("cleo")

	t.Log("Redis comes back empty, and a replica that has only the store to go by takes over")
	redis.Restart()
	cluster.StartControlling(t, owner)
	rig.Eventually(t, func() error {
		if n := rig.Metric(t, cluster.Controlling[owner].Address(t, "http"), "mcptt_emergency_groups"); n != 1 {
			return fmt.Errorf("the new replica knows of %v emergencies", n)
		}
		return nil
	})
	cluster.Controlling[1-owner].Terminate(t)
	cluster.Controlling[owner].Logs.Await(t, "msg", "call adopted")
	dev := arrives("dev")
	leftOut(t, cleo.ActivateAliases(rig.Context(t), chief), chief, false)
	rig.Must(t, first.CancelPriority(rig.Context(t)))
	told(t, client.Normal, "ann", ann, ben, cleo, dev)
	rig.Turn(t, first, 'b', ben, cleo, dev)
}
