package regroup

import (
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestGroupRegroupFromCreationToRemoval_16_2(t *testing.T) {
	s := start(t)
	ann, ben, cleo, both := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.OverTCP), s.Access.SignOn(t, "cleo"), s.Access.SignOn(t, "both")
	late, eve, second := s.Access.SignOn(t, "late"), s.Access.SignOn(t, "eve"), s.Access.SignOn(t, "ben")
	create(t, s.dispatch, ofGroups(flood, north, south), ann, ben, second, cleo, both)
	rig.Equal(t, "notices", s.Metric(t, "mcptt_regroup_notices_total"), 5)

	t.Log("one user affiliates later, and one signs on later")
	rig.Must(t, late.Affiliate(rig.Context(t), north))
	dev := s.Access.SignOn(t, "dev")
	toldOf(t, flood, late, dev)
	rig.Refused(t, rig.TryCall(t, eve, flood), 403, 116)

	all := []*rig.Member{ann, cleo, ben, second, both, late, dev}
	calls := rig.ConnectTo(t, flood, all...)
	rig.Turn(t, calls[0], 'a', all[1:]...)
	rig.Turn(t, calls[1], 'c', ann, ben, both, dev)

	remove(t, s.dispatch, flood, all...)
	ended(t, all...)
	rig.ConnectTo(t, north, ann, ben, both)
	rig.ConnectTo(t, south, cleo, dev)
	rig.Refused(t, rig.TryCall(t, ann, flood), 404, 163)
	rig.Equal(t, "the clause", s.Logs.Await(t, "msg", "refused", "method", "INVITE", "warning", "163")["clause"], "10.1.1.4.2 step 6 b")
	rig.Refused(t, s.dispatch.RemoveRegroup(rig.Context(t), flood), 404, 163)
	rig.Equal(t, "notices", s.Metric(t, "mcptt_regroup_notices_total"), 14)
}

func TestConstituentsCanBeCalledAsSoonAsTheRemovalIsAnswered_16_2_3_2(t *testing.T) {
	s := start(t)
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo")
	for i := range byte(5) {
		create(t, s.dispatch, ofGroups(flood, north, south), ann, ben, cleo)
		rig.ConnectTo(t, flood, cleo, ann, ben)
		rig.Must(t, s.dispatch.RemoveRegroup(rig.Context(t), flood))
		calls := rig.ConnectTo(t, north, ann, ben)
		ended(t, ann, ben, cleo)
		rig.Turn(t, calls[0], i, ben)
		rig.Must(t, calls[0].Hangup(rig.Context(t)))
		ended(t, ann, ben)
	}
}

func TestUserRegroupLeavesTheUsersTheirGroups_16_3(t *testing.T) {
	s := start(t)
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo")
	create(t, s.dispatch, ofUsers(flood, "ann", "cleo", "eve"), ann, cleo)
	rig.Refused(t, rig.TryCall(t, ben, flood), 403, 116)
	calls := rig.ConnectTo(t, flood, ann, cleo)

	eve := s.Access.SignOn(t, "eve")
	toldOf(t, flood, eve)
	rig.Next[client.Connected](t, eve)
	rig.Turn(t, calls[1], 'c', ann, eve)
	rig.Must(t, cleo.Affiliate(rig.Context(t))) // her groups, and not the regroup
	rig.Turn(t, calls[0], 'a', cleo, eve)
	own := rig.ConnectTo(t, north, ben, ann)

	remove(t, s.dispatch, flood, ann, cleo, eve)
	ended(t, ann, cleo, eve)
	rig.Turn(t, own[0], 'b', ann)
	rig.Refused(t, rig.TryCall(t, cleo, flood), 404, 163)
	rig.Equal(t, "notices", s.Metric(t, "mcptt_regroup_notices_total"), 6)

	t.Log("the URI is used again, for others")
	create(t, s.dispatch, ofUsers(flood, "ben", "eve"), ben, eve)
	rig.Refused(t, rig.TryCall(t, cleo, flood), 403, 116)
}

func TestCallerOfARegroupedGroupGetsACopyOfTheNotice_10_1_1_4_2_Step5b(t *testing.T) {
	s := start(t)
	ann := s.Access.Handset(t, "tcp", "ann").SignOn()
	create(t, s.dispatch, ofGroups(flood, north, south))
	notice := ann.Serve("MESSAGE")
	rig.Equal(t, "the notice", notice.Regrouping("regroup-action")+" "+notice.Regrouping("mcptt-regroup-uri"), "create "+flood)
	rig.Equal(t, "groups", notice.Regrouping("group"), north+" "+south)
	rig.Equal(t, "users", notice.Regrouping("user"), "")
	rig.Equal(t, "asserted", notice.Header("P-Asserted-Identity"), "<"+handset.Participating+">")
	rig.Equal(t, "addressee", notice.Info("mcptt-request-uri"), ann.User)
	for range 2 {
		rig.Equal(t, "warning", ann.Do(ann.Invite(north, handset.NewMedia(t)), 403).Warning()[:3], "148")
		again := ann.Serve("MESSAGE")
		rig.Equal(t, "the copy", again.Part(handset.RegroupType)+again.Part(handset.InfoType), notice.Part(handset.RegroupType)+notice.Part(handset.InfoType))
	}
}

