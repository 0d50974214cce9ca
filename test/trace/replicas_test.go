package trace

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func TestATraceSpansReplicasAndOutlivesThem(t *testing.T) {
	t.Parallel()
	nats, err := embedded.StartIn(testkit.MemoryDir(t), slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	t.Cleanup(nats.Close)
	c := rig.StartCluster(t, fleet(), testkit.Redis(t), 2, 2, "--nats", nats.URL(), "--failover-time", "5s")
	raw, err := c.Access.Issuer.IssueAdmin("tester", "", time.Hour, token.AdminRead, token.AdminWrite)
	rig.Must(t, err)
	first, second := dial(t, c.Controlling[0].Address(t, "grpc"), raw), dial(t, c.Controlling[1].Address(t, "grpc"), raw)
	metric := func(p *rig.Process, name string) float64 { return rig.Metric(t, p.Address(t, "http"), name) }

	// This replica starts after one trace has, and hears nothing from NATS when the other does.
	group := first.begin(&pb.StartTraceRequest{GroupId: rig.Crew})
	c.Participating[1].Terminate(t)
	cable := rig.NewCable(t, nats.URL())
	c.StartParticipating(t, 1, "--nats", cable.URL)
	rig.Equal(t, "traces at a new replica", metric(c.Participating[1], "mcptt_traces"), 1)
	cable.Cut()
	user := first.begin(&pb.StartTraceRequest{UserId: ben})
	rig.Eventually(t, func() error {
		if n := metric(c.Participating[1], "mcptt_traces"); n != 2 {
			return fmt.Errorf("the replica without NATS records %v traces", n)
		}
		return nil
	})
	cable.Mend()

	a, b := c.At(0).SignOn(t, "ann"), c.At(1).SignOn(t, "ben")
	calls := rig.Connect(t, a, b)
	rig.Turn(t, calls[1], 1, a)
	rig.HangUp(t, calls[1], b, a)
	stream, err := second.WatchTrace(second.ctx, &pb.WatchTraceRequest{TraceId: user})
	for last := false; !last; {
		rig.Must(t, err)
		var response *pb.WatchTraceResponse
		response, err = stream.Recv()
		last = step(response.GetMessage()) == "participating>ben 200 OK (BYE)"
	}
	second.stop(group, user)
	before := first.read(group)
	c.Participating[1].Kill()
	c.Controlling[0].Kill()

	r := second.read(group)
	rig.Equal(t, "the trace at another replica", r.String(), before.String())
	rig.Equal(t, "the caller's replica", r.shows("ann>participating INVITE", "participating>controlling INVITE").GetFrom().GetReplica(), "participating-0")
	rig.Equal(t, "the member's replica", r.shows("controlling>participating INVITE").GetTo().GetReplica(), "participating-1")
	rig.Equal(t, "sightings of the invitation", strings.Count(r.String(), "controlling>participating INVITE"), 1)
	rig.Equal(t, "the listener's replica", r.shows("participating>ann Floor Taken (ben)").GetFrom().GetReplica(), "participating-0")
	rig.Lacks(t, r.String(), "127.0.", "was lost")
	second.read(user).shows("ben>participating REGISTER", "participating>ben INVITE", "participating>controlling Floor Request", "participating>ben Floor Granted")
}
