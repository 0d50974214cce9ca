package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	"github.com/mcptt/mcptt/internal/state/roster"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// loadTime keeps one frozen replica from hiding the others.
const loadTime = time.Second

func (s *server) ListReplicas(ctx context.Context, _ *mcpttv1.ListReplicasRequest) (*mcpttv1.ListReplicasResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, loadTime)
	defer cancel()
	var replicas []*mcpttv1.Replica
	var asking sync.WaitGroup
	for _, service := range []roster.Service{roster.Participating, roster.Controlling, roster.NonControlling} {
		for _, m := range s.Link.Roster.Live(service) {
			replica := &mcpttv1.Replica{Service: string(service), Name: m.Name, Address: m.SIP.String(), Draining: m.Draining}
			replicas = append(replicas, replica)
			asking.Go(func() { replica.Load = s.loadOf(ctx, m) })
		}
	}
	asking.Wait()
	slices.SortFunc(replicas, func(a, b *mcpttv1.Replica) int {
		return cmp.Or(strings.Compare(a.GetService(), b.GetService()), strings.Compare(a.GetName(), b.GetName()))
	})
	return &mcpttv1.ListReplicasResponse{Replicas: replicas}, nil
}

// loadOf is nil for a replica that does not answer.
func (s *server) loadOf(ctx context.Context, m roster.Member) *mcpttv1.ReplicaLoad {
	load := new(mcpttv1.ReplicaLoad)
	if err := s.Link.Ask(m, func(conn grpc.ClientConnInterface) error {
		response, err := replicapb.NewLoadServiceClient(conn).Load(ctx, new(replicapb.LoadRequest))
		return cmp.Or(err, proto.Unmarshal(response.GetLoad(), load))
	}); err != nil {
		s.Log.Debug("a replica did not tell its load", "replica", m.Name, "error", err)
		return nil
	}
	return load
}
