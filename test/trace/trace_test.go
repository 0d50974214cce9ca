package trace

import (
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestAUsersTraceExplainsWhatWentWrong(t *testing.T) {
	s := start(t, fleet())
	id := s.begin(&pb.StartTraceRequest{UserId: ann})
	stranger, err := token.OpenIssuer(t.TempDir())
	rig.Must(t, err)
	foreign, err := stranger.Issue(ann, time.Hour)
	rig.Must(t, err)

	unnamed := handset.Dial(t, "udp", s.Addresses.SIP).Handset(ann, foreign)
	unnamed.Identity = "sip:4711@ims.example" // only the token says who it is
	unnamed.Do(unnamed.Register(), 403)
	h := handset.Dial(t, "udp", s.Addresses.SIP).Handset(ann, "opaque-secret")
	h.Do(h.Authorise("automatic").With("Authorization", "Bearer another-secret"), 403)
	h.Token = s.Access.Token(t, "ann")
	h.SignOn()
	h.Do(h.Request("MESSAGE").With("Max-Forwards", "70\r\nno header"), 400)
	h.Do(h.Invite(south, handset.NewMedia(t)), 403)
	h.Do(h.Affiliate("p", rig.Crew, south), 200)
	s.Access.Handset(t, "udp", "ben").SignOn()

	conn, err := net.Dial("udp", s.Addresses.SIP)
	rig.Must(t, err)
	defer conn.Close()
	for _, datagram := range []string{string(unnamed.Request("OPTIONS").With("From", "<"+ann+">;tag=1")), "not a message at all", string(unnamed.Request("OPTIONS").With("Via", "SIP/2.0/UDP "+conn.LocalAddr().String()+";branch=z9hG4bKlast"))} {
		_, err = conn.Write([]byte(datagram))
		rig.Must(t, err)
	}
	rig.Must(t, conn.SetReadDeadline(time.Now().Add(rig.Patience)))
	_, err = conn.Read(make([]byte, 2048))
	rig.Must(t, err)
	h.Do(h.Request("OPTIONS"), 200) // it follows those through the socket

	s.stop(id)
	r := s.read(id)
	e := r.shows("ann>participating REGISTER", "participating>ann 403").GetExplanation()
	rig.Equal(t, "the warning", e.GetRefusal().GetWarning(), 101)
	rig.Holds(t, e.String(), "7.3.2", "--oidc-issuer")
	r.shows("ann>participating PUBLISH poc-settings", "participating>ann 403", "ann>participating MESSAGE (malformed)", "participating>ann 400", "ann>participating Not SIP")
	e = r.shows("ann>participating INVITE", "participating>controlling INVITE", "controlling>participating 403", "participating>ann 403").GetExplanation()
	rig.Holds(t, e.GetRefusal().GetClause(), "6.3.5.2")
	rig.Holds(t, e.GetDecidedBy(), "group document")
	rig.Holds(t, r.shows("ann>participating PUBLISH presence", "participating>ann 200").GetExplanation().String(), "not all of it", south, "list of members")
	rig.Equal(t, "sightings of the INVITE between the services", strings.Count(r.String(), "participating>controlling INVITE"), 1)
	rig.Lacks(t, r.text(), foreign, h.Token, "eyJ", "opaque-secret", "another-secret", "sip:ben@")
	rig.Equal(t, "notices", len(r.notices), 0)
}

func TestTracesTakeUpACallThatIsUnderWay(t *testing.T) {
	s := start(t, fleet())
	a, b, c := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo")
	whole, caller := s.begin(&pb.StartTraceRequest{GroupId: rig.Crew}), s.begin(&pb.StartTraceRequest{UserId: ann})
	calls := rig.Connect(t, a, b, c)
	listed, err := s.admin.ListCalls(s.ctx, &pb.ListCallsRequest{})
	rig.Must(t, err)
	callID := listed.GetCalls()[0].GetId()
	user, call := s.begin(&pb.StartTraceRequest{UserId: ben}), s.begin(&pb.StartTraceRequest{CallId: callID})
	rig.Turn(t, calls[1], 1, a, c)
	rig.AwaitFloor(t, false, a, c)
	rig.HangUp(t, calls[2], c)
	rig.HangUp(t, calls[1], b, a)
	s.Access.SignOn(t, "dan")
	s.stop(whole, caller, user, call)

	for _, id := range []string{whole, user, call} {
		r := s.read(id)
		m := r.shows("ben>participating Floor Request", "participating>controlling Floor Request", "controlling>participating Floor Granted", "participating>ben Floor Granted",
			"ben>participating BYE", "participating>controlling BYE", "controlling>participating 200 OK (BYE)", "participating>ben 200 OK (BYE)")
		rig.Equal(t, "its user, group and call", m.GetUserId()+" "+m.GetGroupId()+" "+m.GetCallId(), ben+" "+rig.Crew+" "+callID)
		rig.Equal(t, "others are shown", strings.Contains(r.String(), "participating>cleo Floor Taken (ben)"), id != user)
		rig.Lacks(t, r.String(), "dan", "127.0.0.1")
	}
	r := s.read(whole)
	r.shows("ann>participating INVITE", "controlling>participating INVITE", "participating>cleo INVITE")
	rig.Holds(t, r.text(), "a=mcptt-trunk:1 127.0.0.1")
	rig.Equal(t, "a trunk secret", regexp.MustCompile(`mcptt-trunk:.* [0-9a-f]{32}`).FindString(r.text()), "")
	r = s.read(caller)
	r.shows("participating>controlling INVITE", "controlling>participating Floor Taken (ben)", "participating>ann Floor Taken (ben)")
	rig.Lacks(t, r.String(), "controlling>participating INVITE", "cleo")
}

func TestProtectedMessagesAreShownPlainWithoutTheirKeys(t *testing.T) {
	f := fleet()
	f.Groups[0].Protected = true
	s := start(t, f)
	id := s.begin(&pb.StartTraceRequest{UserId: ben})
	keyed := func(c *client.Config) { c.KMS, c.XCAPRoot = s.Addresses.KMS, "http://"+s.Addresses.HTTP+xcap.Root }
	a, b := s.Access.SignOn(t, "ann", keyed), s.Access.SignOn(t, "ben", keyed)
	calls := rig.Connect(t, b, a)
	rig.Turn(t, calls[0], 1, a)
	rig.HangUp(t, calls[0], b, a)
	_, err := b.PreEstablish(rig.Context(t), client.SessionOptions{})
	rig.Must(t, err)
	private, err := a.CallUser(rig.Context(t), ben, client.CallOptions{})
	rig.Must(t, err)
	rig.Equal(t, "the private call is encrypted", private.Encrypted(), true)
	rig.Connected(t, b)
	s.stop(id)

	r := s.read(id)
	rig.Holds(t, r.shows("ben>participating REGISTER").GetText(), "mcptt-access-token", "[masked]", "urn:uuid:", "[left out: application/mikey")
	rig.Holds(t, r.shows("ben>participating INVITE").GetText(), rig.Crew)
	rig.Equal(t, "the transport", r.shows("participating>ben Floor Granted").GetTransport(), "SRTCP")
	rig.Holds(t, r.shows("controlling>participating INVITE").GetText(), "a=key-mgmt:[masked]")
	connect := r.shows("participating>ben Connect")
	rig.Holds(t, connect.GetText(), "KeyMessage: [masked]", ann)
	rig.Equal(t, "Connect is too short for a key", len(connect.GetData()) < 300, true)
	rig.Lacks(t, r.text(), "eyJ", "mikey A")
}

func TestAMembersTraceFollowsItIntoATemporaryGroup(t *testing.T) {
	const incident = "sip:incident@mc.example"
	s := start(t, fleet())
	a, d := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "dan")
	_, err := s.admin.CreateRegroup(s.ctx, &pb.CreateRegroupRequest{RegroupId: incident, PreconfiguredGroupId: rig.Crew, GroupIds: []string{rig.Crew, south}})
	rig.Must(t, err)
	id := s.begin(&pb.StartTraceRequest{UserId: rig.ID("dan")})
	calls := rig.ConnectTo(t, incident, a, d)
	rig.Turn(t, calls[1], 1, a)
	s.stop(id)
	r := s.read(id)
	r.shows("non-controlling>participating INVITE", "dan>participating Floor Request", "participating>non-controlling Floor Request", "non-controlling>controlling Floor Request",
		"controlling>non-controlling Floor Granted", "participating>dan Floor Granted")
}

