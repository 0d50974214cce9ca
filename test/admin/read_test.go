package admin

import (
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/mcptt/mcptt/client"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func affiliation(user, group string, clients ...string) *pb.Affiliation {
	return &pb.Affiliation{UserId: user, GroupId: group, ClientIds: clients}
}

func TestAffiliationsAndUsersComeInPages(t *testing.T) {
	s := start(t)
	m := s.signOn("dan", "ben", "ann")
	s.Access.SignOn(t, "ben", func(c *client.Config) { c.ClientID = "second" })
	rig.Must(t, m[2].Affiliate(rig.Context(t), spare, crew))
	all := []*pb.Affiliation{affiliation(ann, crew, "ann"), affiliation(ann, spare, "ann"), affiliation(ben, crew, "ben", "second"), affiliation(dan, south, "dan")}
	for request, want := range map[*pb.ListAffiliationsRequest][]*pb.Affiliation{
		{PageSize: 1}: all, {PageSize: 3}: all,
		{PageSize: 1, UserId: "SIP:ann@MC.example"}: all[:2],
		{PageSize: 1, GroupId: crew}:                {all[0], all[2]},
		{PageSize: 1, UserId: ann, GroupId: spare}:  all[1:2],
		{PageSize: 1, UserId: cleo}:                 nil,
	} {
		var got []*pb.Affiliation
		for more := true; more; more = request.GetPageToken() != "" {
			page := do(s.api, s.ListAffiliations, request)
			equal(t, min(int(request.GetPageSize()), len(want)-len(got)), len(page.GetAffiliations()))
			got, request.PageToken = append(got, page.GetAffiliations()...), page.GetNextPageToken()
		}
		equal(t, want, got)
	}
	equal(t, []*pb.ActiveGroup{{Id: crew, AffiliatedCount: 2}, {Id: south, AffiliatedCount: 1}, {Id: spare, AffiliatedCount: 1}},
		do(s.api, s.ListActiveGroups, &pb.ListActiveGroupsRequest{}).GetGroups())

	rig.Must(t, m[0].ReportPosition(rig.Context(t), client.Position{Latitude: 51.5, Longitude: -0.12}))
	first := do(s.api, s.ListSignedOnUsers, &pb.ListSignedOnUsersRequest{PageSize: 1, Search: "AN@"})
	equal(t, []*pb.SignedOnUser{{Id: dan, Clients: []*pb.SignedOnClient{
		{Id: "dan", Replica: "participating-1", GroupIds: []string{south}, Position: &pb.Position{Latitude: 51.5, Longitude: -0.12}},
	}}}, first.GetUsers())
	first = do(s.api, s.ListSignedOnUsers, &pb.ListSignedOnUsersRequest{PageSize: 1})
	rig.Must(t, m[2].Close(rig.Context(t))) // the entry that the token names
	rig.Must(t, m[0].Close(rig.Context(t)))
	rest := do(s.api, s.ListSignedOnUsers, &pb.ListSignedOnUsersRequest{PageToken: first.GetNextPageToken()}).GetUsers()
	if first.GetUsers()[0].GetId() != ann || len(rest) != 1 || rest[0].GetId() != ben || rest[0].GetClients()[1].GetAddress() == "" {
		t.Errorf("got %v, then %v", first, rest)
	}

	for _, bad := range []*pb.ListAffiliationsRequest{{PageToken: first.GetNextPageToken()}, {PageToken: "%"}, {PageSize: -1}, {UserId: "ann"}, {GroupId: "sip:a b@c"}} {
		refused(s.api, s.ListAffiliations, bad, codes.InvalidArgument)
	}
	refused(s.api, s.ListSignedOnUsers, &pb.ListSignedOnUsersRequest{PageToken: first.GetNextPageToken(), Search: "b"}, codes.InvalidArgument)
}

