package admin

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const requestTime = 30 * time.Second

// guarded describes the service with the guard before every method, whatever else shares the gRPC server.
func (s *server) guarded(desc grpc.ServiceDesc) *grpc.ServiceDesc {
	desc.Methods, desc.Streams = slices.Clone(desc.Methods), slices.Clone(desc.Streams)
	for i, method := range desc.Methods {
		desc.Methods[i].Handler = func(srv any, ctx context.Context, decode func(any) error, outer grpc.UnaryServerInterceptor) (any, error) {
			return method.Handler(srv, ctx, decode, func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
				guard := func(ctx context.Context, request any) (any, error) {
					return s.unary(ctx, method.MethodName, request.(proto.Message), handler)
				}
				if outer == nil {
					return guard(ctx, request)
				}
				return outer(ctx, request, info, guard)
			})
		}
	}
	for i, stream := range desc.Streams {
		desc.Streams[i].Handler = func(_ any, in grpc.ServerStream) error { return s.stream(in, stream) }
	}
	return &desc
}

// scopeOf takes a method for a change unless the API says that it has no side effects.
func scopeOf(method string) token.Scope {
	described := mcpttv1.File_mcptt_v1_admin_proto.Services().ByName("AdminService").Methods().ByName(protoreflect.Name(method))
	if described == nil {
		described = mcpttv1.File_mcptt_v1_trace_proto.Services().ByName("TraceService").Methods().ByName(protoreflect.Name(method))
	}
	if options, _ := described.Options().(*descriptorpb.MethodOptions); options.GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS {
		return token.AdminRead
	}
	return token.AdminWrite
}

func (s *server) identify(ctx context.Context) (token.Bearer, error) {
	var scheme, raw string
	if values := metadata.ValueFromIncomingContext(ctx, "authorization"); len(values) == 1 {
		scheme, raw, _ = strings.Cut(values[0], " ")
	}
	if !strings.EqualFold(scheme, "Bearer") {
		return token.Bearer{}, status.Error(codes.Unauthenticated, `the request needs one header "authorization: Bearer TOKEN"`)
	}
	bearer, err := s.Verifiers.Identify(ctx, raw)
	switch {
	case errors.Is(err, token.ErrIssuerUnavailable):
		s.Log.Warn("an admin token could not be checked", "error", err)
		return bearer, status.Error(codes.Unavailable, token.ErrIssuerUnavailable.Error())
	case err != nil:
		return bearer, status.Error(codes.Unauthenticated, err.Error())
	}
	bearer.User = cmp.Or(bearer.User, ident.User("sip:admin@"+s.Domain))
	return bearer, nil
}

func permit(bearer token.Bearer, scope token.Scope) error {
	if bearer.May(scope) {
		return nil
	}
	return status.Errorf(codes.PermissionDenied, "the access token lacks the scope %s", scope)
}

type actorKey struct{}

// actor returns the user in whose name a change is made.
func actor(ctx context.Context) ident.User { return ctx.Value(actorKey{}).(ident.User) }

func (s *server) unary(ctx context.Context, method string, request proto.Message, handler grpc.UnaryHandler) (reply any, err error) {
	bearer, err := s.identify(ctx)
	if err != nil {
		return nil, s.conclude(method, err).Err()
	}
	scope := scopeOf(method)
	if scope == token.AdminWrite { // a caller that goes away must not leave a change half made
		ctx = context.WithValue(context.WithoutCancel(ctx), actorKey{}, bearer.User)
	}
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if err = permit(bearer, scope); err == nil {
		reply, err = handler(ctx, request)
	}
	outcome := s.conclude(method, err)
	if scope == token.AdminWrite {
		s.audit(bearer, method, request, outcome)
	}
	return reply, outcome.Err()
}

type streamWith struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamWith) Context() context.Context { return s.ctx }

func (s *server) stream(in grpc.ServerStream, desc grpc.StreamDesc) error {
	bearer, err := s.identify(in.Context())
	if err = cmp.Or(err, permit(bearer, scopeOf(desc.StreamName))); err == nil {
		ctx, cancel := context.WithDeadlineCause(in.Context(), bearer.Expiry, status.Error(codes.Unauthenticated, "the access token has expired"))
		defer cancel()
		err = desc.Handler(s, streamWith{in, ctx})
	}
	return s.conclude(desc.StreamName, err).Err()
}

func codeName(s *status.Status) string { return code.Code(s.Code()).String() }

// conclude counts a call, and logs the cause of a failure of the server's own, which the caller is not told.
func (s *server) conclude(method string, err error) *status.Status {
	outcome, hidden := statusOf(err)
	if hidden != nil {
		s.Log.Warn("admin call failed", "method", method, "error", hidden)
	}
	s.requests.WithLabelValues(method, codeName(outcome)).Inc()
	return outcome
}

// audit also writes to the log, which does not depend on NATS.
func (s *server) audit(bearer token.Bearer, method string, request proto.Message, outcome *status.Status) {
	e := &mcpttv1.AdminEvent{
		Subject: feed.Text(bearer.Subject), UserId: string(bearer.User), Method: method, Target: feed.Text(target(request)),
		Outcome: codeName(outcome), Error: feed.Text(outcome.Message()),
	}
	s.Log.Info("admin action", "subject", e.GetSubject(), "user", e.GetUserId(), "method", method, "target", e.GetTarget(), "outcome", e.GetOutcome())
	s.Feed.Publish(&mcpttv1.Event{Kind: &mcpttv1.Event_Admin{Admin: e}})
}

// target returns a request's single values, in the order of their fields.
func target(request proto.Message) string {
	var names []string
	message := request.ProtoReflect()
	fields := message.Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); !field.IsList() && field.Message() == nil && message.Has(field) {
			names = append(names, message.Get(field).String())
		}
	}
	return strings.Join(names, " ")
}
