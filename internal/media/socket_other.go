//go:build !linux

package media

import (
	"errors"
	"net"
	"net/netip"
	"sync"
)

// Other systems have no batch calls, so each datagram costs one.

type sockaddr struct{}

func newSockaddr(netip.AddrPort, bool) sockaddr { return sockaddr{} }

type descriptor struct{ conn *net.UDPConn }

func (d *descriptor) take(conn *net.UDPConn) error {
	d.conn = conn
	return nil
}

func (d *descriptor) close() { d.conn.Close() }

// reader has a goroutine for each of its sockets.
type reader struct {
	config  *Config
	running sync.WaitGroup
}

func newReader(config *Config, _ bool) (*reader, error) { return &reader{config: config}, nil }

func (r *reader) add(s *socket, handle handler) error {
	s.handle = handle
	buffer, out := make([]byte, maxPacket), &Batch{metrics: r.config.Metrics}
	r.running.Go(func() {
		r.config.persist(func() {
			for {
				n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
				if errors.Is(err, net.ErrClosed) {
					return
				} else if err == nil {
					r.config.Metrics.received.Inc()
					out.begin()
					s.handle(out, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), buffer[:n])
					out.flush()
				}
			}
		})
	})
	return nil
}

func (*reader) remove(s *socket) { s.close() }

func (r *reader) close() { r.running.Wait() }

type outbox struct {
	socket       *socket
	sent, failed int
}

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
