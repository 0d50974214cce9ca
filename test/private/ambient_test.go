package private

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func listen(t *testing.T, listener, heard *rig.Member) (listening, listenedTo *client.Call) {
	t.Helper()
	_, err := listener.ListenTo(rig.Context(t), heard.User())
	rig.Must(t, err)
	return rig.Connected(t, listener), rig.Connected(t, heard)
}

func (s system) ambientInvite(h *handset.Handset, how, direction, name string) handset.Message {
	invite := s.invite(h, ambient, name).Adding("<anyExt><ambient-listening-type>" + how + "</ambient-listening-type></anyExt>")
	return talking(invite).Replace("a=sendrecv", "a="+direction).With("Priv-Answer-Mode", "Auto")
}

func TestTheListenedToUserHoldsTheFloorThroughout_11_1_6(t *testing.T) {
	for _, how := range []string{"remote-init", "local-init"} {
		t.Run(how, func(t *testing.T) {
			fleet := entitled()
			fleet.Floor.T1, fleet.Floor.T2, fleet.Private.HangTime = short/4, short/4, short/4
			s := start(t, fleet)
			listener, heard := s.client("ann", rig.AnsweringManually), s.client("ben", rig.AnsweringManually)
			place, peer := listener.ListenTo, heard
			if how == "local-init" {
				place, peer = heard.BeHeardBy, listener
			}
			_, err := place(rig.Context(t), peer.User())
			rig.Must(t, err)
			ear, mouth := rig.Connected(t, listener), rig.Connected(t, heard)
			rig.Equal(t, "the kinds", [2]client.Kind{ear.Kind(), mouth.Kind()}, [2]client.Kind{client.Listening, client.ListenedTo})
			reaches(t, mouth, 1, listener)

			// An ordinary call that begins later runs into T1 and then the hang time.
			c, d := s.client("cleo"), s.client("dan")
			call(t, c, d, client.CallOptions{RequestFloor: true})
			rig.Ends(t, "floor idle", c, d)
			if _, ok := errors.AsType[*client.DeniedError](ear.Press(rig.Context(t))); !ok {
				t.Error("the listener was not denied the floor")
			}
			mouth.Release()
			reaches(t, mouth, 2, listener)
			rig.Equal(t, "the revocations", len(rig.Taken[client.FloorRevoked](heard)), 0)
			rig.Refused(t, ear.Upgrade(rig.Context(t), sos), 403, 0)
			rig.HangUp(t, ear, listener, heard)
			for _, event := range []string{"is asked for", "begins", "ends"} {
				s.Logs.Await(t, "msg", "ambient listening "+event, "listener", listener.User(), "listened_to", heard.User(), "type", how)
			}
			s.AwaitMetric(t, "mcptt_private_calls_total", 1, `type="ambient-listening"`)
			s.settles()
		})
	}
}

func TestAmbientListeningOnTheWire_11_1_6_3_2_1(t *testing.T) {
	const mayRelease = "g.3gpp.mcptt.ambient-listening-call-release"
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	b.Do(b.Authorise("manual"), 200)
	for _, c := range []struct{ how, direction, opposite, alert string }{
		{"remote-init", "recvonly", "sendonly", "<file:///dev/null>"}, {"local-init", "sendonly", "recvonly", ""},
	} {
		out, in := s.connect(a, s.ambientInvite(a, c.how, c.direction, "ben"), b)
		got := rig.Says(t, in.First, "session-type", ambient, "ambient-listening-type", c.how, "mcptt-calling-user-id", a.User)
		rig.Equal(t, "the headers", [3]string{got.Header("Answer-Mode"), got.Header("Priv-Answer-Mode"), got.Header("Alert-Info")}, [3]string{"Auto", "Auto", c.alert})
		rig.Equal(t, "the callee's right to release", strings.Contains(got.Header("Feature-Caps"), mayRelease), c.alert == "")
		rig.Holds(t, got, "a="+c.direction)
		rig.Holds(t, out.OK, "a="+c.opposite, mayRelease)
		in.Media.AwaitFloor(map[string]handset.Subtype{"remote-init": handset.FloorGranted, "local-init": handset.FloorTaken}[c.how])
		out.Hangup()
		in.Serve("BYE")
	}
}

