package rpc

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	testpb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/peers"
)

type service struct {
	testpb.UnimplementedTestServiceServer
}

func (service) UnaryCall(_ context.Context, r *testpb.SimpleRequest) (*testpb.SimpleResponse, error) {
	return &testpb.SimpleResponse{Payload: &testpb.Payload{Body: make([]byte, r.GetResponseSize())}}, nil
}

func (service) EmptyCall(context.Context, *testpb.Empty) (*testpb.Empty, error) { panic("private") }

func (service) FullDuplexCall(testpb.TestService_FullDuplexCallServer) error { panic("private") }

func serve(t *testing.T, allowed peers.List) *grpc.ClientConn {
	t.Helper()
	server := NewServer(Access{Peers: allowed}, slog.New(slog.DiscardHandler))
	testpb.RegisterTestServiceServer(server, service{})
	return connect(t, server)
}

func connect(t *testing.T, server *grpc.Server) *grpc.ClientConn {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := Dial(listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// standardCalls makes one unary and one streaming call.
func standardCalls(t *testing.T, conn *grpc.ClientConn) []error {
	t.Helper()
	_, unary := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	stream, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	// Recv reports why a send failed.
	_ = stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}})
	_, err = stream.Recv()
	return []error{unary, err}
}

func TestOthersAreRefused(t *testing.T) {
	var allowed peers.List
	if err := allowed.Set("127.0.0.2"); err != nil {
		t.Fatal(err)
	}
	for _, err := range standardCalls(t, serve(t, allowed)) {
		if status.Code(err) != codes.PermissionDenied || !strings.Contains(err.Error(), "127.0.0.1") {
			t.Errorf("got %v", err)
		}
	}
}

func TestPanicEndsOneCall(t *testing.T) {
	conn := serve(t, peers.Loopback())
	client := testpb.NewTestServiceClient(conn)
	_, unary := client.EmptyCall(t.Context(), &testpb.Empty{})
	stream, err := client.FullDuplexCall(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	_, err = stream.Recv()
	for _, err := range []error{unary, err} {
		if status.Code(err) != codes.Internal || strings.Contains(err.Error(), "private") {
			t.Errorf("got %v", err)
		}
	}
	for _, err := range standardCalls(t, conn) {
		if err != nil {
			t.Error(err)
		}
	}
}

func TestRepliesOverTheDefaultLimit(t *testing.T) {
	const size = 9 << 20
	reply, err := testpb.NewTestServiceClient(serve(t, peers.Loopback())).UnaryCall(t.Context(), &testpb.SimpleRequest{ResponseSize: size})
	if got := len(reply.GetPayload().GetBody()); err != nil || got != size {
		t.Errorf("got %d bytes, %v", got, err)
	}
}

func TestPublicServerAdmitsOthersToItsOpenServiceAlone(t *testing.T) {
	for open, want := range map[string]codes.Code{"grpc.testing.TestService": codes.OK, "grpc.testing.Test": codes.PermissionDenied} {
		server := NewPublicServer(Access{}, slog.New(slog.DiscardHandler), func(context.Context) error { return nil }, open)
		testpb.RegisterTestServiceServer(server, service{})
		conn := connect(t, server)
		if _, err := testpb.NewTestServiceClient(conn).UnaryCall(t.Context(), &testpb.SimpleRequest{}); status.Code(err) != want {
			t.Errorf("with %s open: got %v", open, err)
		}
		for _, err := range standardCalls(t, conn) {
			if err != nil {
				t.Error(err)
			}
		}
	}
}

func TestHealthFollowsReadiness(t *testing.T) {
	for want, ready := range map[string]error{"SERVING": nil, "NOT_SERVING": context.DeadlineExceeded} {
		conn := connect(t, NewPublicServer(Access{}, slog.New(slog.DiscardHandler), func(context.Context) error { return ready }, "a.B"))
		for _, name := range []string{"", "a.B"} {
			got, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: name})
			if got.GetStatus().String() != want {
				t.Errorf("%q: got %v, %v, want %s", name, got, err, want)
			}
		}
	}
}
