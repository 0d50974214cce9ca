package admin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/testing/protocmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func TestErrorsBecomeStatusCodes(t *testing.T) {
	private := errors.New("private cause")
	warn := func(s sipmsg.Status, w refusal.Warning) error { return refusal.Warn(s, w, "1.2", "why") }
	for _, c := range []struct {
		err  error
		want codes.Code
	}{
		{nil, codes.OK},
		{warn(403, refusal.RegroupInUse), codes.AlreadyExists},
		{warn(403, refusal.Regrouped), codes.FailedPrecondition},
		{warn(403, refusal.MayNotRegroup), codes.PermissionDenied},
		{warn(486, refusal.TooManyAffiliations), codes.ResourceExhausted},
		{fmt.Errorf("wrapped: %w", warn(404, refusal.NoSuchRegroup)), codes.NotFound},
		{warn(400, 0), codes.InvalidArgument},
		{warn(480, 0), codes.FailedPrecondition},
		{warn(408, 0), codes.Unavailable},
		{refusal.Later("1.2", "the store is unavailable", status.Error(codes.NotFound, private.Error())), codes.Unavailable},
		{fmt.Errorf("read: %w", private), codes.Unavailable},
		{feed.ErrNoJetStream, codes.FailedPrecondition},
	} {
		told, hidden := statusOf(c.err)
		logged := hidden != nil && strings.Contains(hidden.Error(), private.Error())
		if told.Code() != c.want || strings.Contains(told.Message(), private.Error()) || logged != strings.Contains(fmt.Sprint(c.err), private.Error()) {
			t.Errorf("%v: got %v, and %v for the log", c.err, told, hidden)
		}
	}
}

// pageOf returns one page of the sorted keys.
func pageOf(keys []string, request *mcpttv1.ListActiveGroupsRequest) (*page[*mcpttv1.ActiveGroup], error) {
	p, err := newPage[*mcpttv1.ActiveGroup](request, request.GetSearch())
	for _, key := range keys {
		if err != nil || !p.add(key, &mcpttv1.ActiveGroup{Id: key}) {
			break
		}
	}
	return p, err
}

func TestPagesHaveEachLastingEntryOnceWhileOthersComeAndGo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOfNDistinct(rapid.StringN(1, 4, -1), 0, 20, rapid.ID)
		lasting, seen := keys.Draw(t, "lasting"), map[string]int{}
		request := &mcpttv1.ListActiveGroupsRequest{PageSize: rapid.Int32Range(1, 8).Draw(t, "size")}
		for more := true; more; more = request.GetPageToken() != "" {
			p, err := pageOf(slices.Compact(slices.Sorted(slices.Values(append(keys.Draw(t, "passing"), lasting...)))), request)
			if err != nil || len(p.entries) > int(request.GetPageSize()) || p.next != "" && len(p.entries) < int(request.GetPageSize()) {
				t.Fatalf("got %+v, %v", p, err)
			}
			for _, entry := range p.entries {
				seen[entry.GetId()]++
			}
			request.PageToken = p.next
		}
		if slices.ContainsFunc(lasting, func(key string) bool { return seen[key] == 0 }) || slices.Max(append(slices.Collect(maps.Values(seen)), 0)) > 1 {
			t.Fatalf("saw %v", seen)
		}
	})
}

func TestPagesAreBounded(t *testing.T) {
	var many []string
	for i := range 2 * maxPageSize {
		many = append(many, fmt.Sprintf("%04d", i))
	}
	large := []string{strings.Repeat("a", 2*maxPageBytes), "b"}
	for _, c := range []struct {
		keys []string
		size int32
		want int
	}{{many, 0, defaultPageSize}, {many, 5000, maxPageSize}, {large, 10, 1}} {
		if p, err := pageOf(c.keys, &mcpttv1.ListActiveGroupsRequest{PageSize: c.size}); err != nil || len(p.entries) != c.want || p.next == "" {
			t.Errorf("size %d: got %d entries, %v", c.size, len(p.entries), err)
		}
	}
}

