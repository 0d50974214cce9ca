package trace

import (
	"context"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func TestAReplicaBoundsItsWatches(t *testing.T) {
	s := start(t, fleet())
	id := s.begin(&pb.StartTraceRequest{UserId: ann})
	watch := func(ctx context.Context) error {
		stream, err := s.WatchTrace(ctx, &pb.WatchTraceRequest{TraceId: id})
		if err == nil {
			_, err = stream.Recv()
		}
		return err
	}
	first, leave := context.WithCancel(s.ctx)
	defer leave()
	rig.Must(t, watch(first))
	for range 15 {
		rig.Must(t, watch(s.ctx))
	}
	refused := status.Convert(watch(s.ctx))
	rig.Equal(t, "one watch too many", refused.Code(), codes.ResourceExhausted)
	rig.Holds(t, refused.Message(), "limit of 16 watches")
	leave()
	rig.Eventually(t, func() error { return watch(s.ctx) })
}
