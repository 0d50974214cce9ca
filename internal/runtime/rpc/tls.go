package rpc

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/peers"
)

// Access says who may call a server, and how. TLS and plain connections share its port.
type Access struct {
	// Peers are this system's services, unless Mutual is set.
	Peers peers.List
	// Mutual, if set, knows them by their certificate.
	Mutual *certs.Source
	// Public, if set, is shown to callers who need no certificate.
	Public *certs.Source
	// OnlyTLS closes plain connections before any token can be sent on them.
	OnlyTLS bool
}

var errPlain = errors.New("the connection does not use TLS")

// serverCredentials is plain for all that it does not override.
type serverCredentials struct {
	credentials.TransportCredentials
	secure  credentials.TransportCredentials
	onlyTLS bool
	// source is what failures are counted under.
	source *certs.Source
}

func (a Access) credentials() credentials.TransportCredentials {
	var config *tls.Config
	if a.Mutual != nil {
		config = a.Mutual.Server(func(chain []*x509.Certificate) error { return a.Mutual.Verify(chain, a.Mutual.Name()) })
	}
	if mutual := config; a.Public != nil {
		config = a.Public.Server(nil)
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if mutual != nil && hello.ServerName == a.Mutual.Name() {
				return mutual, nil
			}
			return nil, nil // the public one
		}
	}
	if config == nil {
		return insecure.NewCredentials()
	}
	return serverCredentials{insecure.NewCredentials(), credentials.NewTLS(config), a.OnlyTLS, cmp.Or(a.Public, a.Mutual)}
}

func (c serverCredentials) ServerHandshake(raw net.Conn) (conn net.Conn, info credentials.AuthInfo, err error) {
	if _, within := raw.(withinConn); within {
		return c.TransportCredentials.ServerHandshake(raw)
	}
	conn, isTLS, err := certs.Sniff(raw)
	switch {
	case err != nil:
	case isTLS:
		conn, info, err = c.secure.ServerHandshake(conn)
	case c.onlyTLS:
		err = errPlain
	default:
		return c.TransportCredentials.ServerHandshake(conn)
	}
	c.source.Failed(raw.RemoteAddr().String(), err)
	return conn, info, err
}

func (c serverCredentials) Clone() credentials.TransportCredentials { return c }

// clientCredentials takes the certificates anew for each connection.
type clientCredentials struct {
	credentials.TransportCredentials
	source *certs.Source
}

func (c clientCredentials) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := credentials.NewTLS(c.source.Client("")).ClientHandshake(ctx, cmp.Or(c.source.Name(), authority), raw)
	if !errors.Is(err, context.Canceled) {
		c.source.Failed(raw.RemoteAddr().String(), err)
	}
	return conn, info, err
}

func (c clientCredentials) Clone() credentials.TransportCredentials { return c }

func dialCredentials(source *certs.Source) credentials.TransportCredentials {
	if source == nil {
		return insecure.NewCredentials()
	}
	return clientCredentials{credentials.NewTLS(nil), source}
}

// certified reports whether the caller has shown a certificate. Only the mutual settings ask for one, and they check it.
func certified(info credentials.AuthInfo) bool {
	secured, is := info.(credentials.TLSInfo)
	return is && len(secured.State.PeerCertificates) > 0
}
