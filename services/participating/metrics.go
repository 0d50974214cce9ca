package participating

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	callControl                               *prometheus.CounterVec
	clients, relays, sessions                 prometheus.Gauge
	unaffiliated, adopted, takeovers, notices prometheus.Counter
}

func newMetrics(registerer prometheus.Registerer) *metrics {
	with := promauto.With(registerer)
	return &metrics{
		clients:  with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_clients", Help: "Signed-on clients that this replica serves."}),
		relays:   with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_relays", Help: "Calls of those clients that this replica relays."}),
		sessions: with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_pre_established_sessions", Help: "Pre-established sessions of those clients."}),
		callControl: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_call_control_messages_total", Help: "Connect and Disconnect messages sent on pre-established sessions, repeats included.",
		}, []string{"type"}),
		adopted:   with.NewCounter(prometheus.CounterOpts{Name: "mcptt_clients_adopted_total", Help: "Clients taken over from another replica without their signing on again."}),
		notices:   with.NewCounter(prometheus.CounterOpts{Name: "mcptt_regroup_notices_total", Help: "Notices of a regroup's creation or removal sent to clients."}),
		takeovers: with.NewCounter(prometheus.CounterOpts{Name: "mcptt_alias_takeovers_total", Help: "Functional aliases that one user has taken from another."}),
		unaffiliated: with.NewCounter(prometheus.CounterOpts{
			Name: "mcptt_affiliations_refused_total", Help: "Groups that were asked for and left out of a client's affiliations.",
		}),
	}
}
