package temporary

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestPrearrangedConstituentsTalkAndLeaveNothingBehind_10_1_1_5_2_2(t *testing.T) {
	s := newFleet().start(t)
	nia, ned, sam, dora := s.person("nia"), s.person("ned"), s.person("sam"), s.person("dora")
	for range 2 {
		nia.calls(incident, client.CallOptions{}, ned, sam, dora)
		rig.Equal(t, "ned's groups", ned.call.TemporaryGroup()+" "+ned.call.Constituent(), incident+" "+north)
		rig.Equal(t, "sam's groups", sam.call.TemporaryGroup()+" "+sam.call.Constituent(), incident+" "+south)
		rig.Equal(t, "the caller", sam.call.Caller(), nia.User())
		crowd{nia, ned, sam, dora}.takeTurns()
		nia.hangUp()
		dora.hangUp()
		crowd{ned, sam}.takeTurns()
		sam.hangUp()
		for _, p := range []*person{nia, ned, sam, dora} {
			rig.Next[client.Ended](t, p.Member)
		}
		s.awaitIdle()
	}
	nia.calls(north, client.CallOptions{}, ned)
	crowd{nia, ned}.takeTurns()
}

func TestCallersFirstWordsReachEverybodyWhoHasAnswered_10_1_1_4_2(t *testing.T) {
	s := newFleet().start(t)
	dora, nia, sam := s.person("dora"), s.person("nia"), s.person("sam")
	dora.calls(incident, client.CallOptions{RequestFloor: true}, nia, sam)
	crowd{dora, nia, sam}.hears(dora, 'd')
}

func TestChatConstituentIsJoinedAndNotInvited_10_1_2_5_1_2(t *testing.T) {
	f := newFleet()
	f.group(south).Chat = true
	s := f.start(t)
	dora, nia, sam, sue := s.person("dora"), s.person("nia"), s.person("sam"), s.person("sue")
	dora.calls(incident, client.CallOptions{}, nia)
	s.AwaitMetric(t, "mcptt_calls", 2, `service="non-controlling"`)
	sam.calls(south, client.CallOptions{Chat: true})
	crowd{dora, nia, sam}.takeTurns()
	crowd{sue}.stayed()
}

func TestUserInTwoConstituentsIsInvitedOnce_10_1_1_3_2(t *testing.T) {
	f := newFleet()
	f.member(north, "both").Required, f.member(south, "both").Required = true, true
	s := f.start(t)
	dora, both, nia, sam := s.person("dora"), s.person("both"), s.person("nia"), s.person("sam")
	dora.calls(incident, client.CallOptions{}, both, nia, sam)
	rig.Equal(t, "the number of warnings", len(dora.call.Warnings()), 0)
	everybody := crowd{dora, both, nia, sam}
	everybody.takeTurns()
	everybody.stayed()
	s.AwaitMetric(t, "mcptt_relays", 4)
}

func TestLateEntry_10_1_1_4_6(t *testing.T) {
	s := newFleet().start(t)
	dora, nia := s.person("dora"), s.person("nia")
	dora.calls(incident, client.CallOptions{}, nia)
	nia.press()
	ned, sam, both := s.person("ned"), s.person("sam"), s.person("both") // south had nobody to bring
	connected(ned, sam, both)
	everybody := crowd{dora, nia, ned, sam, both}
	everybody.hears(nia, 'n')

	ned.hangUp()
	rig.Next[client.Ended](t, ned.Member)
	var err error
	_, err = ned.Rejoin(rig.Context(t), ned.call, client.CallOptions{})
	rig.Must(t, err)
	connected(ned)
	sam.hangUp()
	rig.Next[client.Ended](t, sam.Member)
	sam.calls(south, client.CallOptions{})
	rig.Equal(t, "warned that the call was running", slices.Contains(sam.call.Warnings(), 123), true)
	crowd{nia, ned, sam}.hears(nia, 'm')
	rig.Hear(t, rig.Frames('m', 10), dora.Member, both.Member)
	nia.call.Release()
	rig.AwaitFloor(t, false, everybody.but(nia)...)
	everybody.takeTurns()
	everybody.stayed()
}

func TestCallerNeedsAffiliationToAConstituent_10_1_1_4_2_Step14a(t *testing.T) {
	f := newFleet()
	f.user("nia").Implicit, f.member(north, "ned").NoInitiate = nil, true
	f.user("zed")
	s := f.start(t)
	for name, warning := range map[string]int{"nia": 120, "ned": 119, "zed": 116} {
		_, err := s.person(name).Call(rig.Context(t), incident, client.CallOptions{})
		rig.Refused(t, err, 403, warning)
	}
}

