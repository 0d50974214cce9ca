// Package media is the packet path: the pool of UDP ports that legs share, the
// trunk between services, and the fan-out of a packet to a call's members.
//
// Once a flow is known, its packets are served on the socket's reader, in
// batches, without allocation and without a lock.
package media

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

const (
	maxPacket = 2048
	// socketBuffer holds a burst to or from thousands of members.
	socketBuffer = 4 << 20
)

// handler serves a datagram, which lasts until the batch is flushed.
type handler func(out *Batch, from netip.AddrPort, packet []byte)

type socket struct {
	descriptor
	// sealer is set for a trunk under an SPK.
	sealer *trunk.Sealer
	handle handler
	port   uint16
	ipv6   bool
}

func openSocket(addr netip.AddrPort) (*socket, error) {
	network := "udp"
	if addr.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, fmt.Errorf("open a media port: %w", err)
	}
	s := &socket{ipv6: network != "udp4"}
	if local, ok := conn.LocalAddr().(*net.UDPAddr); ok {
		s.port = local.AddrPort().Port()
	}
	// The system caps the sizes, and works with smaller ones.
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	if err := s.take(conn); err != nil {
		return nil, fmt.Errorf("open a media port: %w", err)
	}
	return s, nil
}

// persist runs read until it returns, and again after each panic.
func (c *Config) persist(read func()) {
	for err := serial.Catch(read); err != nil; err = serial.Catch(read) {
		c.Log.Error("a media packet could not be served", "error", err)
	}
}

// Route is where packets for one peer go. It never changes.
type Route struct {
	// secure is set if speech is SRTP, and so passes untouched.
	secure bool
	socket *socket
	remote netip.AddrPort
	name   sockaddr
	format format
	// unheard is set while the address is only what the peer said.
	unheard bool
}

func newRoute(s *socket, remote netip.AddrPort, f format) *Route {
	if !remote.IsValid() || remote.Addr().IsUnspecified() || remote.Addr().IsMulticast() || !s.ipv6 && !remote.Addr().Is4() {
		return nil
	}
	return &Route{socket: s, remote: remote, name: newSockaddr(remote, s.ipv6), format: f}
}
