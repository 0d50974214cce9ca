package documents

import (
	"errors"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
)

// counters count the lookups of one kind of document by where the answer came from.
type counters struct {
	cached, fetched, stale, unavailable prometheus.Counter
}

func newCounters(lookups *prometheus.CounterVec, kind string) counters {
	return counters{
		cached:      lookups.WithLabelValues(kind, "cached"),
		fetched:     lookups.WithLabelValues(kind, "fetched"),
		stale:       lookups.WithLabelValues(kind, "stale"),
		unavailable: lookups.WithLabelValues(kind, "unavailable"),
	}
}

func registerLookups(registerer prometheus.Registerer) (*prometheus.CounterVec, error) {
	lookups := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "mcptt_document_lookups_total",
		Help: "Lookups in the document cache, by result: cached, fetched, stale (the gms-adapter did not answer) or unavailable.",
	}, []string{"kind", "result"})
	err := registerer.Register(lookups)
	if already, ok := errors.AsType[prometheus.AlreadyRegisteredError](err); ok {
		if shared, ok := already.ExistingCollector.(*prometheus.CounterVec); ok {
			return shared, nil
		}
	}
	if err != nil {
		return nil, fmt.Errorf("registering the document cache's metrics: %w", err)
	}
	return lookups, nil
}
