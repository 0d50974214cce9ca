package private

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestVoiceGoesBothWaysUnderFloorControl_11_1_1(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben", rig.OverTCP)
	out, in := call(t, a, b, client.CallOptions{RequestFloor: true})
	rig.Equal(t, "the kinds", [2]client.Kind{out.Kind(), in.Kind()}, [2]client.Kind{client.PrivateCall, client.PrivateCall})
	rig.Equal(t, "the parties", [4]string{out.Peer(), in.Peer(), in.Caller(), in.Group()}, [4]string{rig.ID("ben"), rig.ID("ann"), rig.ID("ann"), ""})
	rig.Next[client.FloorGranted](t, a)
	rig.Equal(t, "the talker", rig.Next[client.FloorTaken](t, b).Talker, rig.ID("ann"))
	if _, ok := errors.AsType[*client.DeniedError](in.Press(rig.Context(t))); !ok {
		t.Error("ben was not denied the floor")
	}
	rig.Turn(t, out, 1, b)
	rig.Turn(t, in, 2, a)
	s.AwaitMetric(t, "mcptt_private_calls_total", 1, `type="private"`)
	s.AwaitMetric(t, "mcptt_call_participants", 2)
	rig.HangUp(t, in, a, b)
	s.settles()
}

func TestBothTalkAtOnceWithoutFloorControl_11_1_2_2(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben")
	out, in := call(t, a, b, client.CallOptions{FullDuplex: true})
	rig.Equal(t, "full duplex", out.FullDuplex() && in.FullDuplex(), true)
	for mark := range byte(3) {
		rig.Say(t, out, rig.Frames(mark, 10))
		rig.Say(t, in, rig.Frames(mark+10, 10))
		rig.Hear(t, rig.Frames(mark, 10), b)
		rig.Hear(t, rig.Frames(mark+10, 10), a)
	}
	rig.HangUp(t, out, a, b)

	c := s.handset("cleo")
	outcome := calling(t, a, c.User, client.CallOptions{FullDuplex: true})
	invite := c.Expect("INVITE")
	rig.Equal(t, "a floor control line", strings.Contains(string(invite), "m=application"), false)
	c.Reply(invite, 486)
	fails(t, outcome, 486, 0)
	s.settles()
}

func TestAnswerModesOnTheWire_11_1_1_3_1_1_Step18(t *testing.T) {
	s := start(t, entitled())
	a, automatic, manual := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	manual.Do(manual.Authorise("manual"), 200)
	for _, c := range []struct {
		callee       *handset.Handset
		mode, priv   []string
		want, wanted string
	}{
		{automatic, nil, nil, "Auto", ""},
		{manual, nil, nil, "Manual", ""},
		{automatic, []string{"Manual"}, nil, "Manual", ""},
		{manual, []string{"Auto"}, nil, "Auto", ""},
		{manual, []string{"Manual"}, []string{"Auto"}, "Auto", "Auto"},
		{automatic, nil, []string{"Manual"}, "Auto", ""},
	} {
		invite := a.Invite("", handset.NewMedia(t)).AsPersonal(private, c.callee.User).With("Answer-Mode", c.mode...).With("Priv-Answer-Mode", c.priv...)
		got := rig.Says(t, probe(a, invite, c.callee), "session-type", private, "mcptt-calling-user-id", a.User, "mcptt-request-uri", c.callee.User, "mcptt-calling-group-id", "")
		rig.Equal(t, "the modes", [2]string{got.Header("Answer-Mode"), got.Header("Priv-Answer-Mode")}, [2]string{c.want, c.wanted})
		rig.Holds(t, got.Header("Contact"), "isfocus")
	}
}

func TestTheClientsCommencement_11_1_1_2_1_2_Steps9And10(t *testing.T) {
	s := start(t, entitled())
	a, automatic, manual := s.client("ann"), s.client("ben"), s.client("cleo", rig.AnsweringManually)
	for _, c := range []struct {
		callee *rig.Member
		mode   client.Commencement
		rings  bool
	}{
		{automatic, client.AsSet, false}, {automatic, client.Automatic, false}, {automatic, client.Manual, true},
		{manual, client.AsSet, true}, {manual, client.Automatic, true}, {manual, client.Forced, false},
	} {
		outcome := calling(t, a, c.callee.User(), client.CallOptions{Commencement: c.mode})
		if c.rings {
			rig.Equal(t, "who rings", rig.Next[client.PeerRinging](t, a).Users[0], c.callee.User())
			rig.Must(t, ringing(t, c.callee).Answer(rig.Context(t)))
		}
		out := answered(t, outcome)
		rig.Connected(t, c.callee)
		rig.Equal(t, "further ringing", len(rig.Taken[client.Ringing](c.callee))+len(rig.Taken[client.PeerRinging](a)), 0)
		rig.HangUp(t, out, a, c.callee)
	}
}

