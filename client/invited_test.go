package client

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func TestAnUnansweredFirstToAnswerCallGets480_11_1_1_2_1_2_Step8d(t *testing.T) {
	p := newPeer(t)
	p.client.queue.Wait(func() { p.client.ringTime = time.Millisecond })
	media, err := openStreams(p.addr.Addr(), nil)
	must(t, err)
	t.Cleanup(media.close)
	info := mcinfo.Info{SessionType: mcinfo.FirstToAnswer, CallingUser: dispatcher, Emergency: mcinfo.True, Alert: mcinfo.False}
	refused := make(chan *sipmsg.Message, 1)
	p.queue.Wait(func() {
		session.Invite(p.sip, &p.queue, p.dialog(), session.Invitation{
			Headers: []sipmsg.Header{{Name: sipmsg.PrivAnswerMode, Value: "Manual"}}, Offer: p.client.offer(media), Parts: body.Parts{content.Info(info)},
		}, session.Events{Progress: func(*sipmsg.Message) {}, Ended: func(end session.End) {
			end.Done()
			refused <- end.Message
		}})
	})
	if res := receive(t, refused); res.Status != sipmsg.TemporarilyUnavailable {
		t.Errorf("the status is %d, want 480", res.Status)
	}
	p.expect(PriorityChanged{Peer: dispatcher, Priority: Emergency, By: dispatcher})
	rung, rang := receive(t, p.client.Events()).(Ringing)
	if !rang {
		t.Fatal("the call did not ring")
	}
	p.expect(PriorityChanged{Peer: dispatcher, Priority: Normal})
	p.expect(Ended{rung.Call, "not answered"})
}
