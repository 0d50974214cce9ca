package noncontrolling

import (
	"testing"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func TestBestRefusal_RFC3261_16_7(t *testing.T) {
	// A response that has come from a peer has a Via.
	got := func(status sipmsg.Status) *sipmsg.Message {
		return sipmsg.NewResponse(status).Add("Via", "SIP/2.0/TCP peer.example").Add("To", "<sip:a@peer.example>;tag=1").Add("CSeq", "1 INVITE")
	}
	declined := got(480).Add(sipmsg.Warning, refusal.Declined.Value("peer.example"))
	ranks := [][]*sipmsg.Message{ // the worst first
		{nil, got(503), got(302), sipmsg.NewResponse(sipmsg.RequestTimeout)},
		{got(500), got(504)},
		{got(403), got(404), got(480)},
		{got(486), declined},
		{got(415), got(420)},
		{got(600), got(603)},
	}
	for i, rank := range ranks {
		for _, next := range rank {
			for j, other := range ranks {
				for _, kept := range other {
					want := kept
					if i > j {
						want = next
					}
					if bestRefusal(kept, next) != want {
						t.Errorf("of %+v and then %+v, want %+v", kept, next, want)
					}
				}
			}
		}
	}
}
