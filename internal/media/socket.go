// Package media is the packet path: the pool of UDP ports that legs share, the
// trunk between services, and the fan-out of a packet to a call's members.
//
// Once a flow is known, its packets are served on the socket's reader, in
// batches, without allocation and without a lock.
package media

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"syscall"

	"github.com/mcptt/mcptt/internal/wire/trunk"

	"github.com/mcptt/mcptt/internal/runtime/serial"
)

const (
	maxPacket    = 2048
	receiveBatch = 32
	// socketBuffer holds a burst to or from thousands of members.
	socketBuffer = 4 << 20
)

type socket struct {
	// sealer is set for a trunk under an SPK.
	sealer *trunk.Sealer
	conn   *net.UDPConn
	raw    syscall.RawConn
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
	s := &socket{conn: conn, ipv6: network != "udp4"}
	if local, ok := conn.LocalAddr().(*net.UDPAddr); ok {
		s.port = local.AddrPort().Port()
	}
	// The system caps the sizes, and works with smaller ones.
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	if s.raw, err = conn.SyscallConn(); err != nil {
		conn.Close()
		return nil, fmt.Errorf("open a media port: %w", err)
	}
	return s, nil
}

// serve hands each datagram to handle until the socket is closed.
func (s *socket) serve(log *slog.Logger, metrics *Metrics, handle func(out *Batch, from netip.AddrPort, packet []byte)) {
	in, out := newReceiver(s), &Batch{metrics: metrics}
	read := func() {
		for n := in.receive(); n >= 0; n = in.receive() {
			metrics.received.Add(float64(n))
			for i := range n {
				from, packet := in.datagram(i)
				handle(out, from, packet)
			}
			out.flush()
		}
	}
	for err := serial.Catch(read); err != nil; err = serial.Catch(read) {
		log.Error("a media packet could not be served", "error", err)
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
