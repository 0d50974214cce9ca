// Package delays keeps a server's share of the four delays of TS 22.179, as one family of histograms.
package delays

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Metric is the name of the family.
const Metric = "mcptt_delay_seconds"

const kindLabel, kindPrefix = "kind", "DELAY_KIND_"

// New registers the histogram of one kind, unless registerer is nil.
func New(registerer prometheus.Registerer, kind mcpttv1.DelayKind) prometheus.Histogram {
	return promauto.With(registerer).NewHistogram(prometheus.HistogramOpts{
		Name: Metric, Help: "This service's share of the delays of TS 22.179: access, end_to_end_access, mouth_to_ear and late_entry.",
		ConstLabels: prometheus.Labels{kindLabel: strings.ToLower(strings.TrimPrefix(kind.String(), kindPrefix))},
		// The standard's limits, from 150 ms to 1 s, are among the bounds.
		Buckets: []float64{10e-6, 25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.15, 0.3, 0.5, 1, 2.5, 10},
	})
}

// Read returns a gathered member of the family as the admin API has it.
func Read(m *dto.Metric) *mcpttv1.DelayHistogram {
	h := new(mcpttv1.DelayHistogram)
	for _, label := range m.GetLabel() {
		if label.GetName() == kindLabel {
			h.Kind = mcpttv1.DelayKind(mcpttv1.DelayKind_value[kindPrefix+strings.ToUpper(label.GetValue())])
		}
	}
	var below uint64
	for _, bucket := range m.GetHistogram().GetBucket() {
		h.Bounds, h.Counts = append(h.Bounds, bucket.GetUpperBound()), append(h.Counts, bucket.GetCumulativeCount()-below)
		below = bucket.GetCumulativeCount()
	}
	h.Counts = append(h.Counts, m.GetHistogram().GetSampleCount()-below)
	return h
}
