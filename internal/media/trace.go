package media

import (
	"net/netip"

	"github.com/mcptt/mcptt/internal/trace/tap"
)

// Trace shows the leg's floor control to the probe, or to none if that is nil. It may be called on a nil leg.
func (l *Leg) Trace(probe *tap.Probe) {
	if l != nil {
		l.probe.Store(probe)
	}
}

func (l *Leg) packet(local *socket, remote netip.AddrPort, data []byte, sent bool) tap.Packet {
	p := tap.Packet{Data: data, Sent: sent, Local: netip.AddrPortFrom(l.pool.config.Advertise, local.port), Remote: remote, Carrier: tap.UDP}
	if l.cipher.Load() != nil {
		p.Carrier = tap.SRTCP
	}
	return p
}

func (l *Leg) traceReceived(local *socket, from netip.AddrPort, data []byte) {
	if probe := l.probe.Load(); probe != nil {
		probe.See(l.packet(local, from, data, false))
	}
}