func TestACallShowsParticipantsTalkerAndQueue(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "ben", "cleo")
	calls := rig.Connect(t, m...)
	rig.Must(t, calls[1].Press(rig.Context(t)))
	for _, i := range []int{2, 0} {
		go func() { _ = calls[i].Press(t.Context()) }() // it waits in the queue until the test ends
		rig.Next[client.FloorQueued](t, m[i])
	}
	listed := s.callOf(crew, 3)
	if listed.GetStartTime() == nil || listed.GetParticipants() != nil {
		t.Errorf("listed %v", listed)
	}
	shows(s.api, s.GetCall, &pb.GetCallRequest{CallId: listed.GetId()}, &pb.GetCallResponse{Call: &pb.Call{
		Id: listed.GetId(), GroupId: crew, Type: pb.CallType_CALL_TYPE_PREARRANGED, Class: pb.CallClass_CALL_CLASS_NORMAL, OriginatorId: ann,
		Replica: "controlling-1", TalkerIds: []string{ben}, QueuedIds: []string{cleo, ann}, ParticipantCount: 3,
		Participants: []*pb.Participant{{UserId: ann, ClientId: "ann"}, {UserId: ben, ClientId: "ben"}, {UserId: cleo, ClientId: "cleo"}},
	}})
	refused(s.api, s.GetCall, &pb.GetCallRequest{CallId: "none"}, codes.NotFound)
}

func TestPrivateCallsAndTheirEmergenciesAreListed(t *testing.T) {
	s := start(t)
	m := s.signOn("ann", "ben", "cleo", "dan")
	_, err := m[1].CallUser(rig.Context(t), ann, client.CallOptions{Priority: client.Emergency, Alert: true})
	rig.Must(t, err)
	urgent := s.callOf("", 2)
	shows(s.api, s.ListCalls, &pb.ListCallsRequest{}, &pb.ListCallsResponse{Calls: []*pb.Call{{
		Id: urgent.GetId(), Type: pb.CallType_CALL_TYPE_PRIVATE, Class: pb.CallClass_CALL_CLASS_EMERGENCY,
		OriginatorId: ben, CalleeId: ann, Replica: "controlling-1", ParticipantCount: 2,
	}}})
	shows(s.api, s.ListEmergencies, &pb.ListEmergenciesRequest{}, &pb.ListEmergenciesResponse{Emergencies: []*pb.Emergency{
		{PairIds: []string{ann, ben}, Class: pb.CallClass_CALL_CLASS_EMERGENCY, CallerIds: []string{ben}},
	}})
	shows(s.api, s.ListAlerts, &pb.ListAlertsRequest{}, &pb.ListAlertsResponse{Alerts: []*pb.Alert{{UserId: ben, PeerId: ann, Organisation: organisation}}})

	events := s.watch(&pb.WatchEventsRequest{})
	_, err = m[2].ListenTo(rig.Context(t), dan)
	rig.Must(t, err)
	first := do(s.api, s.ListCalls, &pb.ListCallsRequest{PageSize: 1})
	both := append(first.GetCalls(), do(s.api, s.ListCalls, &pb.ListCallsRequest{PageToken: first.GetNextPageToken()}).GetCalls()...)
	equal(t, 2, len(both))
	if both[0].GetId() == urgent.GetId() {
		both = both[1:]
	}
	if both[0].GetType() != pb.CallType_CALL_TYPE_AMBIENT_LISTENING || both[0].GetListenedToId() != dan {
		t.Errorf("got %v", both)
	}
	events.expect(&pb.CallEvent{CallId: both[0].GetId(), Type: pb.CallType_CALL_TYPE_AMBIENT_LISTENING, ListenerId: cleo, ListenedToId: dan})
	do(s.api, s.ReleaseCall, &pb.ReleaseCallRequest{CallId: urgent.GetId()})
	rig.Next[client.Ended](t, m[0])
	rig.Next[client.Ended](t, m[1])
}
