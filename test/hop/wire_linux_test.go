package hop

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func watching(names ...string) fleetxml.Fleet {
	fleet := rig.Fleet(names...)
	for i := range names {
		fleet.Groups[0].Members[i].ConferenceState = true
	}
	return fleet
}

// converse has calls of each kind of signalling, and returns what went over the wire.
func converse(t *testing.T, protect bool) traffic {
	wire := startCapture(t)
	args := []string{"--sip", wire.ip + ":0", "--network", wire.ip + ":0"}
	if protect {
		args = append(args, "--spk", spkFile(t))
	}
	s := rig.Start(t, watching("ann", "ben"), args...)
	var kmsURL string
	if protect {
		kmsURL = s.Addresses.KMS
	}
	ann, ben := s.Access.SignOn(t, "ann", withKMS(kmsURL)), s.Access.SignOn(t, "ben", withKMS(kmsURL), rig.OverTCP)
	_, err := ann.PreEstablish(rig.Context(t), client.SessionOptions{Plain: true})
	rig.Must(t, err)
	_, err = ann.Call(rig.Context(t), rig.Crew, client.CallOptions{Plain: true, Position: &client.Position{Latitude: 52, Longitude: 13}})
	rig.Must(t, err)
	calling, called := rig.Connected(t, ann), rig.Connected(t, ben)
	rig.Equal(t, "the caller", called.Caller(), ann.User())
	rig.Turn(t, calling, 1, ben)
	rig.Turn(t, called, 2, ann)
	rig.Must(t, called.WatchParticipants(rig.Context(t)))
	rig.Equal(t, "the first participant", rig.Next[client.Participants](t, ben).List[0].User, ann.User())
	rig.Must(t, calling.Hangup(rig.Context(t)))
	rig.Must(t, ann.Close(rig.Context(t)))
	rig.Equal(t, "failed checks", s.Metric(t, "mcptt_xml_failures_total")+s.Metric(t, "mcptt_media_unauthentic_total"), 0)
	return wire.sorted(t)
}

func TestOnlyPlainHopsCanBeRead(t *testing.T) {
	t.Parallel()
	rig.Equal(t, "readable without keys", strings.Join(converse(t, false).readable(), " "), `MCPT MCPC mcpttURI mcpttString threebytes ="sip:ann@ ="sip:crew@`)
	seen := converse(t, true)
	rig.Equal(t, "readable with keys", strings.Join(seen.readable(), " "), "")
	if under := seen.nonces(t); under[keys.CSK] != len(seen.control) || len(seen.control) < 10 || len(seen.trunk) < 20 {
		t.Errorf("of %d control packets %v are under a key, and %d trunk packets are sealed", len(seen.control), under, len(seen.trunk))
	}
}

func TestProtectionOutlivesReplicas(t *testing.T) {
	t.Parallel()
	wire, data := startCapture(t), t.TempDir()
	p := rig.Serve(t, "mcptt", "up", "--data", data, "--documents", rig.Documents(t, watching("ann", "ben", "cleo")), "--replicas", "2", "--redis", testkit.Redis(t),
		"--sip", wire.ip+":0", "--network", wire.ip+":0", "--grpc", rig.FreePort, "--spk", spkFile(t))
	t.Cleanup(func() { p.Terminate(t) })
	p.AwaitReady(t)
	issuer, err := token.LoadIssuer(data)
	rig.Must(t, err)
	addresses := up.ReadAddresses(data)
	access := rig.Access{Servers: addresses.Servers(), Issuer: issuer}
	ann, ben := access.SignOn(t, "ann", withKMS(addresses.KMS)), access.SignOn(t, "ben", withKMS(addresses.KMS))
	_, err = ann.Call(rig.Context(t), rig.Crew, client.CallOptions{Plain: true})
	rig.Must(t, err)
	calling, called := rig.Connected(t, ann), rig.Connected(t, ben)
	rig.Turn(t, calling, 1, ben)

	// The other replica has never seen cleo's CSK. It passes on what is within a dialog, and refuses a copy of her signing on.
	cleo, other, media := newKeyed(t, access, addresses.KMS, "cleo"), handset.Dial(t, "udp", access.Servers[1]), handset.NewMedia(t)
	socket := handset.NewCore(t, "udp") // it can be aimed
	socket.Aim(access.Servers[0])
	cleo.Agent = socket.Agent
	message := cleo.keyMessage(time.Now())
	cleo.Do(cleo.carrying(cleo.Register(), message), 200)
	refused(t, other, cleo.carrying(other.Handset(cleo.User, "").Register().With("To", "<"+cleo.User+">").WithBody(cleo.Credentials()), message), "101", "no newer")
	dialog := cleo.Establish(cleo.Send(cleo.seal(cleo.Invite(rig.Crew, media))), media)
	socket.Aim(access.Servers[1])
	info := handset.Info(handset.Boolean("alert-ind-rcvd", "true"))
	refused(t, cleo.Agent, dialog.Request("BYE").WithBody(info), "139", "not signed")
	cleo.Do(cleo.seal(dialog.Request("BYE").WithBody(info)), 200)

	owner := "controlling-1"
	for _, r := range addresses.Replicas {
		if strings.HasPrefix(r.Name, "controlling") && rig.Metric(t, r.HTTP, "mcptt_calls") > 0 {
			owner = r.Name
		}
	}
	for i, name := range []string{"participating-1", owner} {
		pid := rig.PID(t, data, name)
		before := len(wire.sorted(t).control)
		rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
		heardAgain(t, []*client.Call{calling, called}[i], []*rig.Member{ben, ann}[i], byte(2+i))
		if len(wire.sorted(t).control) < before+3 {
			t.Errorf("there was no floor control after the death of %s", name)
		}
	}
	rig.Must(t, calling.WatchParticipants(rig.Context(t)))
	rig.Equal(t, "participants", len(rig.Next[client.Participants](t, ann).List), 2)
	seen := wire.sorted(t)
	rig.Equal(t, "readable", strings.Join(seen.readable(), " "), "")
	rig.Equal(t, "control packets under a CSK", seen.nonces(t)[keys.CSK], len(seen.control))
}

// heardAgain takes the floor and speaks until the listener hears that, and gives the floor back.
func heardAgain(t *testing.T, call *client.Call, listener *rig.Member, mark byte) {
	t.Helper()
	rig.Eventually(t, func() error {
		err := call.Press(rig.Context(t))
		if err == nil {
			err = call.Send(rig.Frames(mark, 1)[0])
		}
		for _, voice := range rig.Taken[client.Voice](listener) {
			if voice.Frame[1] == mark {
				return nil
			}
		}
		return fmt.Errorf("%s hears nothing: %w", listener.User(), err)
	})
	call.Release()
	rig.AwaitFloor(t, false, listener)
}