func FuzzPageToken(f *testing.F) {
	f.Add("sip:a@b")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := pageOf(nil, &mcpttv1.ListActiveGroupsRequest{PageToken: text}); err != nil && status.Code(err) != codes.InvalidArgument {
			t.Fatal(err)
		}
		first, _ := pageOf([]string{"a" + text, "b"}, &mcpttv1.ListActiveGroupsRequest{PageSize: 1})
		if second, err := pageOf(nil, &mcpttv1.ListActiveGroupsRequest{PageToken: first.next}); err != nil || second.after != "a"+text {
			t.Fatalf("got %+v, %v", second, err)
		}
	})
}

func TestTemporaryGroupCallHasItsConstituentsParticipants(t *testing.T) {
	got := callOf(calls.Claim{Claim: &statepb.Claim{CallId: "id", Replica: "c-1"}, Group: "temp"}, calls.Checkpoint{
		Call: &statepb.Call{Constituents: []string{"north", "south", "far"}, Floor: &statepb.Floor{
			Class: statepb.Class_CLASS_EMERGENCY, Turns: []*statepb.Turn{{Talker: 9}}, Queue: []*statepb.QueuedRequest{{Leg: 4}, {Leg: 77}},
			Tracked: []*statepb.Tracked{{Id: 9, Leg: 1, User: "ann"}},
		}},
		Legs: []*statepb.Leg{{Id: 1, Group: "north"}, {Id: 2, Group: "south"}, {Id: 3, Group: "far"}, {Id: 4, User: "dispatch"}},
	}, map[string]calls.Checkpoint{
		"north": {Call: &statepb.Call{Temporary: "temp"}, Legs: []*statepb.Leg{{Id: 1, Group: "temp", Upstream: true}, {Id: 2, User: "ann"}}},
		"south": {Call: &statepb.Call{}, Legs: []*statepb.Leg{{Id: 1, User: "in a later call of its own"}}},
		"far":   {},
	})
	want := &mcpttv1.Call{
		Id: "id", GroupId: "temp", Replica: "c-1", Type: mcpttv1.CallType_CALL_TYPE_PREARRANGED, Class: mcpttv1.CallClass_CALL_CLASS_EMERGENCY,
		ConstituentGroupIds: []string{"north", "south", "far"}, TalkerIds: []string{"ann"}, QueuedIds: []string{"dispatch"},
		ParticipantCount: 2, Participants: []*mcpttv1.Participant{{UserId: "ann", ConstituentGroupId: "north"}, {UserId: "dispatch"}},
	}
	if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
		t.Error(diff)
	}
}

func TestLapsedAndForeignClientsAreNotSignedOn(t *testing.T) {
	now := time.UnixMilli(1000)
	user := &statepb.User{Id: "u", Clients: []*statepb.Client{
		{Id: "lapsed", RegisteredUntil: 1000, Groups: []string{"a"}},
		{Id: "partner's", Foreign: true, Groups: []string{"b"}},
		{Id: "ours", RegisteredUntil: 1001, Groups: []string{"d", "c"}, Unconfirmed: []string{"d"}},
	}}
	affiliations := []*mcpttv1.Affiliation{
		{UserId: "u", GroupId: "b", ClientIds: []string{"partner's"}, Partner: true}, {UserId: "u", GroupId: "c", ClientIds: []string{"ours"}},
	}
	if diff := cmp.Diff(affiliations, affiliationsOf(user, now), protocmp.Transform()); diff != "" {
		t.Error(diff)
	}
	want := &mcpttv1.SignedOnUser{Id: "u", Clients: []*mcpttv1.SignedOnClient{{Id: "ours", GroupIds: []string{"c"}}}}
	if diff := cmp.Diff(want, signedOn(user, now), protocmp.Transform()); diff != "" {
		t.Error(diff)
	}
}
