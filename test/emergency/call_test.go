package emergency

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func eachPriority(t *testing.T, test func(*testing.T, client.Priority)) {
	t.Parallel()
	for _, priority := range []client.Priority{client.Emergency, client.ImminentPeril} {
		t.Run(priority.String(), func(t *testing.T) { test(t, priority) })
	}
}

func TestStateIsInheritedAndOutlivesTheCall_10_1_1_4_2_Steps14giiiAnd14giv(t *testing.T) {
	eachPriority(t, func(t *testing.T, priority client.Priority) {
		s := start(t, entitled("ann", "ben", "cleo"))
		ann, ben := s.client("ann"), s.client("ben")
		first := rig.Call(t, ann, crew, client.CallOptions{Priority: priority})
		second := rig.Connected(t, ben)
		cleo := s.client("cleo")
		late := rig.Connected(t, cleo)
		told(t, priority, "ann", ann, ben, cleo)
		rig.Turn(t, first, 'a', ben, cleo)
		rig.Must(t, first.Hangup(rig.Context(t)))
		rig.Must(t, second.Hangup(rig.Context(t)))
		rig.Next[client.Ended](t, cleo)
		rig.Equal(t, "the late entrant's priority", late.Priority(), priority)

		next := rig.Call(t, ben, crew, client.CallOptions{})
		rig.Equal(t, "the next call's priority", next.Priority(), priority)
		rig.Equal(t, "its priority for a callee", rig.Connected(t, cleo).Priority(), priority)
		rig.Must(t, next.CancelPriority(rig.Context(t)))
		told(t, client.Normal, "ben", ann, ben, cleo)
	})
}

func TestChatMembersAreInvitedToAPriorityCall_10_1_2_3_1_3(t *testing.T) {
	eachPriority(t, func(t *testing.T, priority client.Priority) {
		fleet := entitled("ann", "ben", "cleo", "dev")
		fleet.Groups[0].Chat = true
		s := start(t, fleet)
		ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
		first := rig.Call(t, ann, crew, client.CallOptions{Chat: true, Priority: priority})
		second, third := rig.Connected(t, ben), rig.Connected(t, cleo)
		dev := s.client("dev")
		fourth := rig.Connected(t, dev)
		told(t, priority, "ann", ann, ben, cleo, dev)
		rig.Turn(t, first, 'a', ben, cleo, dev)
		leave := func(c *client.Call, name string) {
			before := len(s.Logs.Records("msg", "leg ended", "user", rig.ID(name)))
			rig.Must(t, c.Hangup(rig.Context(t)))
			rig.Eventually(t, func() error {
				if len(s.Logs.Records("msg", "leg ended", "user", rig.ID(name))) == before {
					return fmt.Errorf("%s is still in the call", name)
				}
				return nil
			})
		}
		leave(third, "cleo")
		leave(fourth, "dev")
		rig.Must(t, first.CancelPriority(rig.Context(t)))
		told(t, client.Normal, "ann", ann, ben, cleo, dev)

		rig.Must(t, second.Upgrade(rig.Context(t), client.CallOptions{Priority: priority}))
		told(t, priority, "ben", ann, ben, cleo, dev)
		leave(rig.Connected(t, cleo), "cleo")
		leave(rig.Connected(t, dev), "dev")
		rig.Must(t, first.CancelPriority(rig.Context(t)))
		told(t, client.Normal, "ann", ann, ben, cleo, dev)

		rig.Call(t, cleo, crew, client.CallOptions{Chat: true, Priority: priority})
		told(t, priority, "cleo", ann, ben, cleo, dev)
		rig.Equal(t, "the priority of the member who is invited", rig.Connected(t, dev).Priority(), priority)
	})
}

