package redisstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"syscall"

	"github.com/mcptt/mcptt/internal/runtime/certs"
)

// security is nil for a URL without TLS.
type security struct {
	source *certs.Source
	// Without a name, each server is verified against the address that it is dialled at.
	name string
}

func openSecurity(t target) (*security, error) {
	if !t.tls {
		return nil, nil
	}
	source, err := certs.Open(certs.Files{CA: t.caFile, Cert: t.certFile, Key: t.keyFile})
	if err != nil {
		return nil, fmt.Errorf("ca_file, cert_file and key_file: %w", err)
	}
	return &security{source, t.serverName}, nil
}

// marker tells go-redis that TLS is in use, which it must know to read a cluster's ports. The handshakes are dial's.
func (s *security) marker() *tls.Config {
	if s == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12}
}

func (s *security) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if s == nil || err != nil {
		return conn, err
	}
	host, _, _ := net.SplitHostPort(address) // it has just been dialled
	secured := tls.Client(conn, s.source.Client(cmp.Or(s.name, host)))
	if err := secured.HandshakeContext(ctx); err != nil {
		conn.Close()
		s.source.Failed(address, err)
		return nil, err
	}
	return secured, nil
}

// Certificates returns those of a rediss URL, or nil.
func (s *Store) Certificates() *certs.Source {
	if s.secure == nil {
		return nil
	}
	return s.secure.source
}

// dialer reports a failed dial at the connection's first use. A pool that sees
// failed dials stops dialling for a second at a time, so replicas would come
// back from one outage at different moments, and take each other for dead.
func dialer(secure *security) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := secure.dial(ctx, network, address)
		if err != nil {
			unused, _ := net.Pipe()
			return failedConn{unused, fmt.Errorf("connect: %w", err)}, nil
		}
		return conn, nil
	}
}

type failedConn struct {
	net.Conn
	err error
}

func (c failedConn) Read([]byte) (int, error)  { return 0, c.err }
func (c failedConn) Write([]byte) (int, error) { return 0, c.err }

// SyscallConn fails the pool's health check, so that a connection whose caller gave up is not kept for another.
func (c failedConn) SyscallConn() (syscall.RawConn, error) { return nil, c.err }