func TestEachKindOfAmbientListeningNeedsItsRight_11_1_6(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].Rights.RemoteAmbientListening, fleet.Users[ben].Rights.LocalAmbientListening = false, false
	s := start(t, fleet)
	a, b := s.handset("ann"), s.handset("ben")
	rig.Warns(t, a.Do(s.ambientInvite(a, "remote-init", "recvonly", "ben"), 403), "154")
	rig.Warns(t, b.Do(s.ambientInvite(b, "local-init", "sendonly", "ann"), 403), "154")
	probe(a, s.ambientInvite(a, "local-init", "sendonly", "ben"), b)
	probe(b, s.ambientInvite(b, "remote-init", "recvonly", "ann"), a)
}

func TestAnotherCallOfTheListenedToUserEndsTheListening_11_1_6(t *testing.T) {
	s := start(t, entitled())
	a, b, c := s.client("ann"), s.client("ben"), s.client("cleo")
	for reason, parties := range map[string][2]*rig.Member{
		"call-request-for-listened-to-client": {c, b}, "call-request-initiated-by-listened-to-client": {b, c},
	} {
		listen(t, a, b)
		out, _ := call(t, parties[0], parties[1], client.CallOptions{})
		rig.Ends(t, reason, a)
		rig.Equal(t, "what has ended for ben", rig.Next[client.Ended](t, b).Call.Kind(), client.ListenedTo)
		s.Logs.Await(t, "msg", "ambient listening ends", "reason", reason)
		rig.HangUp(t, out, b, c)
	}
	_, mouth := listen(t, a, b)
	out, _ := call(t, c, a, client.CallOptions{}) // the listener's own calls do not
	rig.HangUp(t, out, c, a)
	reaches(t, mouth, 1, a)
	_, err := c.Call(rig.Context(t), rig.Crew, client.CallOptions{})
	rig.Must(t, err)
	rig.Ends(t, "call-request-for-listened-to-client", a)
}

func TestAtExpiryTheListenedToUserGetsTheFirstBye_11_1_6(t *testing.T) {
	fleet := entitled()
	fleet.Private.MaxDuration = short
	s := start(t, fleet)
	a, b := s.handset("ann"), s.handset("ben")
	out, in := s.connect(a, s.ambientInvite(a, "remote-init", "recvonly", "ben"), b)
	bye, since := in.Expect("BYE"), time.Now()
	rig.Equal(t, "the body for ben", bye.Body(), "")
	if unread := a.Unread(); time.Since(since) < time.Second && strings.Contains(fmt.Sprint(unread), "BYE sip:") { // it waits two seconds at most
		t.Error("the listener's BYE has not waited")
	}
	in.Reply(bye, 200)
	rig.Says(t, out.Serve("BYE"), "release-reason", "private-call-expiry")
	s.settles()
}

func TestStoppingTheSystemIsAnAdministratorsActionAndNoLogLevelHidesIt_11_1_6(t *testing.T) {
	t.Parallel()
	logs := rig.NewLog(t, "system")
	quiet := slog.New(slog.NewJSONHandler(logs, &slog.HandlerOptions{Level: slog.LevelError}))
	s, err := up.StartWith(rig.Context(t), quiet, "--documents", rig.Documents(t, entitled()), "--data", t.TempDir())
	rig.Must(t, err)
	stop := sync.OnceFunc(s.Close)
	t.Cleanup(stop)
	access := rig.Access{Servers: []string{s.Addresses.SIP}, Issuer: s.Issuer}
	a, b := access.SignOn(t, "ann"), access.SignOn(t, "ben")
	listen(t, a, b)
	stop()
	rig.Ends(t, "administrator-action", a)
	logs.Await(t, "msg", "ambient listening is asked for")
	logs.Await(t, "msg", "ambient listening begins")
	logs.Await(t, "msg", "ambient listening ends", "reason", "administrator-action")
}

func TestAPartyCannotGiveTheServersReasons_11_1_6(t *testing.T) {
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	out, in := s.connect(a, s.ambientInvite(a, "remote-init", "recvonly", "ben"), b)
	in.Do(in.Request("BYE").WithBody(handset.Info("<anyExt><release-reason>administrator-action</release-reason></anyExt>")), 200)
	rig.Equal(t, "the reason", out.Serve("BYE").Info("release-reason"), "")
	s.Logs.Await(t, "msg", "ambient listening ends", "reason", "one participant left")
}

func TestAListenerCannotGiveTheServersReasons_11_1_6(t *testing.T) {
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	out, in := s.connect(a, s.invite(a, ambient, "ben").Adding("<anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt>"), b)
	out.Do(out.Request("BYE").WithBody(handset.Info("<anyExt><release-reason>call-request-for-listened-to-client</release-reason></anyExt>")), 200)
	in.Serve("BYE")
	rig.Equal(t, "the reason on record", s.Logs.Await(t, "msg", "ambient listening ends")["reason"], "one participant left")
}
