package signalling

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestLostMessagesAreRepeatedAndCopiesStartNothing_RFC3261_17(t *testing.T) {
	s, ann, ben := pair(t)
	invite := ann.Send(s.invite(ann, crew))
	ann.AwaitCopy(ann.Provisional(invite, 100))
	offered := ben.Expect("INVITE")
	ben.AwaitCopy(offered) // as if the first were lost
	ok := ben.Send(ben.OK(offered, handset.NewMedia(t)))
	ack := ben.Expect("ACK")
	ben.Send(ok) // as if the ACK were lost
	ben.AwaitCopy(ack)

	caller := ann.Dialog(invite, ann.Want(invite, 200))
	ann.AwaitCopy(caller.OK) // as if the 200 or its ACK were lost
	ann.Send(ann.Send(caller.Request("ACK")))
	ann.Send(invite)
	rig.Equal(t, "messages for the caller", len(ann.Unread()), 0)
	rig.Equal(t, "relays", s.Metric(t, "mcptt_relays"), 2)

	bye := caller.Request("BYE")
	done := ann.Do(bye, 200)
	ann.Send(bye)
	ann.AwaitCopy(done)
	released := ben.Expect("BYE")
	ben.AwaitCopy(released)
	ben.Reply(released, 200)
	s.awaitIdle()
	rig.Equal(t, "calls", len(s.Logs.Records("msg", "call begins")), 1)
}

func TestRefusalIsRepeatedButLoggedOnce_RFC3261_17(t *testing.T) {
	s := start(t, rig.Fleet("ann"))
	ann := s.signOn("ann")
	invite := s.invite(ann, rig.ID("nowhere"))
	ann.AwaitCopy(ann.Await("404", func(m handset.Message) bool { return m.Status() == 404 }))
	ann.Send(invite)
	publish := ann.Authorise("manual")
	res := ann.Do(publish, 200)
	ann.Send(publish)
	ann.AwaitCopy(res) // with the same SIP-ETag
	rig.Equal(t, "refusals logged", refusals(s.Logs), 1)
}

func TestByeOvertakesALostAck_RFC3261_15(t *testing.T) {
	s, ann, ben := pair(t)
	invite := s.invite(ann, crew)
	callee := ben.Answer()
	ann.Dialog(invite, ann.Want(invite, 200)).Hangup()
	callee.Serve("BYE")
	s.awaitIdle()
}

func TestResponsesGoWhereViaSays_RFC3581(t *testing.T) {
	s, ann, ben := pair(t)
	req := ann.Request("OPTIONS").With("Via", "SIP/2.0/UDP "+ben.Addr()+";branch=z9hG4bK1")
	ben.Want(ann.Send(req), 200)
	res := ann.Do(ann.Request("OPTIONS").With("Via", "SIP/2.0/UDP handset.invalid:1;rport;branch=z9hG4bK2", "SIP/2.0/TCP inner.invalid;branch=z9hG4bK3"), 200)
	rig.Holds(t, res.Header("Via"), "rport="+strings.TrimPrefix(ann.Addr(), "127.0.0.1:"), "received=127.0.0.1", ", SIP/2.0/TCP inner.invalid;branch=z9hG4bK3")
	s.awaitIdle()
}

func TestRouteSetsAreKeptBothWays_RFC3261_12(t *testing.T) {
	const near, far = "<sip:near.invalid;lr;x=1>", "<sip:far.invalid;lr>;y=2"
	s, ann, ben := pair(t)
	cleo, media := s.signOn("cleo"), handset.NewMedia(t)
	invite := ann.Send(ann.Invite(crew, media).With("Record-Route", near+","+far).With("Route", "<sip:"+s.Addresses.SIP+";lr>"))
	offered := ben.Expect("INVITE")
	headers(t, offered, "Record-Route", "", "Route", "")
	ben.Send(ben.OK(offered, handset.NewMedia(t)).With("Record-Route", far, near).With("Contact", "<sip:moved@ben.invalid>"))
	ack := ben.Expect("ACK")
	headers(t, ack, "Route", near+", "+far)
	rig.Equal(t, "Request-URI", ack.URI(), "sip:moved@ben.invalid")
	cleo.Send(cleo.OK(cleo.Expect("INVITE"), handset.NewMedia(t)).With("Record-Route", "<sip:strict.invalid>").With("Contact", "<sip:cleo.invalid>"))
	ack = cleo.Expect("ACK")
	rig.Equal(t, "a strict router's Request-URI and Route", ack.URI()+ack.Header("Route"), "sip:strict.invalid<sip:cleo.invalid>")
	headers(t, ann.Establish(invite, media).OK, "Record-Route", near+","+far)

	for _, h := range []*handset.Handset{ben, cleo} {
		h.Do(h.Publish("poc-settings").With("Expires", "0"), 200)
	}
	headers(t, ben.Serve("BYE"), "Route", near+", "+far)
	headers(t, ann.Serve("BYE"), "Route", near+", "+far)
}

// confirmedOnly keeps an answer on trust from overtaking a CANCEL.
const confirmedOnly = "--media-buffer=0"

