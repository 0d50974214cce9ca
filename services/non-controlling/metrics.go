package noncontrolling

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/focus"
)

type metrics struct {
	*focus.Metrics
	merged prometheus.Counter
	marked prometheus.Gauge
}

func newMetrics(registerer prometheus.Registerer) *metrics {
	with := promauto.With(registerer)
	return &metrics{
		Metrics: focus.NewMetrics(registerer),
		merged:  with.NewCounter(prometheus.CounterOpts{Name: "mcptt_calls_merged_total", Help: "Running calls that became part of a temporary group's."}),
		marked:  with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_regrouped_groups", Help: "Groups that are part of a regroup. Every replica knows them all."}),
	}
}
