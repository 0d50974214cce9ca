package controlling

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/delays"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

type metrics struct {
	*focus.Metrics
	emergencies, standing       prometheus.Gauge
	private, requests, regroups *prometheus.CounterVec
	setup, access, endToEnd     prometheus.Histogram
}

func newMetrics(registerer prometheus.Registerer) *metrics {
	with := promauto.With(registerer)
	return &metrics{
		Metrics:     focus.NewMetrics(registerer),
		emergencies: with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_emergency_groups", Help: "Groups with an emergency, an imminent peril or an alert. Every replica knows them all."}),
		standing:    with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_regroups", Help: "Regroups that this system controls. Every replica knows them all."}),
		regroups: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_regroup_changes_total", Help: "Regroups that were created, removed, or refused by another function.",
		}, []string{"outcome"}),
		private: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_private_calls_total", Help: "Private, first-to-answer and ambient listening calls that were placed.",
		}, []string{"type"}),
		requests: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_user_requests_total", Help: "Requests and replies passed from one user to another, such as for a call-back.",
		}, []string{"type"}),
		access:   delays.New(registerer, mcpttv1.DelayKind_DELAY_KIND_ACCESS),
		endToEnd: delays.New(registerer, mcpttv1.DelayKind_DELAY_KIND_END_TO_END_ACCESS),
		setup: with.NewHistogram(prometheus.HistogramOpts{
			Name: "mcptt_call_setup_seconds", Help: "Time from the INVITE that starts a prearranged call to its 200.", Buckets: prometheus.ExponentialBuckets(0.001, 2.5, 12),
		}),
	}
}
