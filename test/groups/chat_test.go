package groups

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestChatInvitesNobodyAndOutlastsSolitudeAndSilence_10_1_2_4_1_1(t *testing.T) {
	f := crewOf("ann", "ben", "cleo")
	f.group.Chat, f.group.HangTimer = true, 100*time.Millisecond
	f.member("ann").NoInitiate = true
	s, chat := f.start(t), client.CallOptions{Chat: true}
	ann, ben, cleo := s.client("ann"), s.client("ben"), s.handset("cleo")
	first := s.call(ann, chat)
	rig.Denied(t, first, 3)
	second := s.call(ben, chat)
	rig.Equal(t, "warnings", len(first.Warnings())+len(second.Warnings()), 0)
	rig.Turn(t, first, 1, ben)
	s.hangUp(second)
	select {
	case <-first.Done():
		t.Fatal("the chat was released")
	case <-time.After(5 * f.group.HangTimer):
	}
	second, err := ben.Rejoin(rig.Context(t), second, client.CallOptions{})
	rig.Must(t, err)
	rig.Turn(t, second, 2, ann)
	rig.NoRequest(t, cleo.Agent, "INVITE")
	s.hangUp(first, second)
	s.AwaitMetric(t, "mcptt_calls", 0)
}

func TestChatIsRefused_10_1_2_3_1_1_Steps3And7_And_6_3_5_2(t *testing.T) {
	f := crewOf("ann", "barred", "shut", "full")
	f.member("shut").NoJoin, f.user("full").N2 = true, new(1)
	lounge := f.addChat("lounge")
	s, chat := f.start(t, "--no-chat-calls", rig.ID("barred")), client.CallOptions{Chat: true}
	ann, shut := s.client("ann"), s.client("shut")
	s.refuses(s.client("barred"), lounge, chat, 403, 108)
	s.refuses(s.client("full"), lounge, chat, 486, 102)
	s.refuses(ann, crew, chat, 404, 117)
	s.refuses(ann, lounge, client.CallOptions{}, 404, 118)
	s.refuses(shut, lounge, chat, 403, 106)
	_, err := ann.Call(rig.Context(t), lounge, chat)
	rig.Must(t, err)
	s.refuses(s.client("shut"), lounge, chat, 403, 106)
}

// follow subscribes to a handset's affiliations, and returns a function that gives each next status in the crew.
func follow(h *handset.Handset) func() string {
	req := h.Subscribe("presence", h.User)
	subscription, last := h.Dialog(req, h.Do(req, 200)), "none yet"
	return func() string {
		for {
			if status := handset.Between(subscription.Serve("NOTIFY").Body(), `status="`, `"`); status != last {
				last = status
				return status
			}
		}
	}
}

func TestChatAffiliatesItsJoinerForGood_10_1_2_3_1_1_Step6(t *testing.T) {
	s := chatOf("ann").start(t)
	ann := s.handset("ann")
	status := follow(ann)
	rig.Equal(t, "status", status(), "")
	call := s.chat(ann)
	rig.Equal(t, "status", status(), "affiliating")
	rig.Equal(t, "status", status(), "affiliated")
	call.Hangup()
	s.AwaitMetric(t, "mcptt_relays", 0)
	rig.Equal(t, "status after the call", follow(ann)(), "affiliated")
}

func TestRefusalUndoesImplicitAffiliation_10_1_2_3_1_1_RefusalStep4(t *testing.T) {
	f := chatOf("ann")
	f.member("ann").NoJoin = true
	s := f.start(t)
	ann := s.handset("ann")
	status := follow(ann)
	rig.Equal(t, "status", status(), "")
	rig.Warns(t, ann.Do(ann.Chat(crew, handset.NewMedia(t)), 403), "106")
	rig.Equal(t, "status", status(), "affiliating")
	rig.Equal(t, "status", status(), "")
	for media, i := handset.NewMedia(t), 0; i < 20; i++ { // one attempt's undoing must not leave the next with 120
		rig.Warns(t, ann.Do(ann.Chat(crew, media), 403), "106")
	}
}

