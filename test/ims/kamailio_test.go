package ims

import (
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// behindKamailio starts a system, and Kamailio with the example's configuration. The access leads to Kamailio.
func behindKamailio(t *testing.T, f fleetxml.Fleet, args ...string) (*rig.System, rig.Access) {
	t.Helper()
	const port = "15062"
	program, ip := testkit.Program(t, "/usr/sbin/kamailio"), rig.Loopback(t)
	s := rig.Start(t, f, append(args, "--ims-core", ip+":"+port)...)
	serverIP, serverPort, err := net.SplitHostPort(s.Addresses.SIP)
	rig.Must(t, err)
	cmd := exec.Command(program, "-DD", "-E", "-f", "../../examples/kamailio/kamailio.cfg", "-Y", t.TempDir(),
		"-A", "CORE_IP="+ip, "-A", "CORE_PORT="+port, "-A", `SERVER_IP="`+serverIP+`"`, "-A", "SERVER_PORT="+serverPort)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	kamailio := rig.Run(t, cmd)
	t.Cleanup(func() {
		if log := kamailio.Logs.String(); strings.Contains(log, "ERROR") {
			t.Error("Kamailio has logged an error")
		}
		s.Close()                                           // it ends its calls through Kamailio
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // its workers too; it may have ended already
	})
	s.AwaitMetric(t, "mcptt_ims_core_up", 1)
	return s, rig.Access{Servers: []string{ip + ":" + port}, Issuer: s.Issuer}
}

func TestGroupCallThroughKamailio(t *testing.T) {
	t.Parallel()
	s, access := behindKamailio(t, fleet("ann", "ben", "cleo"))
	ann, ben, cleo := access.SignOn(t, "ann"), access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo") // cleo needs no core
	calls := rig.Connect(t, ann, ben, cleo)
	rig.Equal(t, "the caller", calls[1].Caller(), ann.User())
	rig.Turn(t, calls[0], 1, ben, cleo)
	rig.Turn(t, calls[1], 2, ann, cleo)

	rig.Must(t, calls[0].WatchParticipants(rig.Context(t)))
	rig.Equal(t, "participants", len(rig.Next[client.Participants](t, ann).List), 3)
	rig.Must(t, ben.Close(rig.Context(t)))
	rig.Equal(t, "participants after one has left", len(rig.Next[client.Participants](t, ann).List), 2)
	s.AwaitMetric(t, "mcptt_clients", 2)
	rig.HangUp(t, calls[2], ann)
}

func TestServicesThroughKamailio(t *testing.T) {
	t.Parallel()
	_, access := behindKamailio(t, fleet("ann", "ben"))
	ann, ben := access.SignOn(t, "ann"), access.SignOn(t, "ben", rig.AnsweringManually)
	talk := func(t *testing.T, place func() (*client.Call, error)) *client.Call {
		placed := make(chan error, 1)
		go func() {
			_, err := place()
			placed <- err
		}()
		rig.Must(t, rig.Next[client.Ringing](t, ben).Call.Answer(rig.Context(t)))
		rig.Must(t, <-placed)
		calling, called := rig.Connected(t, ann), rig.Connected(t, ben)
		rig.Turn(t, called, 1, ann)
		rig.HangUp(t, calling, ann, ben)
		return calling
	}
	private := func() (*client.Call, error) { return ann.CallUser(rig.Context(t), ben.User(), client.CallOptions{}) }

	t.Run("private call", func(t *testing.T) { rig.Equal(t, "the peer", talk(t, private).Peer(), ben.User()) })
	t.Run("REFER calls", func(t *testing.T) {
		session, err := ann.PreEstablish(rig.Context(t), client.SessionOptions{})
		rig.Must(t, err)
		group := talk(t, func() (*client.Call, error) { return ann.Call(rig.Context(t), rig.Crew, client.CallOptions{}) })
		rig.Equal(t, "the session's speech address", talk(t, private).SpeechAddr(), group.SpeechAddr())
		rig.Must(t, session.Release(rig.Context(t)))
	})
	t.Run("affiliation", func(t *testing.T) {
		rig.Must(t, ben.Affiliate(rig.Context(t), rig.Crew, spare))
		rig.Equal(t, "affiliated", slices.Contains(ben.Affiliations(), spare), true)
	})
	t.Run("regroup", func(t *testing.T) {
		const id = "sip:incident@mc.example"
		rig.Must(t, ann.CreateRegroup(rig.Context(t), client.Regroup{ID: id, Preconfigured: template, Users: []string{ann.User(), ben.User()}}))
		rig.Equal(t, "the regroup", rig.Next[client.RegroupCreated](t, ben).ID, id)
	})
}

func TestRefreshThroughKamailioDisturbsNoCall_7_3_2(t *testing.T) {
	t.Parallel()
	s, access := behindKamailio(t, fleet("ann", "ben"), "--max-expires", "6")
	ann, ben := access.SignOn(t, "ann"), access.SignOn(t, "ben")
	calls := rig.Connect(t, ann, ben)
	count := func(method string) float64 { return s.Metric(t, "mcptt_sip_received_total", `kind="`+method+`"`) }
	before := count("SUBSCRIBE") // the last step of a refresh
	rig.Eventually(t, func() error {
		if count("REGISTER") < 4 || count("SUBSCRIBE") < before+2 {
			return fmt.Errorf("only %v REGISTER requests have come", count("REGISTER"))
		}
		return nil
	})
	rig.Turn(t, calls[0], 1, ben)
	rig.Turn(t, calls[1], 2, ann)
	for _, m := range []*rig.Member{ann, ben} {
		rig.Equal(t, "disturbances", len(rig.Taken[client.Ended](m))+len(rig.Taken[client.Connected](m))+len(rig.Taken[client.Offline](m)), 0)
	}
}

func TestIdentityCountsOnlyFromKamailio(t *testing.T) {
	t.Parallel()
	s, access := behindKamailio(t, fleet("ann", "ben"))
	ann := access.SignOn(t, "ann")
	coreIP, _, _ := strings.Cut(access.Servers[0], ":")
	asAnn := func(a *handset.Agent) subscriber {
		u := subscriber{a.Handset(ann.User(), "")}
		u.Identity = ann.User()
		return u
	}
	for _, from := range [][2]string{{"udp", "127.0.0.1"}, {"udp", coreIP}, {"tcp", coreIP}} {
		u := asAnn(handset.DialFrom(t, from[0], from[1], s.Addresses.SIP))
		begins(t, fmt.Sprint("from ", from), u.Do(u.asserted(u.Invite(rig.Crew, handset.NewMedia(t))), 404).Warning(), "141 ")
		u.Do(u.thirdParty("0"), 200) // it is taken for a client's own, and signs nobody off
	}

	stranger := asAnn(handset.Dial(t, "udp", access.Servers[0]))
	stranger.Do(stranger.settings(), 403)

	ben := access.Handset(t, "udp", "ben").SignOn()
	media := handset.NewMedia(t)
	dialog := ben.Establish(ben.Send(stranger.asserted(ben.Invite(rig.Crew, media))), media)
	rig.Equal(t, "the caller", rig.Connected(t, ann).Caller(), ben.User)
	dialog.Hangup()

	// The example lets anybody register an identity, but not inherit its user. It is ben's, since ann's client would sign on again and take hers back.
	stranger.Identity = ben.Identity
	stranger.Do(stranger.Register().WithBody(), 200)
	begins(t, "without a token", stranger.Do(stranger.settings(), 404).Warning(), "141 ")
}
