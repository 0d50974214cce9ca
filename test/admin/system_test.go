// Package admin tests the admin API and its commands against running systems, by what clients receive.
package admin

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	crew, south, spare, template, incident = rig.Crew, "sip:south@mc.example", "sip:spare@mc.example", "sip:template@mc.example", "sip:incident@mc.example"

	ann, ben, cleo, dan, admin = "sip:ann@mc.example", "sip:ben@mc.example", "sip:cleo@mc.example", "sip:dan@mc.example", "sip:admin@mc.example"

	// organisation has a character that reverses the text after it.
	organisation = "Fire \u202e& <Rescue>"
)

// fleet has ann, ben and cleo in crew, and dan in south. All may affiliate to spare.
func fleet() fleetxml.Fleet {
	f := rig.Fleet("ann", "ben", "cleo", "dan")
	f.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute, T3: 100 * time.Millisecond, QueueDepth: 4}
	for i := range f.Users {
		member := &f.Groups[0].Members[i]
		member.Emergency, member.ImminentPeril, member.Alert = true, true, true
		f.Users[i].Organisation, f.Users[i].Rights = organisation, fleetxml.Rights{
			EmergencyGroupCall: true, ImminentPerilCall: true, ActivateEmergencyAlert: true, Regroup: true, RemoteAmbientListening: true,
			PrivateCall: true, PrivateCallParticipation: true, AutomaticCommencement: true, ManualCommencement: true, EmergencyPrivateCall: true,
		}
	}
	all := f.Groups[0].Members
	f.Groups[0].Members, f.Users[3].Implicit = all[:3], []ident.Group{south}
	f.Groups = append(f.Groups, fleetxml.Group{ID: south, Members: all[3:], HangTimer: time.Hour}, fleetxml.Group{ID: spare, Members: all, HangTimer: time.Hour},
		fleetxml.Group{ID: template, Members: all, PreconfiguredOnly: true, HangTimer: time.Hour})
	return f
}

// api is a connection to the admin API, and a context with a token.
type api struct {
	pb.AdminServiceClient
	t    *testing.T
	conn *grpc.ClientConn
	ctx  context.Context
}

func dial(t *testing.T, address, raw string) api {
	conn, err := rpc.Dial(address)
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return api{AdminServiceClient: pb.NewAdminServiceClient(conn), t: t, conn: conn}.with("Bearer " + raw)
}

func (a api) with(authorization string) api {
	ctx, cancel := context.WithTimeout(context.Background(), 4*rig.Patience)
	a.t.Cleanup(cancel)
	a.ctx = metadata.AppendToOutgoingContext(ctx, "authorization", authorization)
	return a
}

func issue(t *testing.T, issuer *token.Issuer, subject string, user ident.User, scopes ...token.Scope) string {
	raw, err := issuer.IssueAdmin(subject, user, time.Hour, scopes...)
	rig.Must(t, err)
	return raw
}

func adminToken(t *testing.T, data string) string {
	raw, err := os.ReadFile(filepath.Join(data, token.AdminTokenFile))
	rig.Must(t, err)
	return string(raw)
}

type system struct {
	*rig.System
	api
	data string
}

// start runs the test in parallel, on a system of its own.
func start(t *testing.T, args ...string) system {
	t.Parallel()
	return startIn(t, t.TempDir(), args...)
}

func startIn(t *testing.T, data string, args ...string) system {
	s := rig.Start(t, fleet(), append(args, "--data", data)...)
	return system{s, dial(t, s.Addresses.GRPC, adminToken(t, data)), data}
}

// signOn gives each client its user's name as its ID.
func (s system) signOn(names ...string) (members []*rig.Member) {
	for _, name := range names {
		members = append(members, s.Access.SignOn(s.t, name, func(c *client.Config) { c.ClientID, c.Queueing = name, true }))
	}
	return members
}

type method[Request, Response any] func(context.Context, Request, ...grpc.CallOption) (Response, error)

// do makes a call that must succeed.
func do[Request, Response any](a api, call method[Request, Response], request Request) Response {
	a.t.Helper()
	response, err := call(a.ctx, request)
	rig.Must(a.t, err)
	return response
}