func TestCancelReachesARingingCallee_RFC3261_9(t *testing.T) {
	for name, rings := range map[string]bool{"after 180": true, "before any response": false} {
		t.Run(name, func(t *testing.T) {
			s, ann, ben := pair(t, confirmedOnly)
			invite := s.invite(ann, crew)
			offered := ben.Expect("INVITE")
			if rings {
				ben.Reply(offered, 180)
			}
			done := ann.Do(invite.Cancel(), 200)
			headers(t, ann.Want(invite, 487), "To", done.Header("To"))
			if !rings {
				ben.AwaitCopy(offered)
				rig.NoRequest(t, ben.Agent, "CANCEL")
				ben.Reply(offered, 180)
			}
			headers(t, ben.Serve("CANCEL"), "Via", offered.Header("Via"), "To", offered.Header("To"), "CSeq", "1 CANCEL")
			ben.Reply(offered, 487)
			headers(t, ben.Expect("ACK"), "Via", offered.Header("Via"))
			s.awaitIdle()
		})
	}
}

func TestCancelInTheSameSegmentAsItsInvite_RFC3261_9(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"), confirmedOnly)
	ann, ben := s.over("tcp", "ann").SignOn(), s.Access.SignOn(t, "ben", rig.AnsweringManually)
	for range 10 {
		invite := ann.Invite(crew, handset.NewMedia(t))
		ann.Send(invite + invite.Cancel())
		ann.Want(invite.Cancel(), 200)
		ann.Want(invite, 487)
	}
	ben.Close(rig.Context(t))
	s.awaitIdle()
}

func TestCancelCrossesTheCalleesAnswer_RFC5407(t *testing.T) {
	s, ann, ben := pair(t, confirmedOnly)
	invite := s.invite(ann, crew)
	offered := ben.Expect("INVITE")
	ben.Reply(offered, 180)
	ann.Do(invite.Cancel(), 200)
	ann.Want(invite, 487)
	ben.Serve("CANCEL")
	media := handset.NewMedia(t)
	ben.Accept(offered, ben.OK(offered, media), media).Serve("BYE")
	s.awaitIdle()
}

func TestCancelAfterTheAnswerChangesNothing_RFC5407(t *testing.T) {
	s, ann, ben := pair(t)
	call := ann.Call(crew, ben)
	ann.Do(call[0].First.Cancel(), 200)
	ann.Do(ann.Invite(crew, handset.NewMedia(t)).Cancel(), 481)
	call[0].Media.Press().Reach(call[1].Media)
	rig.Equal(t, "relays", s.Metric(t, "mcptt_relays"), 2)
}

func TestByeCrossesBye_RFC5407(t *testing.T) {
	s, ann, ben := pair(t)
	call := ann.Call(crew, ben)
	call[0].Hangup()
	bye := call[1].Expect("BYE")
	ben.Do(call[1].Request("BYE"), 481)
	ben.Reply(bye, 481)
	s.awaitIdle()
	ann.Call(crew, ben)
}

func TestSecondAnswererOfAForkIsReleased_RFC3261_13(t *testing.T) {
	_, ann, ben := pair(t)
	call := ann.Call(crew, ben)
	ben.Send(call[1].OK.Replace(";tag=scripted", ";tag=second").With("Contact", "<sip:second@ben.invalid>"))
	for _, req := range []handset.Message{ben.Expect("ACK"), ben.Serve("BYE")} {
		rig.Holds(t, req.Header("To"), ";tag=second")
		rig.Equal(t, "Request-URI", req.URI(), "sip:second@ben.invalid")
	}
	call[0].Media.Press().Reach(call[1].Media)
}

func TestCompactFoldedAndSplitMessagesAreRead_RFC3261_7_3(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"))
	ann, ben, media := s.over("tcp", "ann").SignOn(), s.signOn("ben"), handset.NewMedia(t)
	invite := ann.Invite(crew, media)
	head, body, _ := strings.Cut(string(invite), "\r\n\r\n")
	head = strings.NewReplacer("\nVia: ", "\nv:", "\nFrom: ", "\nf: \"Ann; <A>, \\\"B\\\"\"\r\n ", "\nTo: ", "\nT :\t", "\nCall-ID: ", "\ni: ", "\nContact: ", "\nm: ",
		"\nAccept-Contact: ", "\na:\r\n\t", "\nSupported: ", "\nk: ", "\nContent-Type: ", "\nc: ", "\nContent-Length: ", "\nl:  ",
		"\nCSeq: ", "\ncseq: ", ";tag=", " ;\r\n tag=", ";boundary", ";\r\n boundary").Replace(head)
	for _, b := range []byte("\r\n\r\n" + head + "\r\n\r\n" + body) {
		ann.Send(handset.Message([]byte{b}))
	}
	callee := ben.Answer()
	caller := ann.Establish(invite, media)
	headers(t, caller.OK, "Require", "timer")
	media.Press().Reach(callee.Media)
	caller.Hangup()
}

func TestEveryUnsupportedExtensionIsNamed_RFC3261_8_2_2_3(t *testing.T) {
	_, ann, _ := pair(t)
	res := ann.Do(ann.Invite(crew, handset.NewMedia(t)).With("Require", "sec-agree, timer", "precondition"), 420)
	headers(t, res, "Unsupported", "sec-agree, precondition")
}