func TestTracesAreBoundedAndGuarded(t *testing.T) {
	s := start(t, fleet())
	refused := func(a api, request *pb.StartTraceRequest, want codes.Code) {
		t.Helper()
		_, err := a.StartTrace(a.ctx, request)
		rig.Equal(t, request.String(), status.Code(err), want)
	}
	refused(s.api, &pb.StartTraceRequest{}, codes.InvalidArgument)
	refused(s.api, &pb.StartTraceRequest{UserId: ann, GroupId: south}, codes.InvalidArgument)
	refused(s.api, &pb.StartTraceRequest{UserId: "ann"}, codes.InvalidArgument)
	refused(s.api, &pb.StartTraceRequest{UserId: ann, Duration: durationpb.New(2 * time.Hour)}, codes.InvalidArgument)
	refused(s.api, &pb.StartTraceRequest{CallId: "none"}, codes.NotFound)
	readOnly, err := s.Issuer.IssueAdmin("viewer", "", time.Hour, token.AdminRead)
	rig.Must(t, err)
	viewer := dial(t, s.Addresses.GRPC, readOnly)
	refused(viewer, &pb.StartTraceRequest{UserId: ann}, codes.PermissionDenied)
	refused(dial(t, s.Addresses.GRPC, "nonsense"), &pb.StartTraceRequest{UserId: ann}, codes.Unauthenticated)

	viewer.read(s.begin(&pb.StartTraceRequest{UserId: ann, Duration: durationpb.New(100 * time.Millisecond)})) // it ends by itself
	rig.Equal(t, "recorders that are on", s.Metric(t, "mcptt_traces"), 0)
	for range 8 {
		s.begin(&pb.StartTraceRequest{UserId: ann})
	}
	refused(s.api, &pb.StartTraceRequest{UserId: ann}, codes.ResourceExhausted)
	listed, err := viewer.ListTraces(viewer.ctx, &pb.ListTracesRequest{})
	rig.Must(t, err)
	rig.Equal(t, "traces", len(listed.GetTraces()), 9)
	rig.Equal(t, "the oldest runs", listed.GetTraces()[8].GetRunning(), false)
	s.Logs.Await(t, "msg", "admin action", "method", "StartTrace", "target", ann, "outcome", "OK")
}
