package transport

import (
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/certs"
)

const (
	handshakeTimeout = 10 * time.Second
	// maxHandshakes bounds the connections that have yet to finish one. The oldest
	// makes way for a new one, so those that stall cannot keep anybody out.
	maxHandshakes = 4096
)

// ErrTLSListener is wrapped by Listen if it is Security.Listen that cannot be opened.
var ErrTLSListener = errors.New("listen for SIP over TLS")

var errNoTLS = errors.New("TLS is not set up")

// Security is how Sockets use TLS. Its functions are called from many goroutines.
type Security struct {
	// Server, if set, accepts TLS: at Listen if that is set, and otherwise beside TCP on the same port.
	Server *tls.Config
	Listen netip.AddrPort
	// Identify, if set, returns the Name of an accepted flow.
	Identify func(tls.ConnectionState) (string, error)
	// Client, if set, returns the settings for a connection to the peer that the flow names.
	Client func(Flow) (*tls.Config, error)
	// Failed, if set, is told of a handshake that failed, before the flow is reported lost.
	Failed func(Flow, error)
}

// TLSAddr returns the address of the listener that is for TLS alone, if there is one.
func (s *Sockets) TLSAddr() netip.AddrPort {
	if s.tlsListener == nil {
		return netip.AddrPort{}
	}
	return addrPort(s.tlsListener.Addr())
}

func (s *Sockets) failed(flow Flow, err error) {
	if s.config.TLS.Failed != nil && !errors.Is(err, context.Canceled) {
		s.config.TLS.Failed(flow, err)
	}
}

func (s *Sockets) secure(ctx context.Context, flow Flow, conn net.Conn) (_ net.Conn, err error) {
	defer func() {
		if err != nil {
			conn.Close()
			s.failed(flow, err)
		}
	}()
	if s.config.TLS.Client == nil {
		return nil, errNoTLS
	}
	config, err := s.config.TLS.Client(flow)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	secured := tls.Client(conn, config)
	return secured, secured.HandshakeContext(ctx)
}

// greet takes a connection that must begin with a handshake, or with orPlain may. It does not wait for that.
func (s *Sockets) greet(conn net.Conn, orPlain bool) {
	place := s.enter(conn)
	s.running.Go(func() {
		stop := context.AfterFunc(s.closing, func() { conn.Close() })
		flow, open, err := s.handshake(conn, orPlain)
		_ = conn.SetDeadline(time.Time{})
		stop()
		s.mu.Lock()
		s.greeting.Remove(place)
		s.mu.Unlock()
		if err != nil {
			conn.Close()
			s.failed(flow, err)
			return
		}
		s.take(flow, open)
	})
}

func (s *Sockets) enter(conn net.Conn) *list.Element {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.greeting.Len() >= s.maxHandshakes {
		if oldest, ok := s.greeting.Remove(s.greeting.Front()).(net.Conn); ok {
			_ = oldest.SetDeadline(time.Now()) // its handshake fails, and closes it
		}
	}
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout)) // the handshake reports a closed connection
	return s.greeting.PushBack(conn)
}

func (s *Sockets) handshake(conn net.Conn, orPlain bool) (flow Flow, _ net.Conn, err error) {
	flow = Flow{Protocol: TLS, Remote: addrPort(conn.RemoteAddr())}
	if orPlain {
		var isTLS bool
		if conn, isTLS, err = certs.Sniff(conn); !isTLS {
			return Flow{Protocol: TCP, Remote: flow.Remote}, conn, err
		}
	}
	secured := tls.Server(conn, s.config.TLS.Server)
	if err = secured.HandshakeContext(s.closing); err == nil && s.config.TLS.Identify != nil {
		flow.Name, err = s.config.TLS.Identify(secured.ConnectionState())
	}
	return flow, secured, err
}
