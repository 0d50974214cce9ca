package serve

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mcptt/mcptt/internal/runtime/delays"
	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// loadServer answers from the metrics, so that the admin API and Prometheus cannot disagree.
type loadServer struct {
	replicapb.UnimplementedLoadServiceServer
	metrics prometheus.Gatherer
	service string
}

func (s loadServer) Load(context.Context, *replicapb.LoadRequest) (*replicapb.LoadResponse, error) {
	families, _ := s.metrics.Gather() // what one collector lacks does not spoil the others
	load := &mcpttv1.ReplicaLoad{Time: timestamppb.Now()}
	for _, family := range families {
		for _, m := range slices.DeleteFunc(family.GetMetric(), s.isAnothers) {
			switch value := m.GetGauge().GetValue(); family.GetName() {
			case "process_start_time_seconds":
				load.StartTime = timestamppb.New(time.UnixMilli(int64(value * 1000)))
			case "process_cpu_seconds_total":
				load.CpuSeconds = m.GetCounter().GetValue()
			case "process_resident_memory_bytes":
				load.MemoryBytes = uint64(value)
			case "mcptt_calls", "mcptt_relays":
				load.Calls = uint32(value)
			case "mcptt_clients":
				load.Clients = uint32(value)
			case delays.Metric:
				load.Delays = append(load.Delays, delays.Read(m))
			}
		}
	}
	encoded, err := proto.Marshal(load)
	return &replicapb.LoadResponse{Load: encoded}, err
}

// isAnothers reports whether a series belongs to another service in this process.
func (s loadServer) isAnothers(m *dto.Metric) bool {
	return slices.ContainsFunc(m.GetLabel(), func(l *dto.LabelPair) bool { return l.GetName() == "service" && l.GetValue() != s.service })
}
