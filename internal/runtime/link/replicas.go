package link

import (
	"net/netip"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// FlowTo returns the flow to a replica.
func FlowTo(m roster.Member) transport.Flow {
	return transport.Flow{Protocol: transport.TCP, Remote: m.SIP}
}

func (l *Link) isReplica(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Roster.Others(), func(m roster.Member) bool { return m.SIP.Addr() == addr })
}

// Stray serves a request within a dialog that this replica does not have, by
// asking the service's other replicas. They are few, and such requests are rare.
func (l *Link) Stray(tx *stack.ServerTx) {
	var others []transport.Flow
	if forwarded, _ := tx.Forwarded(); forwarded {
		tx.Respond(sipmsg.NewResponse(sipmsg.DoesNotExist)) // the replica that asks refuses and logs
		return
	}
	for _, m := range l.Roster.Others() {
		others = append(others, FlowTo(m))
	}
	l.SIP.Forward(tx, others, func(unreachable bool) error {
		if unreachable || l.Roster.Unsettled() {
			return refusal.Later("RFC 3261 12.2.2", "the dialog may be moving to another replica", nil)
		}
		return stack.NoDialog()
	})
}

// Detour returns the flow to any replica of a service, unless the peer is one that lives.
func (l *Link) Detour(service roster.Service, peer netip.AddrPort) (transport.Flow, bool) {
	live := l.Roster.Live(service)
	if slices.ContainsFunc(live, func(m roster.Member) bool { return m.SIP == peer }) {
		return transport.Flow{}, false
	}
	m, ok := roster.Pick(live, peer.String())
	return FlowTo(m), ok
}

// Abandon fails the requests that wait for a replica which is gone. A frozen one leaves its connection open.
func (l *Link) Abandon(m roster.Member) {
	if successor, ok := l.Roster.Named(m.Service, m.Name); !ok || successor.SIP != m.SIP {
		l.sockets.Disconnect(FlowTo(m))
	}
}
