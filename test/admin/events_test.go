package admin

import (
	"fmt"
	"log/slog"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

// mark causes an admin event with the target, and changes nothing.
func (a api) mark(target string) {
	a.t.Helper()
	refused(a, a.ReleaseCall, &pb.ReleaseCallRequest{CallId: target}, codes.NotFound)
}

func TestACallsStoryIsInTheEvents(t *testing.T) {
	s := start(t)
	m, events := append(s.signOn("ann", "ben"), s.Access.SignOn(t, "cleo")), s.watch(&pb.WatchEventsRequest{})
	calls, id := rig.Connect(t, m...), s.callOf(crew, 3).GetId()
	rig.Must(t, calls[0].Press(rig.Context(t)))
	equal(t, false, calls[2].Press(rig.Context(t)) == nil)
	go func() { _ = calls[1].Press(t.Context()) }() // its events tell the outcome
	rig.Next[client.FloorQueued](t, m[1])
	calls[0].Release()
	rig.Next[client.FloorGranted](t, m[1])
	rig.Must(t, calls[2].Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency}))
	go func() { _ = calls[2].Press(t.Context()) }() // likewise
	rig.Next[client.FloorRevoked](t, m[1])
	rig.Next[client.FloorGranted](t, m[2])
	rig.Must(t, calls[2].Hangup(rig.Context(t)))
	rig.AwaitFloor(t, false, m[0])
	do(s.api, s.ReleaseCall, &pb.ReleaseCallRequest{CallId: id})

	began := events.expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_BEGAN, CallId: id, GroupId: crew, UserId: ann, Type: pb.CallType_CALL_TYPE_PREARRANGED})
	equal(t, "controlling controlling-1", began.GetService()+" "+began.GetReplica())
	events.expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_JOINED, CallId: id, UserId: ben})
	for _, want := range []*pb.FloorEvent{
		{Action: pb.FloorAction_FLOOR_ACTION_GRANTED, UserId: ann}, {Action: pb.FloorAction_FLOOR_ACTION_DENIED, UserId: cleo},
		{Action: pb.FloorAction_FLOOR_ACTION_QUEUED, UserId: ben}, {Action: pb.FloorAction_FLOOR_ACTION_GRANTED, UserId: ben},
		{Action: pb.FloorAction_FLOOR_ACTION_REVOKED, UserId: ben}, {Action: pb.FloorAction_FLOOR_ACTION_IDLE},
	} {
		want.CallId, want.GroupId = id, crew
		events.expect(want)
	}
	events.expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_LEFT, CallId: id, UserId: cleo})
	equal(t, true, events.expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_ENDED, CallId: id}).GetCall().GetReason() != "")
	events.expect(&pb.AdminEvent{Subject: "admin", UserId: admin, Method: "ReleaseCall", Target: id, Outcome: "OK"})
}

func TestRefusalsAndDeniedActionsAreEvents(t *testing.T) {
	s := start(t)
	m := s.signOn("ann")
	s.mark("before the watch")
	s.watch(&pb.WatchEventsRequest{FromOldest: true}).expect(&pb.AdminEvent{Target: "before the watch"})
	events, refusals := s.watch(&pb.WatchEventsRequest{}), s.watch(&pb.WatchEventsRequest{Kinds: []pb.EventKind{pb.EventKind_EVENT_KIND_REFUSAL}})
	refused(s.with("Bearer "+issue(t, s.Issuer, "viewer", "", token.AdminRead)), s.CancelAlert, &pb.CancelAlertRequest{GroupId: crew, UserId: ann}, codes.PermissionDenied)
	events.expect(&pb.AdminEvent{Subject: "viewer", Method: "CancelAlert", Target: crew + " " + ann, Outcome: "PERMISSION_DENIED"})
	s.Logs.Await(t, "msg", "admin action", "subject", "viewer", "outcome", "PERMISSION_DENIED")
	equal(t, 0, len(events.events))

	_, err := m[0].Call(rig.Context(t), south, client.CallOptions{})
	got := refusals.expect(&pb.RefusalEvent{Method: "INVITE", UserId: ann, GroupId: south}).GetRefusal().GetRefusal()
	logged := s.Logs.Await(t, "msg", "refused", "method", "INVITE")
	contains(t, fmt.Sprint(err), got.GetWarningText())
	equal(t, []string{logged["status"] + "/" + logged["warning"], logged["clause"], logged["reason"]}, []string{verdict(got), got.GetClause(), got.GetReason()})
	equal(t, 0, len(refusals.events))

	stream, err := s.WatchEvents(s.ctx, &pb.WatchEventsRequest{Cursor: "yesterday"})
	rig.Must(t, err)
	equal(t, codes.InvalidArgument, (&watch{t: t, stream: stream}).end())
}

