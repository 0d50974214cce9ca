package link

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// FlowTo returns the flow to a replica.
func (l *Link) FlowTo(m roster.Member) transport.Flow {
	if l.config.Mutual != nil {
		return transport.Flow{Protocol: transport.TLS, Remote: m.SIP}
	}
	return transport.Flow{Protocol: transport.TCP, Remote: m.SIP}
}

// kin returns the live replicas between which a service's dialogs move. A call passes from one function that hosts calls to the other.
func (l *Link) kin(service roster.Service) []roster.Member {
	if service == roster.Participating {
		return l.Roster.Live(service)
	}
	return append(l.Roster.Live(roster.Controlling), l.Roster.Live(roster.NonControlling)...)
}

func (l *Link) others() []roster.Member {
	self := l.Roster.Self()
	return slices.DeleteFunc(l.kin(self.Service), func(m roster.Member) bool { return m.Instance == self.Instance })
}

func (l *Link) isReplica(flow transport.Flow) bool {
	return l.isOwn(flow) && slices.ContainsFunc(l.others(), func(m roster.Member) bool { return m.SIP.Addr() == flow.Remote.Addr() })
}

// WasReplica reports whether one of our replicas that is gone had this address.
func (l *Link) WasReplica(addr netip.AddrPort) bool { return l.lost.Contains(addr) }

// Pick returns the way to the replica of a service that a subject falls to, other than the one at failed if there is another.
func (l *Link) Pick(ctx context.Context, service roster.Service, subject string, failed netip.AddrPort) (transport.Flow, error) {
	if m, ok := roster.Pick(slices.DeleteFunc(l.Roster.Live(service), func(m roster.Member) bool { return m.SIP == failed }), subject); ok {
		return l.FlowTo(m), nil
	}
	err := l.Roster.Sync(ctx) // one may only just have started
	if m, ok := roster.Pick(l.Roster.Live(service), subject); ok {
		return l.FlowTo(m), nil
	}
	return transport.Flow{}, errors.Join(fmt.Errorf("no %s replica is running", service), err)
}

// Stray serves a request within a dialog that this replica does not have, by
// asking the service's other replicas. They are few, and such requests are rare.
func (l *Link) Stray(tx *stack.ServerTx) {
	var others []transport.Flow
	if forwarded, _ := tx.Forwarded(); forwarded {
		tx.Respond(sipmsg.NewResponse(sipmsg.DoesNotExist)) // the replica that asks refuses and logs
		return
	}
	for _, m := range l.others() {
		others = append(others, l.FlowTo(m))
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
	live := l.kin(service)
	if slices.ContainsFunc(live, func(m roster.Member) bool { return m.SIP == peer }) {
		return transport.Flow{}, false
	}
	m, ok := roster.Pick(live, peer.String())
	return l.FlowTo(m), ok
}

// Abandon fails the requests that wait for a replica which is gone. A frozen one leaves its connection open.
func (l *Link) Abandon(m roster.Member) {
	l.lost.Add(m.SIP, struct{}{})
	if successor, ok := l.Roster.Named(m.Service, m.Name); !ok || successor.SIP != m.SIP {
		l.sockets.Disconnect(l.FlowTo(m))
	}
}
