package partners

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/test/rig"
)

// awaitAffiliates waits until far's store has so many clients in river.
func (p pair) awaitAffiliates(want int) {
	p.t.Helper()
	rig.Eventually(p.t, func() error {
		affiliates, err := users.Records{Store: p.far.Store}.Affiliates(p.t.Context(), river, time.Now())
		if len(affiliates) != want {
			return errors.Join(err, fmt.Errorf("%d clients are affiliated, want %d", len(affiliates), want))
		}
		return err
	})
}

func TestAffiliationToAPartnersGroup_9_2_2_2_6(t *testing.T) {
	p := startPair(t, "none")
	ann, second, ctx := p.signOn("ann"), p.signOn("ann"), rig.Context(t)
	err := ann.Affiliate(ctx, north, river, closed, "sip:nowhere@far.example")
	if left, ok := errors.AsType[*client.NotAffiliatedError](err); !ok || !slices.Equal(left.Groups, []string{closed, "sip:nowhere@far.example"}) {
		t.Fatalf("got %v, want two groups left out", err)
	}
	rig.Equal(t, "affiliations", fmt.Sprint(ann.Affiliations()), fmt.Sprint([]string{north, river}))
	rig.Refused(t, rig.TryCall(t, ann, closed), 403, 116)
	rig.Refused(t, rig.TryCall(t, second, river), 403, 120)
	rig.Must(t, second.Affiliate(ctx, river))
	p.awaitAffiliates(2)

	rig.Must(t, ann.Affiliate(ctx, north))
	p.awaitAffiliates(1)
	xena := p.signOn("xena")
	calls := rig.ConnectTo(t, river, xena, second)
	rig.Turn(t, calls[0], 'x', second)
	rig.Equal(t, "calls of the client that has left", len(rig.Taken[client.Connected](ann)), 0)
	rig.Must(t, second.Close(ctx))
	p.awaitAffiliates(1)
	rig.Refused(t, rig.TryCall(t, ann, river), 403, 120)
}

func TestCallAndEmergencyInAPartnersGroup_10_1_1_3(t *testing.T) {
	p := startPair(t, "none")
	ann, ben, xena, ctx := p.signOn("ann"), p.signOn("ben"), p.signOn("xena"), rig.Context(t)
	rig.Must(t, ben.Affiliate(ctx, river))
	_, err := ben.Call(ctx, river, client.CallOptions{Priority: client.Emergency})
	rig.Refused(t, err, 403, 0)
	calls := rig.ConnectTo(t, river, ben, xena)
	rig.Turn(t, calls[0], 'b', xena)
	rig.Turn(t, calls[1], 'x', ben)
	rig.Refused(t, calls[0].Upgrade(ctx, client.CallOptions{Priority: client.Emergency}), 403, 0)

	t.Log("an emergency call affiliates its caller")
	rig.Call(t, ann, river, client.CallOptions{Priority: client.Emergency, Alert: true})
	call := rig.Connected(t, ann)
	for _, m := range []*rig.Member{ben, xena} {
		rig.Equal(t, "priority", rig.Next[client.PriorityChanged](t, m).Priority, client.Emergency)
		rig.Equal(t, "the alert's user", rig.Next[client.AlertRaised](t, m).User, id("ann"))
	}
	rig.Turn(t, call, 'a', ben, xena)
	p.awaitAffiliates(3)
	rig.Must(t, ann.CancelAlert(ctx, river, ""))
	each[client.AlertCancelled](t, ben, xena)
	rig.Must(t, calls[1].CancelPriority(ctx))
	rig.Equal(t, "priority", rig.Next[client.PriorityChanged](t, ben).Priority, client.Normal)
}

func TestGroupOfAThirdDomainIsRoutedByName(t *testing.T) {
	p := startPair(t, "none")
	cleo, zoe := p.signOn("cleo"), p.signOn("zoe")
	rig.Must(t, cleo.Affiliate(rig.Context(t), lodged))
	calls := rig.ConnectTo(t, lodged, cleo, zoe)
	rig.Turn(t, calls[0], 'c', zoe)
	rig.Turn(t, calls[1], 'z', cleo)
	rig.Refused(t, rig.TryCall(t, cleo, "sip:river@third.example"), 404, 142)
}

func TestPrivateCallsBothWays_11_1_1(t *testing.T) {
	for _, aid := range []string{"none", "trusted"} {
		t.Run(aid, func(t *testing.T) {
			p := startPair(t, aid)
			ann, xena, ctx := p.signOn("ann"), p.signOn("xena"), rig.Context(t)
			for caller, callee := range map[*rig.Member]*rig.Member{ann: xena, xena: ann} {
				call, err := caller.CallUser(ctx, callee.User(), client.CallOptions{})
				rig.Must(t, err)
				answered := rig.Connected(t, callee)
				each[client.Connected](t, caller)
				rig.Equal(t, "the caller", answered.Peer(), caller.User())
				rig.Turn(t, call, 'a', callee)
				rig.Turn(t, answered, 'b', caller)
				rig.Must(t, answered.Hangup(ctx))
				each[client.Ended](t, caller, callee)
			}
			_, err := ann.CallUser(ctx, id("yuri"), client.CallOptions{})
			rig.Refused(t, err, 480, 146)
			if _, err = ann.CallUser(ctx, id("xena"), client.CallOptions{Commencement: client.Forced}); aid == "trusted" {
				rig.Must(t, err)
			} else {
				rig.Refused(t, err, 403, 143)
			}
		})
	}
}