func TestClientLearnsWhatWasNotGranted_6_3_3_1_18(t *testing.T) {
	fleet := entitled("ann", "ben")
	fleet.Users[0].Rights = fleetxml.Rights{EmergencyGroupCall: true}
	s := start(t, fleet)
	ann, ben := s.client("ann"), s.client("ben")
	calls := rig.Connect(t, ann, ben)
	rig.Refused(t, calls[0].Upgrade(rig.Context(t), client.CallOptions{Priority: client.ImminentPeril}), 403, 0)
	rig.Must(t, calls[0].Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency, Alert: true}))
	rig.Next[client.AlertRefused](t, ann)
	told(t, client.Emergency, "ann", ann, ben)
	rig.Refused(t, calls[0].CancelPriority(rig.Context(t)), 403, 0)
	rig.Must(t, calls[1].Upgrade(rig.Context(t), client.CallOptions{Priority: client.ImminentPeril}))
	rig.Turn(t, calls[1], 'b', ann)
	for _, c := range calls {
		rig.Equal(t, "the priority", c.Priority(), client.Emergency)
	}
	rig.Equal(t, "the alerts", len(rig.Taken[client.AlertRaised](ben)), 0)
}

func TestTNG2EndsTheEmergencyOfACallAndRestartsTNG3_6_3_3_1_16(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.EmergencyTimeLimit, fleet.Groups[0].MaximumDuration = 6*time.Second, 3*time.Second
	s := start(t, fleet)
	ann, ben, cleo := s.trio()
	began := time.Now()
	change(ann, emergencyCall(), urgent)
	ben.AcceptReinvite()
	cleo.Serve("MESSAGE")
	for _, d := range []*handset.Dialog{ann, ben} {
		prioritised(t, rig.Says(t, d.AcceptReinvite(), emergencyInd, "false"), routine)
	}
	rig.Says(t, cleo.Serve("MESSAGE"), emergencyInd, "false")
	ann.Serve("BYE")
	s.Logs.Await(t, "msg", "call ends", "reason", "maximum duration reached")
	if lasted := time.Since(began); lasted < 9*time.Second {
		t.Errorf("the call lasted only %v", lasted)
	}
}

func TestTNG2RunsWithoutACallAndLeavesTheAlert_6_3_3_1_16(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.EmergencyTimeLimit = 3 * time.Second
	s := start(t, fleet)
	ann, ben := s.client("ann"), s.client("ben")
	first := rig.Call(t, ann, crew, client.CallOptions{Priority: client.Emergency, Alert: true})
	rig.Next[client.Connected](t, ben)
	rig.Must(t, first.Hangup(rig.Context(t)))
	told(t, client.Emergency, "ann", ann, ben)
	told(t, client.Normal, "", ann, ben)
	alerted(t, s.client("cleo"), "ann", nil)
}

func TestSecondCallerDoesNotRestartTNG2_10_1_1_4_2_Step15fiv(t *testing.T) {
	fleet := entitled("ann", "ben")
	fleet.EmergencyTimeLimit = 2 * time.Second
	s := start(t, fleet, "--request-rate=1000")
	ann, ben := s.handset("ann"), s.handset("ben")
	first := s.establish(ann, s.invite(ann, emergencyCall(), urgent))
	second, pace := ben.Answer(), time.NewTicker(200*time.Millisecond)
	defer pace.Stop()
	rig.Eventually(t, func() error { // ben asks far more often than TNG2 lasts
		if len(s.Logs.Records("msg", "emergency state changed", "user", "")) > 0 {
			return nil
		}
		if second.Final(second.Send(reinvite(second, emergencyCall(), urgent))).Status() == 200 {
			second.Send(second.Request("ACK"))
		}
		<-pace.C
		return fmt.Errorf("the emergency of %s goes on", crew)
	})
	rig.Says(t, first.AcceptReinvite(), emergencyInd, "false")
}

