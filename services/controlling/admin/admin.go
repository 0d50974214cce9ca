// Package admin serves mcptt.v1.AdminService and TraceService. It reads straight from the store,
// and leaves every change to the controlling function.
package admin

import (
	"context"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Actions makes changes by the rules that hold for SIP, and tells the clients. Its errors are refusals.
type Actions interface {
	CreateRegroup(ctx context.Context, by ident.User, id, preconfigured ident.Group, groups []ident.Group, users []ident.User) error
	// RemoveRegroup refuses with 404/163 if there is none.
	RemoveRegroup(ctx context.Context, by ident.User, id ident.Group) error
	SetAffiliation(ctx context.Context, user ident.User, group ident.Group, affiliated bool) error
	ReleaseCall(ctx context.Context, claim calls.Claim) error
	// RemoveParticipant looks in the constituents too, and refuses with 404 if the user is not in the call.
	RemoveParticipant(ctx context.Context, claim calls.Claim, user ident.User) error
	// CancelEmergency ends an emergency or an imminent peril, and succeeds if there is none.
	CancelEmergency(ctx context.Context, by ident.User, group ident.Group) error
	// CancelAlert cancels all the group's alerts if the user is empty, and succeeds if there is none.
	CancelAlert(ctx context.Context, by ident.User, group ident.Group, user ident.User) error
}

// Config is what the API needs.
type Config struct {
	Actions   Actions
	Store     store.Store
	Directory Directory
	Link      *link.Link
	Feed      *feed.Feed
	Bus       *bus.Bus
	Verifiers token.Verifiers
	// Domain is that of the user who acts for a token without an MCPTT ID.
	Domain  string
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// server is not exported, so that nothing reaches it but through the guard.
type server struct {
	mcpttv1.UnimplementedAdminServiceServer
	mcpttv1.UnimplementedTraceServiceServer
	Config
	users       users.Records
	calls       calls.Records
	emergencies emergencies.Records
	regroups    regroups.Records

	requests *prometheus.CounterVec
	watches  prometheus.Gauge
}

// Register adds the API to a gRPC server. It checks each caller's token itself.
func Register(registrar grpc.ServiceRegistrar, config Config) {
	with := promauto.With(config.Metrics)
	s := &server{
		Config: config, users: users.Records{Store: config.Store}, calls: calls.Records{Store: config.Store},
		emergencies: emergencies.Records{Store: config.Store}, regroups: regroups.Records{Store: config.Store},
		requests: with.NewCounterVec(prometheus.CounterOpts{Name: "mcptt_admin_requests_total", Help: "Calls of the admin API that have ended."}, []string{"method", "code"}),
		watches:  with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_admin_watches", Help: "Readers of the event stream."}),
	}
	registrar.RegisterService(s.guarded(mcpttv1.AdminService_ServiceDesc), s)
	registrar.RegisterService(s.guarded(mcpttv1.TraceService_ServiceDesc), s)
}

func (s *server) WatchEvents(request *mcpttv1.WatchEventsRequest, stream grpc.ServerStreamingServer[mcpttv1.WatchEventsResponse]) error {
	s.watches.Inc()
	defer s.watches.Dec()
	return s.Feed.Watch(stream.Context(), request, stream.Send)
}

// timestamp is nil for the zero time, which stands for never or unknown.
func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}
