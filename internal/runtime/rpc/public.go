package rpc

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	"google.golang.org/protobuf/types/known/emptypb"
)

// NewPublicServer is NewServer, but admits any address to health, to reflection
// and to the named services, which must check their callers themselves. Health checks ask ready.
func NewPublicServer(access Access, log *slog.Logger, ready func(context.Context) error, services ...string) *grpc.Server {
	known := health.NewServer()
	for _, service := range services {
		known.SetServingStatus(service, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	return newServer(guard{access: access, log: log, open: append([]string{
		grpc_health_v1.Health_ServiceDesc.ServiceName,
		grpc_reflection_v1.ServerReflection_ServiceDesc.ServiceName, grpc_reflection_v1alpha.ServerReflection_ServiceDesc.ServiceName,
	}, services...)}, readiness{known: known, ready: ready})
}

// readiness has no Watch, which the protocol allows: nothing tells it of a change.
type readiness struct {
	grpc_health_v1.UnimplementedHealthServer
	known *health.Server
	ready func(context.Context) error
}

func (r readiness) Check(ctx context.Context, request *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	response, err := r.known.Check(ctx, request)
	if err == nil && r.ready(ctx) != nil {
		response.Status = grpc_health_v1.HealthCheckResponse_NOT_SERVING
	}
	return response, err
}

// Forward serves a service by passing each call on, with its token. No method may take a stream of requests.
func Forward(server grpc.ServiceRegistrar, service *grpc.ServiceDesc, to grpc.ClientConnInterface) {
	forwarded := grpc.ServiceDesc{ServiceName: service.ServiceName, Metadata: service.Metadata}
	add := func(method string) {
		forwarded.Streams = append(forwarded.Streams, grpc.StreamDesc{StreamName: method, ServerStreams: true, Handler: func(_ any, in grpc.ServerStream) error {
			return forward(in, to, "/"+service.ServiceName+"/"+method)
		}})
	}
	for _, method := range service.Methods {
		add(method.MethodName)
	}
	for _, stream := range service.Streams {
		add(stream.StreamName)
	}
	server.RegisterService(&forwarded, nil)
}

func forward(in grpc.ServerStream, to grpc.ClientConnInterface, method string) error {
	var message emptypb.Empty // it carries any message, as unknown fields
	if err := in.RecvMsg(&message); err != nil {
		return err
	}
	ctx := metadata.NewOutgoingContext(in.Context(), metadata.MD{"authorization": metadata.ValueFromIncomingContext(in.Context(), "authorization")})
	out, err := to.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, method)
	if err != nil {
		return err
	}
	_ = out.SendMsg(&message) // RecvMsg reports a failure
	for err == nil {
		var reply emptypb.Empty
		if err = out.RecvMsg(&reply); err == nil {
			err = in.SendMsg(&reply)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
