package certs

import (
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"
)

// Monitor logs and counts what happens to the sources of one process.
type Monitor struct {
	log                 *slog.Logger
	handshakes, reloads *prometheus.CounterVec
	expiry              *prometheus.Desc

	mu      sync.Mutex
	sources map[string]*Source
}

// NewMonitor registers the metrics.
func NewMonitor(log *slog.Logger, registerer prometheus.Registerer) *Monitor {
	counter := func(name, help string) *prometheus.CounterVec {
		return promauto.With(registerer).NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"use"})
	}
	m := &Monitor{
		log: log, sources: map[string]*Source{},
		handshakes: counter("mcptt_tls_handshake_failures_total", "TLS handshakes that failed or took too long."),
		reloads:    counter("mcptt_tls_reload_failures_total", "Changes to certificate files that could not be used."),
		expiry: prometheus.NewDesc("mcptt_tls_expiry_timestamp_seconds",
			"When the certificate in use expires, or the first of the authorities.", []string{"use", "kind"}, nil),
	}
	registerer.MustRegister(m)
	return m
}

// Watch reports a source, which may be nil, under the name of its use.
func (m *Monitor) Watch(use string, s *Source) {
	if s == nil {
		return
	}
	s.mu.Lock()
	s.watcher = watcher{m.log.With("use", use), m.handshakes.WithLabelValues(use), m.reloads.WithLabelValues(use), &rate.Sometimes{First: 10, Interval: time.Second}}
	s.mu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sources[use] = s
}

// Describe implements prometheus.Collector.
func (m *Monitor) Describe(to chan<- *prometheus.Desc) { to <- m.expiry }

// Collect implements prometheus.Collector. It reads the files too, so a bad renewal shows before a handshake needs it.
func (m *Monitor) Collect(to chan<- prometheus.Metric) {
	m.mu.Lock()
	sources := maps.Clone(m.sources)
	m.mu.Unlock()
	for use, s := range sources {
		now := s.current()
		if now.roots != nil {
			to <- prometheus.MustNewConstMetric(m.expiry, prometheus.GaugeValue, float64(now.rootsExpire.Unix()), use, "ca")
		}
		if now.pair != nil {
			to <- prometheus.MustNewConstMetric(m.expiry, prometheus.GaugeValue, float64(now.pair.Leaf.NotAfter.Unix()), use, "certificate")
		}
	}
}

// watcher is zero for a source that nobody watches.
type watcher struct {
	log                 *slog.Logger
	handshakes, reloads prometheus.Counter
	// seldom keeps strangers from filling the log.
	seldom *rate.Sometimes
}

func (w watcher) reloaded() {
	if w.log != nil {
		w.log.Info("new certificates are in use")
	}
}

func (w watcher) refused(err error) {
	if w.log != nil {
		w.reloads.Inc()
		w.log.Error("the last good certificates stay in use", "error", err)
	}
}

// Failed reports a handshake's error, unless the peer only hung up, as a load balancer's probe does, or this end did.
func (s *Source) Failed(peer string, err error) {
	s.mu.Lock()
	w := s.watcher
	s.mu.Unlock()
	if w.log != nil && err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		w.handshakes.Inc()
		w.seldom.Do(func() { w.log.Warn("a TLS handshake failed", "peer", peer, "error", err) })
	}
}
