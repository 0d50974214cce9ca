package gmsadapter

import (
	"errors"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc/codes"
)

// kind is a kind of document, as a label.
type kind string

const (
	kindGroup         kind = "group"
	kindProfile       kind = "user_profile"
	kindConfiguration kind = "service_configuration"
)

type metrics struct {
	documents *prometheus.GaugeVec
	problems  prometheus.Gauge
	requests  *prometheus.CounterVec
	changes   prometheus.Counter
	xcap      *prometheus.CounterVec
	seals     prometheus.Counter
}

func newMetrics(registerer prometheus.Registerer) (*metrics, error) {
	m := &metrics{
		documents: prometheus.NewGaugeVec(prometheus.GaugeOpts{
			Name: "mcptt_documents",
			Help: "Groups, user profiles and service configurations in force.",
		}, []string{"kind"}),
		problems: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "mcptt_document_problems",
			Help: "Problems that the folder of documents has now. The log names each.",
		}),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_document_requests_total",
			Help: "Requests for a document, by its kind and the gRPC code of the answer.",
		}, []string{"kind", "code"}),
		changes: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "mcptt_document_changes_total",
			Help: "Documents that were added, changed or removed while running.",
		}),
		xcap: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_xcap_requests_total",
			Help: "Requests under /xcap-root/, by the HTTP status of the answer.",
		}, []string{"status"}),
		seals: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "mcptt_group_keys_sealed_total",
			Help: "Group keys that were encrypted and signed for a member.",
		}),
	}
	if err := errors.Join(registerer.Register(m.documents), registerer.Register(m.problems), registerer.Register(m.requests),
		registerer.Register(m.changes), registerer.Register(m.xcap), registerer.Register(m.seals)); err != nil {
		return nil, fmt.Errorf("registering the document metrics: %w", err)
	}
	return m, nil
}

func (m *metrics) loaded(catalog *Catalog, problems int) {
	configurations := 0.0
	if catalog.configuration.value != nil {
		configurations = 1
	}
	m.documents.WithLabelValues(string(kindGroup)).Set(float64(len(catalog.groups)))
	m.documents.WithLabelValues(string(kindProfile)).Set(float64(len(catalog.profiles)))
	m.documents.WithLabelValues(string(kindConfiguration)).Set(configurations)
	m.problems.Set(float64(problems))
}

func (m *metrics) answered(k kind, code codes.Code) {
	m.requests.WithLabelValues(string(k), code.String()).Inc()
}
