package focus

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func TestTheNextChunkFollowsOnce(t *testing.T) {
	for name, c := range map[string]struct {
		prompt int
		want   time.Duration
	}{"enough responses": {3, 0}, "more than enough": {9, 0}, "too few": {2, time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			var queue serial.Queue
			var count func()
			var followed []time.Duration
			began := time.Now()
			queue.Wait(func() {
				count = after(&queue, 3, time.Second, func() { followed = append(followed, time.Since(began)) })
			})
			for _, responses := range []int{c.prompt, 5} {
				for range responses {
					queue.Do(count)
				}
				time.Sleep(time.Minute)
			}
			if queue.Wait(func() {}); len(followed) != 1 || followed[0] != c.want {
				t.Errorf("%s: it followed after %v", name, followed)
			}
		})
	}
}

func TestWithdrawnInvitationsAreNeitherSentNorAwaited(t *testing.T) {
	v := NewInvitations(new(Call), nil, nil, nil, 0)
	list := &[]Invitee{{Party: Party{User: "sip:ann@x"}}, {Party: Party{User: "sip:ben@x"}}}
	v.waiting[list], v.unsent = struct{}{}, 2
	if gone := v.withdraw(func(m Invitee) bool { return m.User == "sip:ann@x" }); len(gone) != 1 || v.Open() != 1 || (*list)[0].User != "sip:ben@x" {
		t.Errorf("%v went, and %v are left", gone, *list)
	}
	if v.Stop(); v.Open() != 0 || len(*list) != 0 {
		t.Errorf("%v are left", *list)
	}
}

func TestAMemberWhoWasStillSigningOnIsConsideredOnceMore(t *testing.T) {
	arrivals := NewArrivals(users.Records{}, nil, nil)
	arrivals.Stop()
	v := NewInvitations(new(Call), nil, new(statepb.Call), arrivals, 0)
	ann := Invitee{Party: Party{User: "sip:ann@x"}, Arrived: 7}
	end := session.End{Cause: session.Refused, Message: refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.NoServiceSettings, "10.1.1.3.2 step 3", "").Response("x")}
	v.Consider([]Invitee{ann})
	for refusals, want := range []int{1, 0} {
		v.Left(&Leg{Party: ann.Party}, end)
		if noted, invited := len(arrivals.take().Users), len(v.Newcomers([]Invitee{ann})); noted != want || invited != want {
			t.Errorf("after refusal %d: noted %d times and invited %d, want %d", refusals+1, noted, invited, want)
		}
	}
}
