// Package rpc makes the gRPC servers and connections that services use between themselves.
package rpc

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/certs"
)

const (
	maxReplySize     = 64 << 20
	connectTimeout   = 3 * time.Second
	handshakeTimeout = 10 * time.Second
	// Pings find a peer that vanished without closing. gRPC allows no shorter interval.
	pingInterval = 10 * time.Second
	pingTimeout  = 5 * time.Second
)

// NewServer returns a server, with the health and reflection services, that
// answers only this system's services and survives a handler's panic.
func NewServer(access Access, log *slog.Logger) *grpc.Server {
	return newServer(guard{access: access, log: log}, health.NewServer())
}

func newServer(g guard, checks grpc_health_v1.HealthServer) *grpc.Server {
	server := grpc.NewServer(
		grpc.Creds(g.access.credentials()),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.ChainUnaryInterceptor(g.unary),
		grpc.ChainStreamInterceptor(g.stream),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingInterval, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingInterval / 2}),
	)
	grpc_health_v1.RegisterHealthServer(server, checks)
	reflection.Register(server)
	return server
}

// Dial returns a connection that connects when first used, never through a
// proxy, and tries again at least every second while its server is down.
// Of several addresses with commas between, it uses the first that answers.
func Dial(target string) (*grpc.ClientConn, error) { return DialTLS(target, nil) }

// DialTLS is Dial over TLS, unless source is nil. The server must have the source's name, or without one the host's.
func DialTLS(target string, source *certs.Source) (*grpc.ClientConn, error) {
	listed, name := manual.NewBuilderWithScheme("listed"), target
	if strings.Contains(target, ",") {
		var state resolver.State
		for address := range strings.SplitSeq(target, ",") {
			address = strings.TrimSpace(address)
			state.Addresses = append(state.Addresses, resolver.Address{Addr: address, ServerName: address})
		}
		listed.InitialState(state)
		name = "listed:///replicas"
	}
	conn, err := grpc.NewClient(name,
		grpc.WithResolvers(listed),
		grpc.WithTransportCredentials(dialCredentials(source)),
		grpc.WithNoProxy(),
		grpc.WithDisableServiceConfig(), // saves a DNS TXT look-up
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxReplySize)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingInterval, Timeout: pingTimeout}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 800 * time.Millisecond},
			MinConnectTimeout: connectTimeout,
		}),
	)
	if err != nil {
		return nil, fmt.Errorf("gRPC address %q: %w", target, err)
	}
	return conn, nil
}

type guard struct {
	access Access
	// open are the services that any address may call.
	open []string
	log  *slog.Logger
}

func (g guard) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (reply any, err error) {
	defer g.contain(info.FullMethod, &err)
	if err := g.admit(ctx, info.FullMethod); err != nil {
		return nil, err
	}
	return handler(ctx, request)
}

func (g guard) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
	defer g.contain(info.FullMethod, &err)
	if err := g.admit(stream.Context(), info.FullMethod); err != nil {
		return err
	}
	return handler(service, stream)
}

func (g guard) admit(ctx context.Context, method string) error {
	if slices.ContainsFunc(g.open, func(service string) bool { return strings.HasPrefix(method, "/"+service+"/") }) {
		return nil
	}
	source, cause := "an unknown address", "is not a configured peer"
	if g.access.Mutual != nil {
		cause = "must use mutual TLS"
	}
	if from, known := peer.FromContext(ctx); known {
		if tcp, is := from.Addr.(*net.TCPAddr); is {
			addr := tcp.AddrPort().Addr().Unmap()
			if certified(from.AuthInfo) || g.access.Mutual == nil && g.access.Peers.Contains(addr) {
				return nil
			}
			source = addr.String()
		}
	}
	g.log.Warn("gRPC call refused: the caller "+cause, "source", source, "method", method)
	return status.Errorf(codes.PermissionDenied, "%s %s", source, cause)
}

func (g guard) contain(method string, err *error) {
	if cause := recover(); cause != nil {
		g.log.Error("gRPC handler panicked", "method", method, "panic", cause, "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error; see the server's log")
	}
}