func TestCancelUndoesImplicitAffiliation_10_1_2_3_1_1_RefusalStep4(t *testing.T) {
	t.Parallel()
	c, focus := rig.StartCluster(t, chatOf("ann").Fleet, testkit.Redis(t), 1, 0), handset.Listen(t)
	c.Participating[0].Kill()
	c.StartParticipating(t, 0, "--controlling", focus.Addr())
	ann := c.Access.Handset(t, "udp", "ann").SignOn()
	status := follow(ann)
	rig.Equal(t, "status", status(), "")
	invite := ann.Send(ann.Chat(crew, handset.NewMedia(t)).With("Supported", "timer, 100rel"))
	offered := focus.Expect("INVITE")
	rig.Equal(t, "session-type", offered.Info("session-type"), "chat")
	rig.Equal(t, "status", status(), "affiliating")

	focus.Send(reliably(focus, offered, 183, "7"))
	rig.Equal(t, "RAck", focus.Serve("PRACK").Header("RAck"), "7 1 INVITE")
	rig.Equal(t, "Require", ann.Provisional(invite, 183).Header("Require"), "100rel")

	ann.Do(invite.Cancel(), 200)
	ann.Want(invite, 487)
	focus.Serve("CANCEL")
	rig.Equal(t, "status", status(), "")
}

func TestChatInvitationNeedsIsfocusButNoAnswerMode_10_1_2_3_1_3_Step2(t *testing.T) {
	s := chatOf("ann").start(t)
	ann, focus, media := s.over("tcp", "ann"), handset.Dial(t, "tcp", s.Participating.Addr().String()), handset.NewMedia(t)
	ann.Do(ann.Register(), 200)
	invitation := func() handset.Message {
		return focus.Terminate(ann.User, rig.ID("far"), crew, media).Replace(">prearranged<", ">chat<").Replace("</mcptt-Params>", "<MKFC-GKTPs/></mcptt-Params>")
	}
	rig.Warns(t, focus.Do(invitation().With("Contact", focus.Contact()), 403), "104")
	invite := focus.Send(invitation())
	callee := ann.Answer()
	focus.Establish(invite, media)
	rig.Equal(t, "session-type", callee.First.Info("session-type"), "chat")
	rig.Equal(t, "MKFC-GKTPs is passed on", strings.Contains(callee.First.Body(), "MKFC"), false)
	media.Reach(callee.Media)
}

func TestSimultaneousCallsAreLimitedByN6_10_1_1_3_1_1_And_10_1_2_3_1_1_Step5(t *testing.T) {
	f := crewOf("ann", "ben")
	f.user("ann").N6 = 1
	lounge := f.addChat("lounge")
	s, chat := f.start(t), client.CallOptions{Chat: true}
	ann, _ := s.client("ann"), s.client("ben")
	call, err := ann.Call(rig.Context(t), lounge, chat)
	rig.Must(t, err)
	s.refuses(ann, crew, client.CallOptions{}, 486, 103)
	s.hangUp(call)
	s.call(ann, client.CallOptions{})
	s.refuses(ann, lounge, chat, 486, 103)
}

func TestOnlyItsOriginatorTalksInABroadcastWhichEndsWithIt_6_3_8_1(t *testing.T) {
	s := crewOf("ann", "ben", "cleo").start(t)
	ann, ben := s.client("ann"), s.client("ben")
	call := s.call(ann, client.CallOptions{Broadcast: true})
	listener := rig.Connected(t, ben)
	cleo := s.client("cleo")
	late := rig.Connected(t, cleo)
	rig.Equal(t, "all know of the broadcast", call.Broadcast() && listener.Broadcast() && late.Broadcast(), true)
	rig.Denied(t, listener, 5)
	s.hangUp(late)
	rig.Equal(t, "a joiner knows of the broadcast", s.call(cleo, client.CallOptions{}).Broadcast(), true)
	rig.Turn(t, call, 1, ben, cleo)
	taken := rig.Next[client.FloorTaken](t, ben)
	rig.Equal(t, "talker", taken.Talker, rig.ID("ann"))
	rig.Equal(t, "listen only", taken.ListenOnly, true)
	rig.Taken[client.Ended](cleo)
	s.hangUp(call)
	rig.Ends(t, "broadcast over", ben, cleo)
}

func TestReceiveOnlyCallerHearsButIsNotGranted_6_4(t *testing.T) {
	f := crewOf("ann", "ben")
	f.member("ann").ReceiveOnly = true
	s := f.start(t)
	ann, ben := s.client("ann"), s.client("ben")
	call := s.call(ann, client.CallOptions{RequestFloor: true})
	rig.Turn(t, rig.Connected(t, ben), 1, ann)
	rig.Denied(t, call, 5)
	rig.Equal(t, "grants", len(rig.Taken[client.FloorGranted](ann)), 0)
}
