package media

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/runtime/delays"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Metrics counts for one service's pools and trunk.
type Metrics struct {
	received, sent, failed, unknown, unauthentic, learnt prometheus.Counter
	ports, legs                                          prometheus.Gauge
	passage                                              prometheus.Histogram
}

// NewMetrics registers the metrics, unless registerer is nil.
func NewMetrics(registerer prometheus.Registerer) *Metrics {
	with := promauto.With(registerer)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	return &Metrics{
		received:    counter("mcptt_media_received_total", "Speech, floor control and trunk packets received."),
		sent:        counter("mcptt_media_sent_total", "Speech, floor control and trunk packets sent."),
		failed:      counter("mcptt_media_send_errors_total", "Packets that the system would not send."),
		unknown:     counter("mcptt_media_unknown_total", "Packets dropped because they belong to no leg or call."),
		unauthentic: counter("mcptt_media_unauthentic_total", "Floor control and trunk packets dropped on a protected hop because they were plain, forged or repeated."),
		learnt:      counter("mcptt_media_learnt_total", "Addresses learnt from packets because they differ from the SDP."),
		ports:       with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_media_ports", Help: "Open UDP ports that legs share."}),
		legs:        with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_media_legs", Help: "Legs that hold ports."}),
		passage:     delays.New(registerer, mcpttv1.DelayKind_DELAY_KIND_MOUTH_TO_EAR),
	}
}

func (m *Metrics) flushed(sent, failed int) {
	m.sent.Add(float64(sent))
	if failed > 0 {
		m.failed.Add(float64(failed))
	}
}
