package signalling

import (
	"bytes"
	"slices"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// modify sends a new offer in a re-INVITE or UPDATE, and returns the answer.
func modify(d *handset.Dialog, method string, media *handset.Media, edits ...edit) string {
	req := d.Request(method).WithBody(media.SDP()).Replace("o=- 1 1", "o=- 1 2")
	for _, e := range edits {
		req = e(req)
	}
	res := d.Do(req, 200)
	if method == "INVITE" {
		d.Send(d.Request("ACK"))
	}
	media.Connect(res)
	return res.Part(handset.SDPType)
}

func TestMediaFollowsANewOffer_RFC3264_8(t *testing.T) {
	for _, method := range []string{"INVITE", "UPDATE"} {
		t.Run(method, func(t *testing.T) {
			_, ann, ben := pair(t)
			call := ann.Call(crew, ben)
			call[0].Media.Press().Reach(call[1].Media)
			talker, listener := handset.NewMedia(t), handset.NewMedia(t)
			modify(call[1], method, listener)
			call[0].Media.Reach(listener)
			answer := modify(call[0], method, talker, with("Contact", "<sip:moved@ann.invalid>"))
			rig.Equal(t, "session ID", handset.Between(answer, "o=- ", " "), handset.Between(call[0].OK.Body(), "o=- ", " "))
			talker.Reach(listener)
			talker.SendFloor(handset.FloorRelease)
			listener.AwaitFloor(handset.FloorIdle)
			listener.Press().Reach(talker)
			call[1].Hangup()
			rig.Equal(t, "refreshed target", call[0].Serve("BYE").URI(), "sip:moved@ann.invalid")
		})
	}
}

func TestReinviteWithoutAnOfferIsAnsweredInTheAck_RFC3261_14(t *testing.T) {
	_, ann, ben := pair(t)
	call, moved := ann.Call(crew, ben), handset.NewMedia(t)
	res := ben.Do(call[1].Request("INVITE"), 200)
	moved.Connect(res)
	ack := call[1].Request("ACK").WithBody(moved.SDP())
	ben.Do(call[1].Request("UPDATE").WithBody(moved.SDP()), 491)
	ben.Send(ack)
	call[0].Media.Press().Reach(moved)
}

func TestHoldStopsSpeechToThatMemberAlone_RFC3264_8_4(t *testing.T) {
	s, ann, ben := pair(t)
	call := ann.Call(crew, ben, s.signOn("cleo"))
	talker, held := call[0].Media.Press(), call[1].Media
	for offered, answered := range map[string]string{"a=sendonly": "a=recvonly", "a=inactive": "a=inactive"} {
		rig.Holds(t, modify(call[1], "INVITE", held, replacing("a=sendrecv", offered)), answered)
		missed := talker.Speak()
		talker.Reach(call[2].Media)
		rig.Lacks(t, modify(call[1], "INVITE", held), answered)
		talker.Reach(held)
		if slices.ContainsFunc(held.Voice.Unread(), func(packet []byte) bool { return bytes.HasSuffix(packet, missed) }) {
			t.Errorf("speech was sent during %s", offered)
		}
	}
}

func TestRefusedModificationLeavesTheCallAsItWas_RFC3261_14(t *testing.T) {
	_, ann, ben := pair(t)
	call, elsewhere := ann.Call(crew, ben), handset.NewMedia(t).SDP()
	late := call[1].Request("UPDATE").WithBody(elsewhere)
	ben.Do(call[1].Request("INVITE").WithBody(elsewhere).Replace("AMR-WB/16000", "PCMU/8000"), 488)
	ben.Do(late, 500)
	headers(t, ben.Do(call[1].Request("UPDATE").WithBody(elsewhere).With("Supported", "timer").With("Session-Expires", "10"), 422), "Min-SE", "90")
	ben.Do(call[1].Request("BYE").Replace(";tag=scripted", ";tag=other"), 481)
	call[0].Media.Press().Reach(call[1].Media)
}

func TestSessionTimerIsNegotiated_RFC4028(t *testing.T) {
	s, ann, ben := pair(t)
	headers(t, ann.Do(ann.Invite(crew, handset.NewMedia(t)).With("Session-Expires", "30"), 422), "Min-SE", "90")
	media := handset.NewMedia(t)
	invite := ann.Send(ann.Invite(crew, media).With("Session-Expires", "600"))
	ben.Send(ben.Expect("INVITE").Reply(422, "b").With("Min-SE", "3600"))
	ben.Expect("ACK")
	callee := ben.Answer()
	headers(t, callee.First, "Session-Expires", "3600", "Min-SE", "3600", "CSeq", "2 INVITE")
	caller := ann.Establish(invite, media)
	headers(t, caller.OK, "Session-Expires", "600;refresher=uac")
	res := ann.Do(caller.Request("UPDATE").With("Supported", "timer").With("Session-Expires", "600;refresher=uac"), 200)
	headers(t, res, "Session-Expires", "600;refresher=uac", "Content-Length", "0")
	rig.Equal(t, "relays", s.Metric(t, "mcptt_relays"), 2)
}
