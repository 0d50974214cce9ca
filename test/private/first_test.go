package private

import (
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const notSelected = "not selected for call"

func callingFirst(t *testing.T, m *rig.Member, options client.CallOptions, names ...string) func() (*client.Call, error) {
	ctx := rig.Context(t)
	return placing(func() (*client.Call, error) { return m.CallFirst(ctx, ids(names...), options) })
}

func TestTheFirstToAnswerWinsAndTheOthersAreCancelled_11_1_1_4_2(t *testing.T) {
	s := start(t, entitled())
	a, b, c, media := s.handset("ann"), s.handset("ben"), s.handset("cleo"), handset.NewMedia(t)
	invite := a.Send(a.Invite("", media).AsPersonal(first, ids("ben", "cleo", "dan")...)) // dan is not signed on
	toBen, toCleo := b.Ring(), c.Ring()
	rig.Says(t, toBen, "session-type", first, "mcptt-calling-user-id", a.User)
	rig.Equal(t, "Priv-Answer-Mode", toBen.Header("Priv-Answer-Mode"), "Manual")
	rig.Equal(t, "the list", toBen.Part(handset.ListType), "")
	a.Provisional(invite, 183)
	in, out := s.accept(c, toCleo), a.Establish(invite, media)
	rig.Says(t, out.OK, "mcptt-called-party-id", c.User)
	b.Cancelled(toBen)
	none(t, a, "SIP/2.0 18")
	media.Press().Reach(in.Media)
	out.Hangup()
	in.Serve("BYE")
	s.AwaitMetric(t, "mcptt_private_calls_total", 1, `type="first-to-answer"`)
	s.settles()
}

func TestTheListIsCutDown_11_1_1_3_1_1_Step15(t *testing.T) {
	fleet := entitled()
	fleet.Users[ann].Callees = []ident.User{rig.User("ben"), rig.User("cleo")}
	s := start(t, fleet)
	a, b, c, d := s.handset("ann"), s.handset("ben"), s.handset("cleo"), s.handset("dan")
	invite := a.Send(s.invite(a, first, "dan", "ben", "cleo"))
	b.Reply(rig.Says(t, b.Expect("INVITE"), "session-type", first), 480)
	c.Reply(c.Expect("INVITE"), 486)
	a.Want(invite, 486)
	rig.Says(t, probe(a, s.invite(a, first, "dan", "ben"), b), "session-type", private)
	none(t, d, "INVITE")
}

func TestA200ThatCrossesTheCancelGetsAByeWithTheReason_11_1_1_4_2_Step7(t *testing.T) {
	s := start(t, entitled())
	a, b, c := s.client("ann"), s.handset("ben"), s.handset("cleo")
	outcome := callingFirst(t, a, client.CallOptions{}, "ben", "cleo")
	toBen, toCleo := b.Ring(), c.Ring()
	rig.Equal(t, "who rings", len(rig.Next[client.PeerRinging](t, a).Users), 2)
	s.accept(b, toBen)
	c.Serve("CANCEL")
	rig.Says(t, s.accept(c, toCleo).Serve("BYE"), "release-reason", notSelected)
	rig.Equal(t, "the peer", answered(t, outcome).Peer(), b.User)
	none(t, b, "BYE")
}

func TestWithoutA487TheOtherGetsABye_11_1_1_4_2_Step7d(t *testing.T) {
	s := start(t, entitled())
	a, b, c := s.client("ann"), s.handset("ben"), s.handset("cleo")
	outcome := callingFirst(t, a, client.CallOptions{}, "ben", "cleo")
	toCleo := c.Ring()
	b.Answer()
	c.Serve("CANCEL")
	bye := rig.Says(t, c.Serve("BYE"), "release-reason", notSelected)
	rig.Equal(t, "the dialog", [2]string{bye.Header("Call-ID"), bye.Header("To")}, [2]string{toCleo.Header("Call-ID"), toCleo.Header("To") + ";tag=scripted"})
	c.Reply(toCleo, 487)
	c.Expect("ACK")
	rig.Equal(t, "the peer", answered(t, outcome).Peer(), b.User)
}

func TestOfThoseWhoAnswerAtOnceExactlyOneStays_11_1_1_4_2_Step7(t *testing.T) {
	s := start(t, entitled())
	a, callees := s.handset("ann"), []*handset.Handset{s.handset("ben"), s.handset("cleo"), s.handset("dan")}
	media := handset.NewMedia(t)
	for round := range 20 {
		invite, invites := a.Send(s.invite(a, first, "ben", "cleo", "dan")), make([]handset.Message, len(callees))
		for i, h := range callees {
			if invites[i] = h.Expect("INVITE"); round%2 == 0 { // without a provisional response, the CANCEL has to wait
				h.Reply(invites[i], 180)
			}
		}
		for i, h := range callees {
			h.Send(h.OK(invites[i], media))
		}
		out := a.Establish(invite, media)
		var winner func() handset.Message
		for i, h := range callees {
			bye := func() handset.Message {
				m := h.Await("BYE", func(m handset.Message) bool {
					return m.Method() == "BYE" && m.Header("Call-ID") == invites[i].Header("Call-ID")
				})
				h.Reply(m, 200)
				return m
			}
			if h.User == out.OK.Info("mcptt-called-party-id") {
				winner = bye
			} else {
				rig.Equal(t, "a loser's reason", bye().Info("release-reason"), notSelected)
			}
		}
		out.Hangup()
		rig.Equal(t, "the winner's reason", winner().Info("release-reason"), "")
	}
	s.settles()
}

func TestThoseNotChosenRestoreTheirEmergencyState_11_1_1_2_1_2(t *testing.T) {
	s := start(t, entitled())
	a, callees := s.client("ann"), []*rig.Member{s.client("ben"), s.client("cleo"), s.client("dan")}
	for round := range 9 {
		outcome, calls := callingFirst(t, a, sos, "ben", "cleo", "dan"), map[string]*client.Call{}
		for _, m := range callees {
			calls[m.User()] = ringing(t, m)
			stands(t, m, a.User(), inProgress)
			stands(t, a, m.User(), client.EmergencyState{Call: client.StageRequested, Priority: client.StageRequested})
		}
		var answers sync.WaitGroup
		for _, m := range callees[:1+round%3] {
			answers.Go(func() { _ = calls[m.User()].Answer(t.Context()) }) // a loser's fails
		}
		answers.Wait()
		out := answered(t, outcome)
		for _, m := range callees {
			if m.User() == out.Peer() {
				stands(t, m, a.User(), inProgress)
				stands(t, a, m.User(), own)
				rig.Must(t, out.Press(rig.Context(t)))
				reaches(t, out, byte(round), m)
				rig.Must(t, out.CancelPriority(rig.Context(t)))
			} else {
				rig.Ends(t, "", m)
			}
			stands(t, m, a.User(), client.EmergencyState{})
			stands(t, a, m.User(), client.EmergencyState{})
		}
		rig.HangUp(t, out, a)
		for _, m := range callees {
			if m.User() == out.Peer() {
				rig.Ends(t, "", m)
			}
		}
	}
	s.settles()
}

func TestABusyCalleeIsNotRung_11_1_1_2_1_2_Step8(t *testing.T) {
	s := start(t, entitled())
	a, b, c, d := s.client("ann"), s.client("ben"), s.client("cleo"), s.client("dan")
	call(t, b, c, client.CallOptions{})
	fails(t, callingFirst(t, a, client.CallOptions{}, "ben", "cleo"), 486, 0)
	outcome := callingFirst(t, a, client.CallOptions{FullDuplex: true}, "ben", "dan")
	in := ringing(t, d)
	rig.Equal(t, "the kind", in.Kind(), client.FirstToAnswer)
	rig.Must(t, in.Answer(rig.Context(t)))
	reaches(t, answered(t, outcome), 1, d)
	reaches(t, in, 2, a)
	rig.Equal(t, "ben's ringing", len(rig.Taken[client.Ringing](b)), 0)
}

func TestOnlyTheWinnerIsInAnEmergencyUntilAuthenticationFails_11_1_1_4_2(t *testing.T) {
	const failed = "authentication of the MIKEY-SAKE I_MESSAGE failed"
	s := start(t, entitled())
	a, b, c := s.handset("ann"), s.client("ben"), s.handset("cleo")
	inherits := func(name string) bool {
		invite := a.Send(s.invite(a, private, name).With("Resource-Priority", urgent).With("Answer-Mode", "Manual"))
		res := a.Await("an outcome", func(m handset.Message) bool {
			return m.Header("Call-ID") == invite.Header("Call-ID") && (m.Status() == 180 || m.Status() == 403)
		})
		if res.Status() == 180 {
			rig.HangUp(t, ringing(t, b), b)
		}
		return res.Status() == 180
	}
	invite := a.Send(inEmergency(s.invite(a, first, "ben", "cleo")))
	toCleo := c.Ring()
	rig.Must(t, ringing(t, b).Answer(rig.Context(t)))
	out := a.Establish(invite, handset.NewMedia(t))
	c.Cancelled(toCleo)
	rig.Equal(t, "the emergency with the winner", inherits("ben"), true)
	rig.Equal(t, "the emergency with the other", inherits("cleo"), false)
	out.Do(out.Request("BYE").WithBody(handset.Info("<anyExt><release-reason>"+strings.Replace(failed, "SAKE", "SAKKE", 1)+"</release-reason></anyExt>")), 200)
	rig.Ends(t, failed, b)
	stands(t, b, a.User, client.EmergencyState{})
	rig.Eventually(t, func() error {
		if inherits("ben") {
			return errors.New("the emergency stands")
		}
		return nil
	})
}