func TestRefusalsLeaveNothingBehind_16_2_2_And_16_2_3(t *testing.T) {
	s := start(t)
	ann, ben, cleo, ctx := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo"), rig.Context(t)
	const taken, nowhere = "sip:taken@mc.example", "sip:nowhere@mc.example"
	create(t, s.dispatch, ofGroups(taken, south), cleo)
	rig.Refused(t, ann.CreateRegroup(ctx, ofGroups(flood, north)), 403, 160)
	rig.Refused(t, ann.CreateRegroup(ctx, ofUsers(flood, "ann")), 403, 160)
	rig.Refused(t, ann.RemoveRegroup(ctx, taken), 403, 161)
	rig.Refused(t, rig.TryCall(t, ann, spare), 403, 167)
	for name, c := range map[string]struct {
		client.Regroup
		status, warning int
	}{
		"a regroup's URI":             {ofGroups(taken, north), 403, 165},
		"a regroup's URI, for users":  {ofUsers(taken, "ann"), 403, 165},
		"a group's URI":               {ofGroups(east, north), 403, 165},
		"a group that is regrouped":   {ofGroups(flood, north, south), 403, 148},
		"a group that does not exist": {ofGroups(flood, north, nowhere), 404, 113},
		"the preconfigured group":     {ofGroups(flood, north, spare), 403, 167},
		"no preconfigured group":      {client.Regroup{ID: flood, Preconfigured: nowhere, Groups: []string{north}}, 404, 113},
	} {
		t.Run(name, func(t *testing.T) { rig.Refused(t, s.dispatch.CreateRegroup(ctx, c.Regroup), c.status, c.warning) })
	}
	raw := s.Access.Handset(t, "udp", "dispatch").SignOn()
	for _, body := range []handset.Part{
		handset.Regroup("create", flood, spare, []string{north}, []string{rig.ID("ann")}), handset.Regroup("create", flood, spare, nil, nil),
		handset.Regroup("split", flood, spare, []string{north}, nil), {Type: handset.RegroupType, Text: "<mcpttregroup"},
	} {
		raw.Do(raw.Request("MESSAGE").WithBody(handset.Info(), body), 400)
	}
	rig.ConnectTo(t, north, ann, ben)
	rig.Equal(t, "notices", s.Metric(t, "mcptt_regroup_notices_total"), 1)
	rig.Refused(t, rig.TryCall(t, cleo, south), 403, 148)
}

func TestEmergencyHoldsBackCreationAndRemoval_166_169(t *testing.T) {
	s := start(t)
	ann, ben, cleo, ctx := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo"), rig.Context(t)
	call, err := ann.Call(ctx, north, client.CallOptions{Priority: client.Emergency})
	rig.Must(t, err)
	rig.Refused(t, s.dispatch.CreateRegroup(ctx, ofGroups(flood, north, south)), 403, 166)
	rig.Must(t, call.CancelPriority(ctx))
	rig.Must(t, call.Hangup(ctx))
	ended(t, ann, ben)

	for _, r := range []client.Regroup{ofGroups(flood, north, south), ofUsers("sip:few@mc.example", "ann", "ben", "cleo")} {
		create(t, s.dispatch, r, ann, ben, cleo)
		call, err = ann.Call(ctx, r.ID, client.CallOptions{Priority: client.Emergency})
		rig.Must(t, err)
		rig.Equal(t, "cleo's priority", rig.Connected(t, cleo).Priority(), client.Emergency)
		rig.Refused(t, s.dispatch.RemoveRegroup(ctx, r.ID), 403, 169)
		rig.Must(t, call.CancelPriority(ctx))
		rig.Must(t, ben.Alert(ctx, r.ID, nil))
		rig.Equal(t, "the alert's user", rig.Next[client.AlertRaised](t, cleo).User, rig.ID("ben"))
		rig.Refused(t, s.dispatch.RemoveRegroup(ctx, r.ID), 403, 169)
		rig.Must(t, ben.CancelAlert(ctx, r.ID, ""))
		remove(t, s.dispatch, r.ID, ann, ben, cleo)
		ended(t, ann, ben, cleo)
	}
}

func TestOfOverlappingRegroupsAtMostOneStands(t *testing.T) {
	s := start(t)
	race(t, 25, s.dispatch, s.Access.SignOn(t, "dispatch"), s.Access)
}

// race has two dispatchers create regroups that share south. Only the winner's groups may be taken or told.
func race(t *testing.T, rounds int, one, other *rig.Member, access rig.Access) {
	t.Helper()
	own, cleo := []*rig.Member{access.SignOn(t, "ann"), access.SignOn(t, "eve")}, access.SignOn(t, "cleo")
	for round := range rounds {
		regroups := []client.Regroup{ofGroups(fmt.Sprintf("sip:a%d@mc.example", round), north, south), ofGroups(fmt.Sprintf("sip:b%d@mc.example", round), east, south)}
		ctx, second := rig.Context(t), make(chan error)
		go func() { second <- other.CreateRegroup(ctx, regroups[1]) }()
		errs, winner := []error{one.CreateRegroup(ctx, regroups[0]), <-second}, 0
		if errs[0] != nil {
			winner = 1
		}
		loser := 1 - winner
		rig.Must(t, errs[winner])
		rig.Refused(t, errs[loser], 403, 148)
		toldOf(t, regroups[winner].ID, own[winner], cleo)
		rig.Refused(t, rig.TryCall(t, own[loser], regroups[loser].Groups[0]), 480, 0) // free, with nobody else signed on
		rig.Refused(t, rig.TryCall(t, own[loser], regroups[loser].ID), 404, 163)
		remove(t, one, regroups[winner].ID, own[winner], cleo)
		rig.Equal(t, "notices for the loser's member", len(rig.Taken[client.RegroupCreated](own[loser])), 0)
	}
}
