package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
)

// Roots returns the authorities, or nil for the system's.
func (s *Source) Roots() *x509.CertPool { return s.current().roots }

// Verify checks that a caller's chain is for the name and from the authorities.
// A SIP server's certificate will do, since it calls with that too (RFC 5922 7.5).
func (s *Source) Verify(chain []*x509.Certificate, name string) error {
	return s.current().verify(chain, name, x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth)
}

// Client returns the settings for one connection to the server with this name.
func (s *Source) Client(name string) *tls.Config {
	return &tls.Config{ServerName: name, RootCAs: s.Roots(), GetClientCertificate: s.ClientCertificate, MinVersion: tls.VersionTLS12}
}

// ClientCertificate offers the certificate whichever authorities a server names, so that its log can say what is wrong with it.
func (s *Source) ClientCertificate(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	return cmp.Or(s.current().pair, new(tls.Certificate)), nil
}

// Server returns lasting settings for a listener. With admit, each client must show a chain that it accepts.
func (s *Source) Server(admit func([]*x509.Certificate) error) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.current().pair, nil }}
	if admit != nil {
		config.ClientAuth, config.SessionTicketsDisabled = tls.RequireAnyClientCert, true
		config.VerifyConnection = func(state tls.ConnectionState) error { return admit(state.PeerCertificates) }
	}
	return config
}

// handshakeRecord begins every TLS connection (RFC 8446 5.1), and no SIP or HTTP/2 one.
const handshakeRecord = 22

// Sniff waits for a connection's first byte, and reports whether it begins TLS. The result is read in place of conn.
func Sniff(conn net.Conn) (whole net.Conn, isTLS bool, err error) {
	first := make([]byte, 1)
	if _, err := io.ReadFull(conn, first); err != nil {
		return nil, false, err
	}
	return &sniffed{conn, first}, first[0] == handshakeRecord, nil
}

type sniffed struct {
	net.Conn
	unread []byte
}

func (s *sniffed) Read(p []byte) (int, error) {
	if len(s.unread) == 0 {
		return s.Conn.Read(p)
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
