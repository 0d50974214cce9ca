package admin

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/token"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func verdict(r *pb.Refusal) string { return fmt.Sprintf("%d/%d", r.GetSipStatus(), r.GetWarning()) }

// notified waits until the client has been told that it has these groups.
func notified(t *testing.T, m *rig.Member, groups ...string) {
	t.Helper()
	rig.Eventually(t, func() error { return differ(groups, slices.Sorted(slices.Values(m.Affiliations()))) })
}

func TestAffiliationChangesAreNotified(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "ben")
	for range 2 {
		do(s.api, s.AddAffiliation, &pb.AddAffiliationRequest{UserId: ann, GroupId: spare})
		do(s.api, s.AddAffiliation, &pb.AddAffiliationRequest{UserId: ben, GroupId: spare})
		do(s.api, s.RemoveAffiliation, &pb.RemoveAffiliationRequest{UserId: ben, GroupId: crew})
		equal(t, []*pb.Affiliation{affiliation(ann, crew, "ann"), affiliation(ann, spare, "ann"), affiliation(ben, spare, "ben")},
			do(s.api, s.ListAffiliations, &pb.ListAffiliationsRequest{}).GetAffiliations())
	}
	notified(t, m[0], crew, spare)
	notified(t, m[1], spare)
	call, err := m[0].Call(rig.Context(t), spare, client.CallOptions{})
	rig.Must(t, err)
	rig.Next[client.Connected](t, m[1])
	rig.Turn(t, call, 'a', m[1])

	equal(t, "403/116", verdict(refused(s.api, s.AddAffiliation, &pb.AddAffiliationRequest{UserId: ann, GroupId: south}, codes.PermissionDenied)))
	refused(s.api, s.AddAffiliation, &pb.AddAffiliationRequest{UserId: ann, GroupId: incident}, codes.NotFound)
	refused(s.api, s.AddAffiliation, &pb.AddAffiliationRequest{UserId: cleo, GroupId: spare}, codes.NotFound)
	refused(s.api, s.AddAffiliation, &pb.AddAffiliationRequest{UserId: ann}, codes.InvalidArgument)
}

func TestRemovingAParticipantAndReleasingSendBYE(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "ben", "cleo")
	calls, id := rig.Connect(t, m...), s.callOf(crew, 3).GetId()
	rig.Must(t, calls[2].Press(rig.Context(t)))
	rig.AwaitFloor(t, true, m[0], m[1])
	removal := &pb.RemoveParticipantRequest{CallId: id, UserId: cleo}
	do(s.api, s.RemoveParticipant, removal)
	equal(t, 2, do(s.api, s.GetCall, &pb.GetCallRequest{CallId: id}).GetCall().GetParticipantCount())
	rig.Next[client.Ended](t, m[2])
	refused(s.api, s.RemoveParticipant, removal, codes.NotFound)
	rig.AwaitFloor(t, false, m[0], m[1])
	rig.Turn(t, calls[0], 'a', m[1])

	do(s.api, s.ReleaseCall, &pb.ReleaseCallRequest{CallId: id})
	equal(t, nil, do(s.api, s.ListCalls, &pb.ListCallsRequest{}).GetCalls())
	rig.Next[client.Ended](t, m[0])
	rig.Next[client.Ended](t, m[1])
	next := rig.Connect(t, m...)
	refused(s.api, s.ReleaseCall, &pb.ReleaseCallRequest{CallId: id}, codes.NotFound)
	rig.Turn(t, next[0], 'b', m[1], m[2])
}

func TestCancellationsReachTheClients(t *testing.T) {
	for priority, class := range map[client.Priority]pb.CallClass{client.Emergency: pb.CallClass_CALL_CLASS_EMERGENCY, client.ImminentPeril: pb.CallClass_CALL_CLASS_IMMINENT_PERIL} {
		t.Run(priority.String(), func(t *testing.T) {
			s := start(t)
			m, events := s.signOn("ann", "ben"), s.watch(&pb.WatchEventsRequest{})
			_, err := m[0].Call(rig.Context(t), crew, client.CallOptions{Priority: priority})
			rig.Must(t, err)
			equal(t, priority, rig.Next[client.PriorityChanged](t, m[1]).Priority)
			equal(t, []*pb.Emergency{{GroupId: crew, Class: class, CallerIds: []string{ann}}}, do(s.api, s.ListEmergencies, &pb.ListEmergenciesRequest{}).GetEmergencies())
			rig.Eventually(t, func() error { return differ(class, s.callOf(crew, 2).GetClass()) })
			events.expect(&pb.EmergencyEvent{Action: pb.EmergencyAction_EMERGENCY_ACTION_CLASS_CHANGED, GroupId: crew, Class: class, UserId: ann})
			for range 2 {
				do(s.api, s.CancelEmergency, &pb.CancelEmergencyRequest{GroupId: crew})
				equal(t, nil, do(s.api, s.ListEmergencies, &pb.ListEmergenciesRequest{}).GetEmergencies())
			}
			equal(t, client.Normal, rig.Next[client.PriorityChanged](t, m[1]).Priority)
			rig.Eventually(t, func() error { return differ(client.EmergencyState{}, m[0].EmergencyState(crew)) })
			events.expect(&pb.EmergencyEvent{Action: pb.EmergencyAction_EMERGENCY_ACTION_CLASS_CHANGED, GroupId: crew, Class: pb.CallClass_CALL_CLASS_NORMAL})
		})
	}
}