func TestPriorityCallAffiliatesUnlessRefused_10_1_1_4_2_Steps14cAnd15e(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo", "dev", "eve")
	for _, i := range []int{0, 2, 3, 4} {
		fleet.Users[i].Implicit = nil
	}
	fleet.Groups[0].Members[3].NoInitiate, fleet.Groups[0].Members[3].NoJoin, fleet.Users[4].Rights = true, true, fleetxml.Rights{}
	s := start(t, fleet)
	ann, ben, cleo, dev, eve := s.client("ann"), s.client("ben"), s.client("cleo"), s.client("dev"), s.client("eve")
	try := func(m *rig.Member, priority client.Priority, warning int) {
		_, err := m.Call(rig.Context(t), crew, client.CallOptions{Priority: priority})
		rig.Refused(t, err, 403, warning)
		rig.Eventually(t, func() error {
			if _, err = m.Call(rig.Context(t), crew, client.CallOptions{}); err == nil || !strings.Contains(err.Error(), "403/120") {
				return fmt.Errorf("%s is still affiliated: %w", m.User(), err)
			}
			return nil
		})
	}
	try(dev, client.Emergency, 119)
	try(eve, client.Emergency, 0)
	first := rig.Call(t, ann, crew, client.CallOptions{Priority: client.ImminentPeril})
	affiliated(t, ann, crew)
	try(dev, client.Emergency, 121)
	told(t, client.ImminentPeril, "ann", ben)
	rig.Call(t, cleo, crew, client.CallOptions{Priority: client.Emergency})
	affiliated(t, cleo, crew)
	told(t, client.Emergency, "cleo", ben)
	rig.Turn(t, first, 'a', ben, cleo)
	affiliated(t, dev)
}

func eachPolicy(t *testing.T, test func(t *testing.T, exceptions bool, flag string)) {
	for _, exceptions := range []bool{true, false} {
		flag := fmt.Sprint("--priority-exceptions=", exceptions)
		t.Run(flag, func(t *testing.T) { test(t, exceptions, flag) })
	}
}

func TestPriorityCallPassesN6AndN2_10_1_1_3_1_1_Steps5And7(t *testing.T) {
	t.Parallel()
	eachPolicy(t, func(t *testing.T, exceptions bool, flag string) {
		fleet := entitled("ann", "ben", "cleo")
		other, barred, chat := addGroup(&fleet, "other"), addGroup(&fleet, "barred"), addGroup(&fleet, "chat")
		fleet.Users[0].N6, fleet.Users[2].N2, fleet.Groups[2].Members[0].Emergency = 1, new(1), false
		fleet.Groups[3].Chat, fleet.Groups[3].Members[2].ImminentPeril = true, false
		s := start(t, fleet, flag)
		ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
		rig.Must(t, ben.Affiliate(rig.Context(t), crew, other, barred))
		rig.Connect(t, ann, ben, cleo)
		for _, c := range []struct {
			member     *rig.Member
			group      string
			options    client.CallOptions
			authorised bool
			warning    int
		}{
			{ann, barred, client.CallOptions{Priority: client.Emergency}, false, 103},
			{ann, other, client.CallOptions{Priority: client.Emergency}, true, 103},
			{cleo, chat, client.CallOptions{Chat: true, Priority: client.ImminentPeril}, false, 102},
			{cleo, other, client.CallOptions{Priority: client.Emergency}, true, 102},
			{cleo, chat, client.CallOptions{Chat: true, Priority: client.Emergency}, true, 102},
		} {
			if _, err := c.member.Call(rig.Context(t), c.group, c.options); c.authorised && exceptions {
				rig.Must(t, err)
			} else {
				rig.Refused(t, err, 486, c.warning)
			}
		}
	})
}

func TestEmergencyCallPassesOverload_10_1_1_3_1_1_Step1(t *testing.T) {
	eachPolicy(t, func(t *testing.T, exceptions bool, flag string) {
		want, got := [3]int{500, 500, 500}, [3]int{}
		if exceptions {
			want[2] = 200
		}
		// A busy machine may read the flood too slowly for it to be one. An emergency call must pass in any case.
		for round := 0; round < 4 && got != want && !t.Failed(); round++ {
			t.Run(fmt.Sprint("round ", round), func(t *testing.T) {
				if got = behindAFlood(t, flag); exceptions && got[2] == 500 {
					t.Error("the emergency call was refused")
				}
			})
		}
		rig.Equal(t, "the status of an ordinary, an unauthorised and an authorised call", got, want)
	})
}

