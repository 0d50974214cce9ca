package groups

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestSessionsAreRefreshedByEitherEndOrExpire_RFC4028_10(t *testing.T) {
	s := system{rig.Start(t, crewOf("ann", "ben", "gone").Fleet), t}
	ann, ben, gone := s.handset("ann"), s.handset("ben"), s.handset("gone")
	media := handset.NewMedia(t)
	rig.Equal(t, "Min-SE", ann.Do(ann.Invite(crew, media).With("Session-Expires", "89"), 422).Header("Min-SE"), "90")
	began := time.Now()
	caller := ann.Establish(ann.Send(ann.Invite(crew, media).With("Session-Expires", "90")), media)
	rig.Equal(t, "Session-Expires", caller.OK.Header("Session-Expires"), "90;refresher=uac")
	answer := func(h *handset.Handset, refresher string) *handset.Dialog {
		invite, media := h.Expect("INVITE"), handset.NewMedia(t)
		return h.Accept(invite, h.OK(invite, media).With("Require", "timer").With("Session-Expires", "90;refresher="+refresher), media)
	}
	refreshed, silent := answer(ben, "uac"), answer(gone, "uas")
	t.Parallel() // only now, so that the timers run while the test waits for its turn

	refresh := refreshed.ExpectAfter(45*time.Second, "INVITE")
	rig.NotBefore(t, began, 45*time.Second)
	rig.Equal(t, "Session-Expires", refresh.Header("Session-Expires"), "90;refresher=uac")
	ben.Accept(refresh, ben.OK(refresh, refreshed.Media), refreshed.Media)
	ann.Do(caller.Request("UPDATE").With("Supported", "timer").With("Session-Expires", "90;refresher=uac"), 200)

	gone.Reply(silent.ExpectAfter(15*time.Second, "BYE"), 200)
	rig.NotBefore(t, began, 60*time.Second)
	s.AwaitMetric(t, "mcptt_relays", 2)
	media.Press().Reach(refreshed.Media)
	rig.NoRequest(t, ann.Agent, "BYE")
}

func reliably(a *handset.Agent, invite handset.Message, status int, sequence string) handset.Message {
	return invite.Reply(status, "scripted").With("Contact", a.Contact()).With("Require", "100rel").With("RSeq", sequence)
}

func TestReliableResponsesAreAcknowledgedOnceAndInOrder_RFC3262_4(t *testing.T) {
	s := crewOf("ann", "ben").start(t)
	ann, ben, media := s.handset("ann"), s.over("udp", "ben").SignOn(), handset.NewMedia(t)
	caller, invite := ann.Call(crew)[0], ben.Expect("INVITE")
	rig.Holds(t, invite.Header("Supported"), "100rel")
	ringing := ben.Send(reliably(ben.Agent, invite, 180, "5"))
	prack := ben.Expect("PRACK")
	rig.Equal(t, "RAck", prack.Header("RAck"), "5 1 INVITE")
	ben.AwaitCopy(prack)
	ben.Reply(prack, 200)
	ben.Send(ringing)
	ben.Send(reliably(ben.Agent, invite, 183, "7"))
	ben.Send(reliably(ben.Agent, invite, 183, "6").WithBody(media.SDP()))
	rig.Equal(t, "RAck", ben.Serve("PRACK").Header("RAck"), "6 1 INVITE")

	callee := ben.Accept(invite, ben.OK(invite, media).WithBody(), media) // the answer came in the 183
	caller.Media.Press().Reach(media)
	callee.Hangup()
	rig.NoRequest(t, ben.Agent, "PRACK")
}

func TestReliableResponseIsRepeatedUntilItsPrack_RFC3262_3(t *testing.T) {
	s := crewOf("ann").start(t)
	ann, focus, media := s.handset("ann"), handset.Dial(t, "udp", s.Participating.Addr().String()), handset.NewMedia(t)
	invite := focus.Send(focus.Terminate(ann.User, rig.ID("far"), crew, media).With("Require", "100rel"))
	progress, ringing := focus.Provisional(invite, 183), ann.Ring()
	focus.AwaitCopy(progress)
	for _, m := range focus.Unread() {
		rig.Equal(t, "a 180 has overtaken the PRACK", m.Status() == 180, false)
	}
	early := focus.Dialog(invite, progress)
	focus.Do(early.Request("PRACK").With("RAck", "0 1 INVITE"), 481)
	focus.Do(early.Request("PRACK").With("RAck", progress.Header("RSeq")+" 9 INVITE"), 481)
	focus.Do(early.Request("PRACK").With("RAck", progress.Header("RSeq")+" 1 INVITE"), 200)
	focus.Do(early.Request("PRACK").With("RAck", focus.Provisional(invite, 180).Header("RSeq")+" 1 INVITE"), 200)
	callee := s.answer(ann, ringing)
	focus.Establish(invite, media)
	media.Reach(callee.Media)
}

func TestCrossingReinvitesAreBothRefusedAndTriedAgain_RFC3261_14(t *testing.T) {
	s := crewOf("ann", "ben").start(t)
	ann, ben := s.handset("ann"), s.handset("ben")
	calls := ann.Call(crew, ben)
	caller := calls[0]
	ann.Agent = handset.Dial(t, "tcp", s.Addresses.SIP) // the server probes a call whose client has a new connection
	caller.Agent = ann.SignOn().Agent
	theirs := caller.Expect("INVITE")
	ann.Do(caller.Request("INVITE").WithBody(caller.Media.SDP()), 491)
	ann.Reply(theirs, 491)
	caller.Expect("ACK")
	again := caller.Expect("INVITE")
	ann.Accept(again, ann.OK(again, caller.Media), caller.Media)

	moved := handset.NewMedia(t)
	moved.Connect(ann.Do(caller.Request("INVITE").WithBody(moved.SDP()), 200))
	ann.Send(caller.Request("ACK"))
	calls[1].Media.Press().Reach(moved)
}