// refused makes a call that must fail with the code, and returns the refusal among its details.
func refused[Request, Response any](a api, call method[Request, Response], request Request, want codes.Code) *pb.Refusal {
	a.t.Helper()
	_, err := call(a.ctx, request)
	if status.Code(err) != want {
		a.t.Fatalf("%T %[1]v: got %v, want %v", request, err, want)
	}
	for _, detail := range status.Convert(err).Details() {
		if refusal, is := detail.(*pb.Refusal); is {
			return refusal
		}
	}
	return nil
}

// differ passes over times and addresses.
func differ(want, got any) error {
	if diff := cmp.Diff(want, got, protocmp.Transform(),
		protocmp.IgnoreFields(new(pb.Call), "start_time"), protocmp.IgnoreFields(new(pb.Regroup), "create_time"),
		protocmp.IgnoreFields(new(pb.Alert), "raise_time"), protocmp.IgnoreFields(new(pb.SignedOnClient), "address", "public_identity"),
		cmp.Comparer(func(a, b float64) bool { return max(a-b, b-a) < 1e-4 }),
	); diff != "" {
		return fmt.Errorf("-want +got:\n%s", diff)
	}
	return nil
}

func equal[T any](t *testing.T, want, got T) {
	t.Helper()
	rig.Must(t, differ(want, got))
}

// shows waits for a read to give this response, since the store lags a moment.
func shows[Request, Response any](a api, call method[Request, Response], request Request, want Response) {
	a.t.Helper()
	rig.Eventually(a.t, func() error { return differ(want, do(a, call, request)) })
}

// callOf waits until the group, or with "" the system, has one call with so many participants.
func (a api) callOf(group string, participants uint32) (call *pb.Call) {
	a.t.Helper()
	rig.Eventually(a.t, func() error {
		calls := do(a, a.ListCalls, &pb.ListCallsRequest{GroupId: group}).GetCalls()
		if len(calls) != 1 || calls[0].GetParticipantCount() != participants {
			return fmt.Errorf("the calls are %v", calls)
		}
		call = calls[0]
		return nil
	})
	return call
}

// watch is a reader of events, which keeps those that it has passed over.
type watch struct {
	t      *testing.T
	stream grpc.ServerStreamingClient[pb.WatchEventsResponse]
	cursor string
	events []*pb.Event
}

func (a api) watch(request *pb.WatchEventsRequest) *watch {
	a.t.Helper()
	ctx, cancel := context.WithTimeout(a.ctx, rig.Patience)
	a.t.Cleanup(cancel)
	stream, err := a.WatchEvents(ctx, request)
	rig.Must(a.t, err)
	w := &watch{t: a.t, stream: stream}
	rig.Must(a.t, w.receive())
	return w
}

func (w *watch) receive() error {
	response, err := w.stream.Recv()
	if err != nil {
		return err
	}
	if response.GetGap() {
		w.t.Errorf("a gap before %v", response)
	}
	if w.cursor = response.GetCursor(); response.GetEvent() != nil {
		w.events = append(w.events, response.GetEvent())
	}
	return nil
}

// end returns the code with which the stream ends.
func (w *watch) end() codes.Code {
	for {
		if err := w.receive(); err != nil {
			return status.Code(err)
		}
	}
}

// expect takes the oldest event whose content has every field that is set in want.
func (w *watch) expect(want proto.Message) *pb.Event {
	w.t.Helper()
	for {
		if i := slices.IndexFunc(w.events, func(e *pb.Event) bool { return has(e.ProtoReflect(), want.ProtoReflect()) }); i >= 0 {
			found := w.events[i]
			w.events = slices.Delete(w.events, i, i+1)
			return found
		}
		if err := w.receive(); err != nil {
			w.t.Fatalf("no event %T %[1]v among %v: %v", want, w.events, err)
		}
	}
}

func has(event, want protoreflect.Message) bool {
	content := event.Get(event.WhichOneof(event.Descriptor().Oneofs().ByName("kind"))).Message()
	all := content.Descriptor() == want.Descriptor()
	want.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		all = all && content.Get(field).Equal(value)
		return all
	})
	return all
}