func TestAReaderResumesAcrossARestart(t *testing.T) {
	s := start(t)
	before := s.watch(&pb.WatchEventsRequest{})
	s.mark("seen")
	before.expect(&pb.AdminEvent{Target: "seen"})
	cursor := before.cursor
	s.mark("just before the stop")
	s.Close()
	equal(t, codes.Unavailable, before.end())
	s = startIn(t, s.data)
	s.mark("after")
	after := s.watch(&pb.WatchEventsRequest{Cursor: cursor})
	after.expect(&pb.AdminEvent{Target: "after"})
	if len(after.events) != 1 || after.events[0].GetAdmin().GetTarget() != "just before the stop" {
		t.Errorf("in between: %v", after.events)
	}
}

func TestCallsAndChangesGoOnWhileNATSIsDown(t *testing.T) {
	nats, err := embedded.StartIn(t.TempDir(), slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	t.Cleanup(nats.Close)
	cable := rig.NewCable(t, nats.URL())
	s := start(t, "--nats", cable.URL)
	m, events := s.signOn("ann", "ben", "cleo"), s.watch(&pb.WatchEventsRequest{})
	cable.Cut()
	equal(t, codes.Unavailable, events.end())
	equal(t, codes.Unavailable, status.Code(s.try("WatchEvents")))
	rig.Turn(t, rig.Connect(t, m...)[0], 'a', m[1], m[2])
	id := s.callOf(crew, 3).GetId()
	do(s.api, s.RemoveParticipant, &pb.RemoveParticipantRequest{CallId: id, UserId: cleo})
	rig.Next[client.Ended](t, m[2])

	cable.Mend()
	rig.Eventually(t, func() error { return s.try("WatchEvents") })
	events = s.watch(&pb.WatchEventsRequest{Cursor: events.cursor})
	events.expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_BEGAN, CallId: id})
	events.expect(&pb.FloorEvent{Action: pb.FloorAction_FLOOR_ACTION_GRANTED, UserId: ann})
	events.expect(&pb.AdminEvent{Method: "RemoveParticipant", Outcome: "OK"})
	equal(t, 0, s.Metric(t, "mcptt_events_dropped_total"))
}

// The cluster's NATS has no JetStream.
func TestAnyReplicaServesChangesWithoutJetStream(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, fleet(), testkit.Redis(t), 2, 2)
	m := []*rig.Member{c.At(0).SignOn(t, "ann"), c.At(1).SignOn(t, "ben"), c.At(1).SignOn(t, "cleo")}
	rig.Turn(t, rig.Connect(t, m...)[0], 'a', m[1], m[2])
	other := c.Controlling[1-c.Owner(t)]
	a := dial(t, other.Address(t, "grpc"), issue(t, c.Access.Issuer, "x", "", token.AdminRead, token.AdminWrite))
	equal(t, codes.FailedPrecondition, status.Code(a.try("WatchEvents")))
	contains(t, other.Logs.Await(t, "msg", "events cannot be stored; calls go on")["error"], "--jetstream")

	for i, user := range []string{ann, ben} {
		do(a, a.AddAffiliation, &pb.AddAffiliationRequest{UserId: user, GroupId: spare})
		notified(t, m[i], crew, spare)
	}
	id := a.callOf(crew, 3).GetId()
	do(a, a.RemoveParticipant, &pb.RemoveParticipantRequest{CallId: id, UserId: cleo})
	rig.Next[client.Ended](t, m[2])
	equal(t, "404/0", verdict(refused(a, a.RemoveParticipant, &pb.RemoveParticipantRequest{CallId: id, UserId: cleo}, codes.NotFound)))
	do(a, a.ReleaseCall, &pb.ReleaseCallRequest{CallId: id})
	rig.Next[client.Ended](t, m[0])
}
