//go:build !linux

package media

import (
	"errors"
	"net"
	"net/netip"
)

// Other systems have no batch calls, so each datagram costs one.

type sockaddr struct{}

func newSockaddr(netip.AddrPort, bool) sockaddr { return sockaddr{} }

type receiver struct {
	socket *socket
	from   netip.AddrPort
	length int
	buffer [maxPacket]byte
}

func newReceiver(s *socket) *receiver { return &receiver{socket: s} }

func (r *receiver) receive() int {
	var err error
	r.length, r.from, err = r.socket.conn.ReadFromUDPAddrPort(r.buffer[:])
	switch {
	case errors.Is(err, net.ErrClosed):
		return -1
	case err != nil:
		return 0
	}
	return 1
}

func (r *receiver) datagram(int) (netip.AddrPort, []byte) {
	return netip.AddrPortFrom(r.from.Addr().Unmap(), r.from.Port()), r.buffer[:r.length]
}

type outbox struct {
	socket       *socket
	sent, failed int
}

func newOutbox() *outbox { return &outbox{} }

func (o *outbox) add(to *Route, packet []byte) (full bool) {
	if _, err := o.socket.conn.WriteToUDPAddrPort(packet, to.remote); err != nil {
		o.failed++
	} else {
		o.sent++
	}
	return false
}

func (o *outbox) flush() (sent, failed int) {
	sent, failed, o.sent, o.failed = o.sent, o.failed, 0, 0
	return sent, failed
}