func TestAlertsAreListedAndCancelled(t *testing.T) {
	s := start(t)
	m, events := s.signOn("ann", "ben", "cleo", "dan"), s.watch(&pb.WatchEventsRequest{})
	rig.Must(t, m[1].Alert(rig.Context(t), crew, nil))
	rig.Must(t, m[0].Alert(rig.Context(t), crew, &client.Position{Latitude: -33.9, Longitude: 151.2}))
	rig.Must(t, m[3].Alert(rig.Context(t), south, nil))
	position := &pb.Position{Latitude: -33.9, Longitude: 151.2}
	alerts := []*pb.Alert{
		{UserId: ann, GroupId: crew, Organisation: organisation, Position: position},
		{UserId: ben, GroupId: crew, Organisation: organisation}, {UserId: dan, GroupId: south, Organisation: organisation},
	}
	first := do(s.api, s.ListAlerts, &pb.ListAlertsRequest{PageSize: 1})
	equal(t, alerts, append(first.GetAlerts(), do(s.api, s.ListAlerts, &pb.ListAlertsRequest{PageToken: first.GetNextPageToken()}).GetAlerts()...))
	equal(t, position, events.expect(&pb.EmergencyEvent{Action: pb.EmergencyAction_EMERGENCY_ACTION_ALERT_RAISED, UserId: ann}).GetEmergency().GetPosition())

	chief := s.with("Bearer " + issue(t, s.Issuer, "chief", dan, token.AdminWrite))
	for range 2 {
		do(chief, s.CancelAlert, &pb.CancelAlertRequest{GroupId: crew, UserId: ann})
		equal(t, alerts[1:], do(s.api, s.ListAlerts, &pb.ListAlertsRequest{}).GetAlerts())
	}
	equal(t, client.AlertCancelled{Group: crew, User: ann, By: dan}, rig.Next[client.AlertCancelled](t, m[2]))
	rig.Eventually(t, func() error { return differ(client.StageNone, m[0].EmergencyState(crew).Alert) })
	do(s.api, s.CancelAlert, &pb.CancelAlertRequest{GroupId: crew})
	equal(t, client.AlertCancelled{Group: crew, User: ben, By: admin}, rig.Next[client.AlertCancelled](t, m[2]))
	equal(t, alerts[2:], do(s.api, s.ListAlerts, &pb.ListAlertsRequest{}).GetAlerts())
	events.expect(&pb.EmergencyEvent{Action: pb.EmergencyAction_EMERGENCY_ACTION_ALERT_CANCELLED, GroupId: crew, UserId: ben})
}

func merge(id string, groups ...string) *pb.CreateRegroupRequest {
	return &pb.CreateRegroupRequest{RegroupId: id, PreconfiguredGroupId: template, GroupIds: groups}
}

func TestGroupRegroupFromCreationToRemoval(t *testing.T) {
	s := start(t)
	m, events := s.signOn("ann", "ben", "dan"), s.watch(&pb.WatchEventsRequest{})
	want := &pb.Regroup{Id: incident, PreconfiguredGroupId: template, GroupIds: []string{crew, south}, CreatorId: admin}
	equal(t, want, do(s.api, s.CreateRegroup, merge(incident, crew, south)).GetRegroup())
	equal(t, want, do(s.api, s.CreateRegroup, merge(incident, south, crew, south)).GetRegroup())
	equal(t, want, do(s.api, s.GetRegroup, &pb.GetRegroupRequest{RegroupId: incident}).GetRegroup())
	equal(t, "403/165", verdict(refused(s.api, s.CreateRegroup, merge(incident, crew, spare), codes.AlreadyExists)))
	refused(s.api, s.CreateRegroup, merge("sip:other@mc.example", south, spare), codes.FailedPrecondition)
	refused(s.api, s.CreateRegroup, merge("sip:other@mc.example"), codes.InvalidArgument)
	equal(t, []*pb.Regroup{want}, do(s.api, s.ListRegroups, &pb.ListRegroupsRequest{}).GetRegroups())
	for _, member := range m {
		equal(t, incident, rig.Next[client.RegroupCreated](t, member).ID)
	}
	events.expect(&pb.RegroupEvent{Action: pb.RegroupAction_REGROUP_ACTION_CREATED, RegroupId: incident, UserId: admin})

	call, err := m[0].Call(rig.Context(t), incident, client.CallOptions{})
	rig.Must(t, err)
	id := s.callOf(incident, 3).GetId()
	rig.Must(t, rig.Connected(t, m[2]).Press(rig.Context(t)))
	rig.Eventually(t, func() error { return differ([]string{dan}, s.callOf(incident, 3).GetTalkerIds()) })
	equal(t, &pb.Participant{UserId: dan, ClientId: "dan", ConstituentGroupId: south}, do(s.api, s.GetCall, &pb.GetCallRequest{CallId: id}).GetCall().GetParticipants()[2])
	equal(t, incident, s.callOf(south, 1).GetTemporaryGroupId())
	events.expect(&pb.FloorEvent{Action: pb.FloorAction_FLOOR_ACTION_GRANTED, CallId: id, UserId: dan})
	do(s.api, s.RemoveParticipant, &pb.RemoveParticipantRequest{CallId: id, UserId: ben})
	rig.Next[client.Ended](t, m[1])

	for range 2 {
		do(s.api, s.RemoveRegroup, &pb.RemoveRegroupRequest{RegroupId: incident})
		equal(t, nil, do(s.api, s.ListRegroups, &pb.ListRegroupsRequest{}).GetRegroups())
	}
	equal(t, true, call == rig.Next[client.Ended](t, m[0]).Call)
	for _, member := range m {
		equal(t, incident, rig.Next[client.RegroupRemoved](t, member).ID)
		equal(t, 0, len(rig.Taken[client.RegroupCreated](member)))
	}
	events.expect(&pb.RegroupEvent{Action: pb.RegroupAction_REGROUP_ACTION_REMOVED, RegroupId: incident})
	refused(s.api, s.GetRegroup, &pb.GetRegroupRequest{RegroupId: incident}, codes.NotFound)
	equal(t, "404/163", verdict(refused(s.api, s.RemoveRegroup, &pb.RemoveRegroupRequest{RegroupId: "sip:never@mc.example"}, codes.NotFound)))
}

