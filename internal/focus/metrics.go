package focus

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/runtime/delays"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Metrics are those of any service that hosts calls.
type Metrics struct {
	// Participants is for the Role to keep.
	Participants    prometheus.Gauge
	calls           prometheus.Gauge
	ended, floor    *prometheus.CounterVec
	adopted, fenced prometheus.Counter
	lateEntry       prometheus.Histogram
}

// NewMetrics registers them.
func NewMetrics(registerer prometheus.Registerer) *Metrics {
	with := promauto.With(registerer)
	return &Metrics{
		calls:        with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_calls", Help: "Calls that this replica owns."}),
		Participants: with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_call_participants", Help: "Participants in those calls."}),
		ended:        with.NewCounterVec(prometheus.CounterOpts{Name: "mcptt_calls_ended_total", Help: "Calls that have ended."}, []string{"reason"}),
		floor: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_floor_messages_total", Help: "Floor control messages sent. One to all participants counts once.",
		}, []string{"type"}),
		adopted:   with.NewCounter(prometheus.CounterOpts{Name: "mcptt_calls_adopted_total", Help: "Calls taken over from another replica."}),
		fenced:    with.NewCounter(prometheus.CounterOpts{Name: "mcptt_calls_fenced_total", Help: "Calls that another replica took over while this one still had them."}),
		lateEntry: delays.New(registerer, mcpttv1.DelayKind_DELAY_KIND_LATE_ENTRY),
	}
}

// FloorSent counts a floor message.
func (m *Metrics) FloorSent(message floormsg.Message) {
	m.floor.WithLabelValues(message.Type.String()).Inc()
}
