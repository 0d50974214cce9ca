package upstream

import (
	"errors"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

type metrics struct {
	fetches                      *prometheus.CounterVec
	copies, stale, subscriptions prometheus.Gauge
}

func newMetrics(registerer prometheus.Registerer) (*metrics, error) {
	gauge := func(name, help string) prometheus.Gauge {
		return prometheus.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	m := &metrics{
		fetches: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_upstream_fetches_total", Help: "Fetches from the GMS or CMS, by HTTP status, or none.",
		}, []string{"status"}),
		copies:        gauge("mcptt_upstream_documents", "Documents of the GMS or CMS of which there is a copy."),
		stale:         gauge("mcptt_upstream_stale_documents", "Copies that are served although their last fetch failed."),
		subscriptions: gauge("mcptt_upstream_subscriptions", "Standing xcap-diff subscriptions at the GMS or CMS."),
	}
	return m, errors.Join(registerer.Register(m.fetches), registerer.Register(m.copies), registerer.Register(m.stale), registerer.Register(m.subscriptions))
}

func (m *metrics) fetched(status int) {
	label := "none"
	if status != 0 {
		label = strconv.Itoa(status)
	}
	m.fetches.WithLabelValues(label).Inc()
}
