package controlling

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

type metrics struct {
	calls, participants, emergencies prometheus.Gauge
	ended, floor, private, requests  *prometheus.CounterVec
	setup                            prometheus.Histogram
	adopted, fenced                  prometheus.Counter
}

func newMetrics(registerer prometheus.Registerer) *metrics {
	with := promauto.With(registerer)
	return &metrics{
		calls:        with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_calls", Help: "Calls that this replica owns."}),
		participants: with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_call_participants", Help: "Participants in those calls."}),
		emergencies:  with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_emergency_groups", Help: "Groups with an emergency, an imminent peril or an alert. Every replica knows them all."}),
		ended:        with.NewCounterVec(prometheus.CounterOpts{Name: "mcptt_calls_ended_total", Help: "Calls that have ended."}, []string{"reason"}),
		floor: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_floor_messages_total", Help: "Floor control messages sent. One to all participants counts once.",
		}, []string{"type"}),
		private: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_private_calls_total", Help: "Private, first-to-answer and ambient listening calls that were placed.",
		}, []string{"type"}),
		requests: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_user_requests_total", Help: "Requests and replies passed from one user to another, such as for a call-back.",
		}, []string{"type"}),
		adopted: with.NewCounter(prometheus.CounterOpts{Name: "mcptt_calls_adopted_total", Help: "Calls taken over from another replica."}),
		fenced:  with.NewCounter(prometheus.CounterOpts{Name: "mcptt_calls_fenced_total", Help: "Calls that another replica took over while this one still had them."}),
		setup: with.NewHistogram(prometheus.HistogramOpts{
			Name: "mcptt_call_setup_seconds", Help: "Time from the INVITE that starts a prearranged call to its 200.", Buckets: prometheus.ExponentialBuckets(0.001, 2.5, 12),
		}),
	}
}

func (m *metrics) floorSent(message floormsg.Message) {
	m.floor.WithLabelValues(message.Type.String()).Inc()
}