func TestDeclineAndTheCallersCancel_11_1_1_4_2(t *testing.T) {
	s := start(t, entitled())
	a, b := s.handset("ann"), s.client("ben", rig.AnsweringManually)
	invite := a.Send(s.invite(a, private, "ben"))
	rig.Holds(t, a.Provisional(invite, 180).Header("P-Asserted-Identity"), handset.Controlling)
	rig.HangUp(t, ringing(t, b), b)
	rig.Warns(t, a.Want(invite, 480), "110")

	invite = a.Send(s.invite(a, private, "ben"))
	a.Provisional(invite, 180)
	a.Do(invite.Cancel(), 200)
	a.Want(invite, 487)
	rig.Ends(t, "gave up", b)
	s.settles()
}

func TestOtherResponsesReachTheCallerWithTheirBodies_11_1_1_4_2(t *testing.T) {
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	for _, status := range []int{403, 404, 410, 415, 486, 488, 603} {
		invite := a.Send(s.invite(a, private, "ben"))
		got := b.Expect("INVITE")
		b.Reply(got, 182)
		a.Provisional(invite, 182)
		b.Send(got.Reply(status, "scripted").WithBody(handset.Info(handset.No(emergencyInd))))
		rig.Says(t, a.Want(invite, status), emergencyInd, "false")
	}
	invite := a.Send(s.invite(a, private, "ben"))
	b.Reply(b.Expect("INVITE"), 407) // the caller would take it to be about its own request
	a.Want(invite, 480)
}

func TestNoAnswer(t *testing.T) {
	s := start(t, entitled(), "--ring-time", short.String())
	a, b, began := s.client("ann"), s.handset("ben"), time.Now()
	outcome := calling(t, a, b.User, client.CallOptions{})
	b.Cancelled(b.Ring())
	fails(t, outcome, 480, 0)
	rig.NotBefore(t, began, short)
	s.settles()
}

func TestHangTimeAndTheDurationLimits_6_3_8_2(t *testing.T) {
	for name, c := range map[string]struct {
		timers  fleetxml.PrivateCalls
		options client.CallOptions
		reason  string
	}{
		"hang time":     {fleetxml.PrivateCalls{HangTime: 2 * short, MaxDuplexDuration: short}, client.CallOptions{}, "floor idle"},
		"floor control": {fleetxml.PrivateCalls{HangTime: short, MaxDuration: 2 * short, MaxDuplexDuration: short}, client.CallOptions{RequestFloor: true}, "maximum duration"},
		"full duplex":   {fleetxml.PrivateCalls{HangTime: short, MaxDuration: short, MaxDuplexDuration: 2 * short}, client.CallOptions{FullDuplex: true}, "maximum duration"},
	} {
		t.Run(name, func(t *testing.T) {
			fleet := entitled()
			fleet.Private = c.timers
			s := start(t, fleet)
			a, b, began := s.client("ann"), s.client("ben"), time.Now()
			call(t, a, b, c.options)
			rig.Ends(t, c.reason, a, b)
			rig.NotBefore(t, began, 2*short)
			s.settles()
		})
	}
}

func TestACallToAFunctionalAlias(t *testing.T) {
	const medic = "sip:medic@mc.example"
	fleet := entitled()
	fleet.Aliases = []fleetxml.Alias{{ID: medic, MaxActivations: 3, Users: []ident.User{rig.User("ann"), rig.User("ben"), rig.User("cleo")}}}
	for i := range fleet.Users {
		fleet.Users[i].Aliases = []string{medic}
	}
	s := start(t, fleet)
	a, b, c := s.client("ann"), s.client("ben", rig.AnsweringManually), s.client("cleo", rig.AnsweringManually)
	fails(t, calling(t, a, medic, client.CallOptions{}), 403, 145)

	rig.Must(t, a.ActivateAliases(rig.Context(t), medic))
	rig.Must(t, b.ActivateAliases(rig.Context(t), medic))
	outcome := calling(t, a, medic, client.CallOptions{Alias: medic})
	in := ringing(t, b)
	rig.Equal(t, "the caller's alias", in.CallerAlias(), medic) // step 19a
	rig.Must(t, in.Answer(rig.Context(t)))
	rig.Equal(t, "the peer", answered(t, outcome).Peer(), b.User())
	rig.HangUp(t, in, a, b)

	rig.Must(t, c.ActivateAliases(rig.Context(t), medic))
	outcome = calling(t, a, medic, client.CallOptions{})
	ringing(t, b)
	rig.Must(t, ringing(t, c).Answer(rig.Context(t)))
	out := answered(t, outcome)
	rig.Equal(t, "the peer", out.Peer(), c.User())
	rig.Ends(t, "", b)
	rig.Turn(t, out, 1, c)
}

