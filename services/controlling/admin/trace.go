package admin

import (
	"context"
	"errors"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/trace"
	"github.com/mcptt/mcptt/internal/trace/tap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func (s *server) traces() trace.Traces {
	return trace.Traces{Store: s.Store, Bus: s.Bus, Roster: s.Link.Roster}
}

func traceError(err error) error {
	switch {
	case errors.Is(err, trace.ErrNotFound):
		return status.Error(codes.NotFound, err.Error())
	case errors.Is(err, trace.ErrTooMany), errors.Is(err, tap.ErrTooManyReaders):
		return status.Error(codes.ResourceExhausted, err.Error())
	}
	return err
}

func (s *server) StartTrace(ctx context.Context, request *mcpttv1.StartTraceRequest) (*mcpttv1.StartTraceResponse, error) {
	var a arguments
	subject := tap.Trace{User: optional(a.user, "user_id", request.GetUserId()), Group: optional(a.group, "group_id", request.GetGroupId()), Call: request.GetCallId()}
	d := trace.DefaultTime
	if request.GetDuration() != nil {
		d = request.GetDuration().AsDuration()
	}
	switch {
	case a.err != nil:
		return nil, a.err
	case min(len(subject.User), 1)+min(len(subject.Group), 1)+min(len(subject.Call), 1) != 1:
		return nil, status.Error(codes.InvalidArgument, "give exactly one of user_id, group_id and call_id")
	case d <= 0 || d > trace.MaxTime:
		return nil, status.Errorf(codes.InvalidArgument, "duration must be above 0, and at most %s", trace.MaxTime)
	case subject.Call != "":
		if _, err := s.claim(ctx, subject.Call); err != nil {
			return nil, err
		}
	}
	started, err := s.traces().Start(ctx, subject, d, actor(ctx))
	return &mcpttv1.StartTraceResponse{Trace: started}, traceError(err)
}

func (s *server) StopTrace(ctx context.Context, request *mcpttv1.StopTraceRequest) (*mcpttv1.StopTraceResponse, error) {
	stopped, err := s.traces().Stop(ctx, request.GetTraceId())
	return &mcpttv1.StopTraceResponse{Trace: stopped}, traceError(err)
}

func (s *server) ListTraces(ctx context.Context, _ *mcpttv1.ListTracesRequest) (*mcpttv1.ListTracesResponse, error) {
	traces, err := s.traces().List(ctx)
	return &mcpttv1.ListTracesResponse{Traces: traces}, err
}

func (s *server) WatchTrace(request *mcpttv1.WatchTraceRequest, stream grpc.ServerStreamingServer[mcpttv1.WatchTraceResponse]) error {
	err := s.Link.Tap.Read(func() error { return s.traces().Watch(stream.Context(), request.GetTraceId(), stream.Send) })
	if err != nil && stream.Context().Err() != nil { // the store has only seen that the watch is over
		return context.Cause(stream.Context())
	}
	return traceError(err)
}