func TestRequiredMemberOfAConstituent_6_3_3_3(t *testing.T) {
	answers := func(h *handset.Handset, t *testing.T, invite handset.Message) {
		media := handset.NewMedia(t)
		h.Accept(invite, h.OK(invite, media), media)
	}
	refuses := func(h *handset.Handset, _ *testing.T, invite handset.Message) { h.Reply(invite, 486) }
	rings := func(*handset.Handset, *testing.T, handset.Message) {}
	for name, c := range map[string]struct {
		required              func(*handset.Handset, *testing.T, handset.Message)
		timeout               time.Duration
		northGivesUp, allStop bool
		status                int
		warning               string
	}{
		"answers":                           {answers, time.Minute, true, true, 200, ""},
		"refuses, proceed":                  {refuses, time.Minute, false, false, 200, "111"},
		"rings, proceed":                    {rings, time.Second, false, false, 200, "111"},
		"refuses, its group is abandoned":   {refuses, time.Minute, true, false, 200, "111"},
		"refuses, the call is abandoned":    {refuses, time.Minute, true, true, 486, "112"},
		"rings, the call is abandoned":      {rings, time.Second, true, true, 480, "112"},
		"rings, only its own group says so": {rings, time.Second, false, true, 200, "111"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet()
			f.member(north, "nia").Required = true
			f.group(north).RequiredTimeout, f.group(north).Abandon, f.group(incident).Abandon = c.timeout, c.northGivesUp, c.allStop
			s := f.start(t)
			dora, nia, ned, sam := s.handset("dora"), s.handset("nia"), s.handset("ned"), s.person("sam")
			media := handset.NewMedia(t)
			invite := dora.Send(dora.Invite(incident, media))
			ringing := nia.Ring()
			second := ned.Answer()
			connected(sam)
			if c.timeout == time.Minute && slices.ContainsFunc(dora.Unread(), func(m handset.Message) bool { return m.Status() >= 200 }) {
				t.Fatal("the caller is answered before the required member")
			}
			c.required(nia, t, ringing)
			rig.Warns(t, dora.Want(invite, c.status), c.warning)
			if c.northGivesUp && c.warning != "" {
				second.Serve("BYE")
			}
			if c.status != 200 {
				rig.Next[client.Ended](t, sam.Member)
			}
		})
	}
}

func TestCallerGetsTheBestRefusalWhenAllRefuse_10_1_1_5_2_2(t *testing.T) {
	s := newFleet().start(t)
	dora := s.handset("dora")
	dora.Do(dora.Invite(incident, handset.NewMedia(t)), 480) // nobody has signed on
	members := []*handset.Handset{s.handset("nia"), s.handset("ned"), s.handset("sam")}
	invite := dora.Send(dora.Invite(incident, handset.NewMedia(t)))
	for i, status := range []int{480, 486, 500} {
		members[i].Reply(members[i].Expect("INVITE"), status)
	}
	dora.Want(invite, 486)
	s.awaitIdle()
}

func TestCallerWhoIsAMemberIsNotTakenForAnAnswer_10_1_1_5_2_2(t *testing.T) {
	s := newFleet().start(t)
	nia := s.handset("nia")
	nia.Do(nia.Invite(incident, handset.NewMedia(t)), 480)
	var members []*handset.Handset
	for _, name := range []string{"sam", "both", "ned"} {
		s.awaitIdle()
		members = append(members, s.handset(name))
		invite := nia.Send(nia.Invite(incident, handset.NewMedia(t)))
		var ringing []handset.Message
		for _, h := range members {
			ringing = append(ringing, h.Ring())
		}
		if name != "sam" { // or the second invitation could come once the first has been refused
			s.awaitRefusals(len(members)-1, "123")
		}
		for i, h := range members {
			h.Reply(ringing[i], 486)
		}
		nia.Want(invite, 486)
	}
}

func (s system) awaitRefusals(n int, warning string) {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		if got := s.Logs.Records("msg", "refused", "warning", warning); len(got) < n {
			return fmt.Errorf("%d requests were refused with %s, want %d", len(got), warning, n)
		}
		return nil
	})
}

func TestCancelReachesEveryConstituent_RFC3261_9(t *testing.T) {
	s := newFleet().start(t)
	dora, members := s.handset("dora"), []*handset.Handset{s.handset("nia"), s.handset("sam")}
	invite := dora.Send(dora.Invite(incident, handset.NewMedia(t)))
	ringing := []handset.Message{members[0].Ring(), members[1].Ring()}
	dora.Do(invite.Cancel(), 200)
	dora.Want(invite, 487)
	for i, h := range members {
		h.Serve("CANCEL")
		h.Reply(ringing[i], 487)
	}
	s.awaitIdle()
}

func TestPreEstablishedSessionsCarryNewAndMergedCalls_10_1_1_3_2(t *testing.T) {
	s := newFleet().start(t)
	dora, nia, ned, sam, both := s.person("dora"), s.person("nia"), s.person("ned"), s.person("sam"), s.person("both")
	everybody := crowd{dora, nia, ned, sam, both}
	for _, p := range everybody {
		_, err := p.PreEstablish(rig.Context(t), client.SessionOptions{})
		rig.Must(t, err)
	}
	nia.calls(north, client.CallOptions{}, ned, both)
	dora.calls(incident, client.CallOptions{}, sam)
	merged(nia, ned, both)
	everybody.takeTurns()
	everybody.stayed()
	s.AwaitMetric(t, "mcptt_relays", 5)
	for _, p := range everybody[1:] {
		p.hangUp()
	}
	rig.Next[client.Ended](t, dora.Member)
	s.AwaitMetric(t, "mcptt_calls", 0)
	sam.calls(incident, client.CallOptions{}, dora, nia, ned, both)
	everybody.takeTurns()
}