// behindAFlood places three calls behind five for every turn of one core, which ring without an answer and so keep their turns.
func behindAFlood(t *testing.T, flag string) (statuses [3]int) {
	fleet := entitled("ann", "ben", "cleo", "dev")
	fleet.Users[2].Implicit, fleet.Users[3].Implicit, fleet.Users[0].Rights.ImminentPerilCall = nil, nil, false
	for i := range 160 {
		group := rig.Group(fmt.Sprint("flood", i))
		fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: group, Members: fleetxml.Members(rig.User("cleo"), rig.User("dev"))})
		fleet.Users[2].Implicit, fleet.Users[3].Implicit = append(fleet.Users[2].Implicit, group), append(fleet.Users[3].Implicit, group)
	}
	cores := runtime.GOMAXPROCS(1)
	s := system{rig.Start(t, fleet, flag, "--media-buffer=0", "--request-rate=10000"), t}
	runtime.GOMAXPROCS(cores)
	ann, flooder, media := s.handset("ann"), s.handset("cleo"), handset.NewMedia(t)
	s.handset("dev")
	s.client("ben")
	var flood, last handset.Message
	for _, group := range fleet.Groups[1:] {
		last = flooder.Invite(string(group.ID), media)
		flood += last
	}
	invites := []handset.Message{s.invite(ann, ""), s.invite(ann, handset.Yes(perilInd), perilous), s.invite(ann, emergencyCall(), urgent)}
	flooder.Send(flood)
	flooder.Provisional(last, 100)
	ann.Send(invites[0] + invites[1] + invites[2])
	for i, invite := range invites {
		res := ann.Final(invite)
		if statuses[i] = res.Status(); statuses[i] == 200 {
			ann.Send(ann.Dialog(invite, res).Request("ACK"))
		} else if statuses[i] == 500 && res.Header("Retry-After") == "" {
			t.Errorf("no Retry-After in:\n%s", res)
		}
	}
	return statuses
}

func TestEmergencyTakesTheFloorFromAHigherPriority_10_1_1_4_2_Step15m(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo")
	fleet.Groups[0].Members[0].Priority, fleet.Users[2].Implicit = 200, nil
	s := start(t, fleet)
	ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
	calls, options := rig.Connect(t, ann, ben), client.CallOptions{Priority: client.Emergency, RequestFloor: true}
	for i, raise := range []func() (*rig.Member, *client.Call){
		func() (*rig.Member, *client.Call) {
			rig.Must(t, calls[1].Upgrade(rig.Context(t), options))
			return ben, calls[1]
		},
		func() (*rig.Member, *client.Call) { return cleo, rig.Call(t, cleo, crew, options) },
	} {
		calls[0].SetFloorPriority(200)
		rig.Must(t, calls[0].Press(rig.Context(t)))
		if calls[1].Press(rig.Context(t)) == nil {
			t.Fatal("an ordinary request took the floor")
		}
		talker, c := raise()
		rig.Equal(t, "the cause", rig.Next[client.FloorRevoked](t, ann).Cause, 4)
		rig.Next[client.FloorGranted](t, talker)
		for rig.Next[client.FloorTaken](t, ann).Talker != talker.User() {
			continue
		}
		rig.Say(t, c, rig.Frames(byte(i), 5))
		rig.Hear(t, rig.Frames(byte(i), 5), ann)
		if calls[0].Press(rig.Context(t)) == nil {
			t.Fatal("an ordinary request took the floor back")
		}
		c.Release()
		rig.AwaitFloor(t, false, ann)
		rig.Must(t, c.CancelPriority(rig.Context(t)))
	}
}

