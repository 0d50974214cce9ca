package focus

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// survey labels every leg, once the traces have changed.
func (c *Call) survey() {
	c.traced = nil
	for leg := range c.Legs {
		leg.label()
	}
}

func (l *Leg) trace() {
	if l.call.link.Tap.On() {
		l.label()
	}
}

func (l *Leg) label() {
	c := l.call
	if l.session == nil {
		return
	}
	about := tap.About{User: l.User, Call: c.ID}
	if group, err := ident.ParseGroup(string(c.Group)); err == nil { // a private call's name is none
		about.Group = group
	}
	if l.Group != "" {
		about.User, about.Merged = "", l.Group
	}
	if l.Upstream {
		about.Behind = c.traced
	}
	probe := c.link.Tap.Label(l.session.Dialog.CallID, l.session.Dialog.RemoteTarget, about)
	if probe != nil {
		// A member's floor control can overtake the answer that has its Contact.
		probe.Peer, probe.Trunk = cmp.Or(probe.Peer, l.session.Dialog.Flow.Remote), l.trunk
	}
	l.mouth.probe.Store(probe)
	l.plain.Trace(probe)
	named := slices.ContainsFunc(c.link.Tap.Traces(), func(t tap.Trace) bool { return t.User == l.User })
	if named && about.User != "" && !slices.Contains(c.traced, l.User) { // its requests go on to the temporary group
		c.traced = append(slices.Clip(c.traced), l.User)
		for peer := range c.Peers {
			peer.label()
		}
	}
}

func (b *bridge) onTrunk(remote netip.AddrPort, datagram []byte, sent bool) tap.Packet {
	return tap.Packet{Data: datagram, Sent: sent, Local: b.link.Trunk.Addr(), Remote: remote, Carrier: tap.Trunk}
}

// traceBroadcast shows a message once for each replica that gets it, as the trunk sends it.
func (c *Call) traceBroadcast(datagram []byte, except floor.ParticipantID) {
	probes := map[netip.AddrPort]*tap.Probe{}
	for leg := range c.Legs {
		if probe := leg.mouth.probe.Load(); probe != nil && leg.ID != except && leg.trunk.IsValid() {
			probes[leg.trunk] = probes[leg.trunk].And(probe)
		}
	}
	for remote, probe := range probes {
		probe.See(c.bridge.onTrunk(remote, datagram, true))
	}
}