func TestRegroupSpansBothSystems_16_2_And_10_1_1_5(t *testing.T) {
	for _, aid := range []string{"ordinary", "trusted"} {
		t.Run(aid, func(t *testing.T) {
			p := startPair(t, aid)
			dispatch, ann, cleo, xena, zoe, ctx := p.signOn("dispatch"), p.signOn("ann"), p.signOn("cleo"), p.signOn("xena"), p.signOn("zoe"), rig.Context(t)
			rig.Must(t, ann.Affiliate(ctx, river))
			rig.Must(t, dispatch.CreateRegroup(ctx, client.Regroup{ID: flood, Preconfigured: spare, Groups: []string{south, river}}))
			yuri := p.signOn("yuri")
			all := []*rig.Member{cleo, xena, yuri, ann}
			for _, m := range all {
				rig.Equal(t, "the creator", rig.Next[client.RegroupCreated](t, m).By, id("dispatch"))
			}
			for _, m := range []*rig.Member{xena, ann} {
				rig.Refused(t, rig.TryCall(t, m, river), 403, 148)
				each[client.RegroupCreated](t, m)
			}
			rig.Refused(t, rig.TryCall(t, zoe, flood), 403, 120)
			rig.Refused(t, rig.TryCall(t, p.signOn("ben"), flood), 403, 119)

			calls := rig.ConnectTo(t, flood, all...)
			rig.Turn(t, calls[0], 'c', xena, yuri, ann)
			rig.Turn(t, calls[1], 'x', cleo, yuri, ann)
			rig.Turn(t, calls[3], 'a', cleo, xena, yuri)
			rig.Equal(t, "members were left to the partner", len(p.far.Logs.Records("msg", "members left to a trusted partner")) > 0, aid == "trusted")
			for _, call := range calls[:3] {
				rig.Must(t, call.Hangup(ctx))
			}
			each[client.Ended](t, all...)

			t.Log("the partner's user calls, whom its non-controlling function authorises (147)")
			calls = rig.ConnectTo(t, flood, xena, cleo, yuri, ann)
			rig.Turn(t, calls[0], 'y', cleo, yuri, ann)
			rig.Turn(t, calls[1], 'd', xena, yuri, ann)
			rig.Must(t, calls[3].Upgrade(ctx, client.CallOptions{Priority: client.Emergency})) // our user, behind the partner's group
			rig.Equal(t, "priority", rig.Next[client.PriorityChanged](t, cleo).Priority, client.Emergency)
			rig.Must(t, calls[3].CancelPriority(ctx))
			rig.Must(t, xena.Alert(ctx, flood, nil))
			each[client.AlertRaised](t, cleo, yuri, ann)
			rig.Refused(t, dispatch.RemoveRegroup(ctx, flood), 403, 169)
			rig.Must(t, xena.CancelAlert(ctx, flood, ""))

			rig.Must(t, dispatch.RemoveRegroup(ctx, flood))
			each[client.RegroupRemoved](t, all...)
			each[client.Ended](t, all...)
			rig.Turn(t, rig.ConnectTo(t, river, xena, yuri, ann)[0], 'z', yuri, ann)
			rig.Refused(t, rig.TryCall(t, xena, flood), 404, 163)
			for _, m := range all {
				rig.Equal(t, "further notices and frames for "+m.User(), len(rig.Taken[client.RegroupCreated](m))+len(rig.Taken[client.Voice](m)), 0)
			}
		})
	}
}

func TestUserRegroupSpansBothSystems_16_3(t *testing.T) {
	p := startPair(t, "ordinary")
	dispatch, ann, xena, ctx := p.signOn("dispatch"), p.signOn("ann"), p.signOn("xena"), rig.Context(t)
	rig.Must(t, dispatch.CreateRegroup(ctx, client.Regroup{ID: flood, Preconfigured: spare, Users: []string{id("ann"), id("xena")}}))
	each[client.RegroupCreated](t, ann, xena)
	rig.Refused(t, rig.TryCall(t, p.signOn("yuri"), flood), 403, 116)
	calls := rig.ConnectTo(t, flood, ann, xena)
	rig.Turn(t, calls[1], 'x', ann)
	rig.Must(t, calls[0].Hangup(ctx))
	each[client.Ended](t, ann, xena)

	t.Log("a partner's user who signs on later is told when it is invited")
	rig.Must(t, xena.Close(ctx))
	xena = p.signOn("xena")
	calls = rig.ConnectTo(t, flood, ann, xena)
	each[client.RegroupCreated](t, xena)
	rig.Must(t, calls[0].Hangup(ctx))
	each[client.Ended](t, ann, xena)
	rig.Turn(t, rig.ConnectTo(t, flood, xena, ann)[1], 'a', xena)
	rig.Must(t, dispatch.RemoveRegroup(ctx, flood))
	each[client.RegroupRemoved](t, ann, xena)
	each[client.Ended](t, ann, xena)
}

func TestNoMutualAidNoRegroup_128(t *testing.T) {
	p := startPair(t, "none")
	dispatch, ann, ben, xena, yuri, ctx := p.signOn("dispatch"), p.signOn("ann"), p.signOn("ben"), p.signOn("xena"), p.signOn("yuri"), rig.Context(t)
	rig.Refused(t, dispatch.CreateRegroup(ctx, client.Regroup{ID: flood, Preconfigured: spare, Groups: []string{north, river}}), 403, 128)
	rig.Refused(t, dispatch.CreateRegroup(ctx, client.Regroup{ID: flood, Preconfigured: spare, Users: []string{id("xena")}}), 480, 0)
	rig.ConnectTo(t, north, ann, ben)
	rig.ConnectTo(t, river, xena, yuri)
	rig.Equal(t, "notices at the partner", p.far.Metric(t, "mcptt_regroup_notices_total"), 0)
}