func TestAlertIsRaisedDeliveredAndCancelled_12_1(t *testing.T) {
	fleet := entitled("ann", "ben", "cleo", "dev")
	fleet.Users[0].Implicit, fleet.Users[2].Rights = nil, fleetxml.Rights{}
	s := start(t, fleet)
	ann, ben, here := s.client("ann"), s.client("ben"), &client.Position{Latitude: -33.86, Longitude: -70.65}
	rig.Must(t, ann.Alert(rig.Context(t), crew, here))
	rig.Equal(t, "the acknowledgement", rig.Next[client.AlertAcknowledged](t, ann), client.AlertAcknowledged{Group: crew})
	affiliated(t, ann, crew)
	alerted(t, ben, "ann", here)
	cleo := s.client("cleo")
	alerted(t, cleo, "ann", here)
	rig.Refused(t, cleo.Alert(rig.Context(t), crew, here), 403, 0)
	rig.Refused(t, cleo.CancelAlert(rig.Context(t), crew, rig.ID("ann")), 403, 0)
	rig.Must(t, ben.CancelAlert(rig.Context(t), crew, rig.ID("ann")))
	for _, m := range []*rig.Member{ann, ben, cleo} {
		rig.Equal(t, "the cancellation", rig.Next[client.AlertCancelled](t, m), client.AlertCancelled{Group: crew, User: rig.ID("ann"), By: rig.ID("ben")})
	}
	rig.Equal(t, "the acknowledgement", rig.Next[client.AlertAcknowledged](t, ben), client.AlertAcknowledged{Group: crew, Cancelled: true})

	rig.Must(t, ben.ReportPosition(rig.Context(t), *here))
	rig.Must(t, ben.Alert(rig.Context(t), crew, nil))
	dev := s.client("dev")
	alerted(t, dev, "ben", here)
	rig.Must(t, ben.CancelAlert(rig.Context(t), crew, ""))
	rig.Equal(t, "the cancellation", rig.Next[client.AlertCancelled](t, dev), client.AlertCancelled{Group: crew, User: rig.ID("ben"), By: rig.ID("ben")})
}

func TestMessageCancelsTheStateButNotTheAlert_12_1_3(t *testing.T) {
	eachPriority(t, func(t *testing.T, priority client.Priority) {
		fleet := entitled("ann", "ben", "cleo", "dev")
		fleet.Users[1].Rights, fleet.Users[2].Implicit = fleetxml.Rights{}, nil
		s := start(t, fleet)
		ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
		rig.Must(t, ann.Alert(rig.Context(t), crew, nil))
		first := rig.Call(t, ann, crew, client.CallOptions{Priority: priority})
		told(t, priority, "ann", ann, ben)
		rig.Refused(t, ben.CancelPriority(rig.Context(t), crew, priority), 403, 0)
		rig.Must(t, cleo.CancelPriority(rig.Context(t), crew, priority))
		told(t, client.Normal, "cleo", ann, ben)
		rig.Turn(t, first, 'a', ben)
		dev := s.client("dev")
		alerted(t, dev, "ann", nil)
		rig.Equal(t, "a late entrant's priority", rig.Connected(t, dev).Priority(), client.Normal)
		rig.Equal(t, "the cancelled alerts", len(rig.Taken[client.AlertCancelled](ben)), 0)
	})
}

func TestEmergencyCallerGetsASeatOrChangesNothing_10_1_1_4_2_Step15d(t *testing.T) {
	t.Parallel()
	for _, displace := range []bool{true, false} {
		t.Run(fmt.Sprint("displace ", displace), func(t *testing.T) {
			fleet := entitled("ann", "ben", "cleo")
			group := &fleet.Groups[0]
			group.MaxParticipants, group.Members[0].Priority, group.Members[1].Priority, fleet.Users[2].Implicit = 2, 9, 5, nil
			s := start(t, fleet, fmt.Sprint("--displace=", displace))
			ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
			rig.Connect(t, ann, ben)
			_, err := cleo.Call(rig.Context(t), crew, client.CallOptions{Priority: client.Emergency})
			if !displace {
				rig.Refused(t, err, 486, 122)
				rig.Equal(t, "the groups in an emergency", s.Metric(t, "mcptt_emergency_groups"), 0)
				return
			}
			rig.Must(t, err)
			rig.Next[client.Ended](t, ben)
			told(t, client.Emergency, "cleo", ann, ben)
		})
	}
}