func TestAllOfAUsersDevicesRing(t *testing.T) {
	s := start(t, entitled())
	a, desk, radio := s.client("ann"), s.handset("ben"), s.client("ben", rig.AnsweringManually)
	outcome := calling(t, a, desk.User, client.CallOptions{})
	invite := desk.Ring()
	rig.HangUp(t, ringing(t, radio), radio) // declining speaks for all
	desk.Cancelled(invite)
	fails(t, outcome, 480, 110)

	outcome = calling(t, a, desk.User, client.CallOptions{})
	desk.Reply(desk.Expect("INVITE"), 486) // being busy does not
	in := ringing(t, radio)
	rig.Must(t, in.Answer(rig.Context(t)))
	answered(t, outcome)
	rig.HangUp(t, in, a, radio)

	outcome = calling(t, a, desk.User, client.CallOptions{})
	invite = desk.Ring()
	rig.Must(t, ringing(t, radio).Answer(rig.Context(t)))
	desk.Cancelled(invite)
	rig.Turn(t, answered(t, outcome), 1, radio)
}

func TestKeysPassUntouchedInBothDirections(t *testing.T) {
	const offered, returned = "a=key-mgmt:mikey AQAFgM0X+f/AAAA==\r\n", "a=key-mgmt:mikey Zm9v+/9iYXI=\r\n"
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	for _, kind := range []string{private, first} {
		invite, media := a.Send(s.invite(a, kind, "ben").Replace("m=audio", offered+"m=audio")), handset.NewMedia(t)
		got := b.Expect("INVITE")
		in := b.Accept(got, b.OK(got, media).Replace("m=audio", returned+"m=audio"), media)
		out := a.Establish(invite, handset.NewMedia(t))
		rig.Holds(t, got, offered)
		rig.Holds(t, rig.Says(t, out.OK, "mcptt-called-party-id", b.User), returned)
		rig.Equal(t, "the keys", strings.Count(string(got+out.OK), "key-mgmt"), 2)
		out.Hangup()
		in.Serve("BYE")
	}
}

var report = handset.Part{Type: "application/vnd.3gpp.mcptt-location-info+xml", Text: `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` +
	`<Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>4276803</threebytes></longitude>` +
	`<latitude type="Normal"><threebytes>4660337</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`}

func TestLocationNeedsAnImplicitRequestAndTheRight_11_1_1_3_1_1_Step21(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].Rights.LocationInfoWhenTalking = true
	s := start(t, fleet, "--floor-details")
	allowed, b, hidden := s.handset("ann"), s.handset("ben"), s.handset("cleo")
	for _, c := range []struct {
		caller          *handset.Handset
		implicit, shown bool
	}{{allowed, true, true}, {allowed, false, false}, {hidden, true, false}} {
		media := handset.NewMedia(t)
		invite := c.caller.Invite("", media).AsPersonal(private, b.User)
		if invite = invite.WithBody(append(invite.Parts(), report)...); c.implicit {
			invite = talking(invite)
		}
		c.caller.Send(invite)
		in, out := b.Answer(), c.caller.Establish(invite, media)
		media.Press()
		rig.Equal(t, "the longitude in Floor Taken", strings.Contains(string(in.Media.AwaitFloor(handset.FloorTaken)), "ABC"), c.shown) // 4276803
		rig.Equal(t, "a report in the INVITE", in.First.Part(report.Type) != "", c.shown)
		out.Hangup()
		in.Serve("BYE")
	}
}

func TestEncryptedElementsAreRefusedWith140_F_1_3(t *testing.T) {
	s := start(t, entitled())
	a := s.handset("ann")
	sealed := `<mcptt-calling-user-id type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/></mcptt-calling-user-id>`
	rig.Warns(t, a.Do(s.invite(a, private, "ben").Adding(sealed), 403), "140")
	rig.Warns(t, a.Do(asking(a, "private-call-call-back-request", "ben").Adding(sealed), 403), "140")
}

func TestACalleeWithoutFloorControlMakesTheCallFullDuplex(t *testing.T) {
	s := start(t, entitled())
	a, b, media := s.client("ann"), s.handset("ben"), handset.NewMedia(t)
	outcome := calling(t, a, b.User, client.CallOptions{RequestFloor: true})
	invite := b.Expect("INVITE")
	b.Accept(invite, b.OK(invite, media).Replace(fmt.Sprint("m=application ", media.Floor.Number()), "m=application 0"), media)
	out := answered(t, outcome)
	rig.Equal(t, "full duplex", out.FullDuplex(), true)
	rig.Eventually(t, func() error {
		if media.Speak(); len(rig.Taken[client.Voice](a)) == 0 {
			return errors.New("ann hears nothing")
		}
		return nil
	})
}

func TestANewKeyReachesTheOtherUser(t *testing.T) {
	s := start(t, entitled())
	a, b := s.handset("ann"), s.handset("ben")
	out, in := s.connect(a, s.invite(a, private, "ben"), b)
	for key, ends := range map[string][2]*handset.Dialog{"a=key-mgmt:mikey b25l\r\n": {out, in}, "a=key-mgmt:mikey dHdv\r\n": {in, out}} {
		from, to := ends[0], ends[1]
		from.Do(from.Request("UPDATE").WithBody(from.Media.SDP()).Replace("m=audio", key+"m=audio"), 200)
		got := to.Expect("INVITE")
		rig.Holds(t, got, key)
		to.Send(to.Agent.OK(got, to.Media))
		to.Expect("ACK")
	}
}