func TestRetriesThatOvertakeCreateOneUserRegroup(t *testing.T) {
	s := start(t)
	m, request := s.signOn("ann", "dan"), &pb.CreateRegroupRequest{RegroupId: incident, PreconfiguredGroupId: template, UserIds: []string{ann, dan}}
	var tries errgroup.Group
	for range 4 {
		tries.Go(func() error {
			if _, err := s.CreateRegroup(s.ctx, request); status.Code(err) != codes.Aborted {
				return err
			}
			return nil
		})
	}
	rig.Must(t, tries.Wait())
	equal(t, []string{ann, dan}, do(s.api, s.GetRegroup, &pb.GetRegroupRequest{RegroupId: incident}).GetRegroup().GetUserIds())
	rig.Next[client.RegroupCreated](t, m[0])
	call, err := m[0].Call(rig.Context(t), incident, client.CallOptions{})
	rig.Must(t, err)
	rig.Next[client.Connected](t, m[1])
	rig.Turn(t, call, 'a', m[1])
	equal(t, 1, len(rig.Taken[client.RegroupCreated](m[1])))
}

func TestTheAPIAndSIPShareTheirRules(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "dan")
	rig.Must(t, m[0].CreateRegroup(rig.Context(t), client.Regroup{ID: incident, Preconfigured: template, Groups: []string{crew, south}}))
	equal(t, ann, do(s.api, s.GetRegroup, &pb.GetRegroupRequest{RegroupId: incident}).GetRegroup().GetCreatorId())
	_, err := m[0].Call(rig.Context(t), incident, client.CallOptions{Priority: client.Emergency})
	rig.Must(t, err)
	bySIP, is := errors.AsType[*client.RefusedError](m[0].RemoveRegroup(rig.Context(t), incident))
	equal(t, true, is && bySIP.Warning == 169)
	got := refused(s.api, s.RemoveRegroup, &pb.RemoveRegroupRequest{RegroupId: incident}, codes.FailedPrecondition)
	if verdict(got) != "403/169" || got.GetWarningText() != bySIP.Text || got.GetClause() == "" {
		t.Errorf("the API says %v, and SIP %v", got, bySIP)
	}
	do(s.api, s.CancelEmergency, &pb.CancelEmergencyRequest{GroupId: incident})
	do(s.api, s.RemoveRegroup, &pb.RemoveRegroupRequest{RegroupId: incident})
	rig.Next[client.RegroupRemoved](t, m[1])
}

func TestAMergedCallKeepsItsIDAndEndsWithTheTemporaryGroups(t *testing.T) {
	s := start(t)
	m, events := s.signOn("ann", "ben", "dan"), s.watch(&pb.WatchEventsRequest{})
	rig.Connect(t, m[:2]...)
	running := s.callOf(crew, 2).GetId()
	do(s.api, s.CreateRegroup, merge(incident, crew, south))
	_, err := m[2].Call(rig.Context(t), incident, client.CallOptions{})
	rig.Must(t, err)
	events.expect(&pb.CallEvent{Action: pb.CallAction_CALL_ACTION_MERGED, CallId: running, GroupId: crew, TemporaryGroupId: incident})
	whole := s.callOf(incident, 3)
	equal(t, running, s.callOf(crew, 2).GetId())
	do(s.api, s.ReleaseCall, &pb.ReleaseCallRequest{CallId: whole.GetId()})
	for _, member := range m {
		rig.Next[client.Ended](t, member)
	}
	shows(s.api, s.ListCalls, &pb.ListCallsRequest{}, &pb.ListCallsResponse{})
}
