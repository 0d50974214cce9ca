package stack

import (
	"log/slog"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Metrics counts for one Endpoint. A nil *Metrics counts nothing.
type Metrics struct {
	in, out, refusals     *prometheus.CounterVec
	xmlFailures           *prometheus.CounterVec
	retransmissions       prometheus.Counter
	transactions, dialogs prometheus.Gauge
	observe               func(Refusal)
}

// Refusal is a request that an Endpoint turned down. User and Group are empty where they were not known.
type Refusal struct {
	*refusal.Error
	Method      sipmsg.Method
	From        transport.Flow
	User, Group string
}

type observed struct {
	prometheus.Registerer
	observe func(Refusal)
}

// Observed returns a registerer with which NewMetrics also passes each refusal to observe, which must not block.
func Observed(registerer prometheus.Registerer, observe func(Refusal)) prometheus.Registerer {
	return observed{registerer, observe}
}

// NewMetrics registers the metrics of the named listener.
func NewMetrics(registerer prometheus.Registerer, listener string) *Metrics {
	with := promauto.With(prometheus.WrapRegistererWith(prometheus.Labels{"listener": listener}, registerer))
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	observer, _ := registerer.(observed)
	return &Metrics{
		observe:         observer.observe,
		in:              counters("mcptt_sip_received_total", "SIP messages received, by method or class of response.", "kind"),
		out:             counters("mcptt_sip_sent_total", "SIP messages sent, by method or class of response.", "kind"),
		refusals:        counters("mcptt_refusals_total", "Requests that this listener refused.", "status", "warning"),
		xmlFailures:     counters("mcptt_xml_failures_total", "Requests and responses whose protected XML failed a check.", "check"),
		retransmissions: with.NewCounter(prometheus.CounterOpts{Name: "mcptt_sip_retransmissions_total", Help: "SIP messages sent again."}),
		transactions:    with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_sip_transactions", Help: "SIP transactions that are open or still remembered."}),
		dialogs:         with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_sip_dialogs", Help: "SIP dialogs."}),
	}
}

// kind keeps the set of labels small, whatever peers send.
func kind(m *sipmsg.Message) string {
	switch {
	case !m.IsRequest():
		return [...]string{"other", "1xx", "2xx", "3xx", "4xx", "5xx", "6xx"}[m.Status/100]
	case m.Method.Known():
		return string(m.Method)
	}
	return "other"
}

func (m *Metrics) received(msg *sipmsg.Message, fault *sipmsg.ParseError) {
	switch {
	case m == nil:
	case fault != nil:
		m.in.WithLabelValues("malformed").Inc()
	default:
		m.in.WithLabelValues(kind(msg)).Inc()
	}
}

func (m *Metrics) sent(msg *sipmsg.Message) {
	if m != nil {
		m.out.WithLabelValues(kind(msg)).Inc()
	}
}

func (m *Metrics) retransmitted() {
	if m != nil {
		m.retransmissions.Inc()
	}
}

func (m *Metrics) unprotected(check string) {
	if m != nil {
		m.xmlFailures.WithLabelValues(check).Inc()
	}
}

func (m *Metrics) refused(r Refusal, attrs []slog.Attr) {
	if m == nil {
		return
	}
	m.refusals.WithLabelValues(strconv.Itoa(int(r.Status)), strconv.Itoa(int(r.Warning))).Inc()
	if m.observe == nil {
		return
	}
	for _, attr := range attrs {
		switch attr.Key {
		case "user":
			r.User = attr.Value.String()
		case "group":
			r.Group = attr.Value.String()
		}
	}
	m.observe(r)
}

// sizes is called with the endpoint's lock held.
func (m *Metrics) sizes(e *Endpoint) {
	if m != nil {
		m.transactions.Set(float64(len(e.servers) + len(e.clients)))
		m.dialogs.Set(float64(len(e.dialogs)))
	}
}
