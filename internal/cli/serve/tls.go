package serve

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
)

// ServicesName is the name in the services' certificate, by default. It is never looked up.
const ServicesName = "services.mcptt.internal"

// TLS is the settings for the certificates of one process.
type TLS struct {
	// Public is shown to clients and operators, Mutual to the other services, and NATS to that.
	Public, Mutual, NATS certs.Files
	MutualName           string
	// OnlyGRPC refuses plain connections to the admin API.
	OnlyGRPC bool
}

// Flags adds the settings that "mcptt up" has too.
func (t *TLS) Flags(flags *pflag.FlagSet) {
	flags.StringVar(&t.Public.Cert, "tls-cert", "", "PEM `file` with the certificate chain that clients and operators are shown")
	flags.StringVar(&t.Public.Key, "tls-key", "", "PEM `file` with its key")
	flags.StringVar(&t.NATS.CA, "nats-ca", "", "PEM `file` of the authorities for NATS, which must then use TLS (default: for tls://, the system's)")
	flags.StringVar(&t.NATS.Cert, "nats-cert", "", "PEM `file` with the client certificate for NATS")
	flags.StringVar(&t.NATS.Key, "nats-key", "", "PEM `file` with its key")
}

// GRPCFlag adds the setting of whoever serves the admin API.
func (t *TLS) GRPCFlag(flags *pflag.FlagSet) {
	flags.BoolVar(&t.OnlyGRPC, "grpc-tls", false, "refuse plain connections to --grpc, which with a certificate takes both kinds")
}

func (t *TLS) mutualFlags(flags *pflag.FlagSet) {
	flags.StringVar(&t.Mutual.CA, "mtls-ca", "", "PEM `file` of the services' authorities; switches on mutual TLS for SIP and gRPC between them")
	flags.StringVar(&t.Mutual.Cert, "mtls-cert", "", "PEM `file` with this service's server and client certificate")
	flags.StringVar(&t.Mutual.Key, "mtls-key", "", "PEM `file` with its key")
	flags.StringVar(&t.MutualName, "mtls-name", ServicesName, "DNS `name` that every service's certificate has, whatever its address")
}

// LoadTLS reads the certificates that are named. It comes before whatever uses them.
func (h *Host) LoadTLS(t TLS) (err error) {
	if t.Public != (certs.Files{}) {
		if h.public, err = certs.Open(t.Public); err != nil {
			return fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
	} else if t.OnlyGRPC {
		return errors.New("--grpc-tls needs --tls-cert and --tls-key")
	}
	if t.Mutual != (certs.Files{}) {
		if h.mutual, err = certs.OpenMutual(t.Mutual, t.MutualName); err != nil {
			return fmt.Errorf("--mtls-ca, --mtls-cert and --mtls-key: %w", err)
		}
	}
	if t.NATS != (certs.Files{}) {
		if h.natsTLS, err = certs.Open(t.NATS); err != nil {
			return fmt.Errorf("--nats-ca, --nats-cert and --nats-key: %w", err)
		}
	}
	h.grpcOnlyTLS = t.OnlyGRPC
	h.monitor.Watch("public", h.public)
	h.monitor.Watch("services", h.mutual)
	h.monitor.Watch("nats", h.natsTLS)
	return nil
}

// Mutual returns the services' certificates, or nil without mutual TLS.
func (h *Host) Mutual() *certs.Source { return h.mutual }

func (h *Host) grpcAccess() rpc.Access {
	return rpc.Access{Peers: h.Peers, Mutual: h.mutual, Public: h.public, OnlyTLS: h.grpcOnlyTLS}
}

func (h *Host) openHTTPS(ctx context.Context, address string) error {
	if address == "" {
		return nil
	} else if h.public == nil {
		return errors.New("--https needs --tls-cert and --tls-key")
	}
	listener, err := Listen(ctx, "https", address)
	if err == nil {
		h.ServeHTTPS(listener)
	}
	return err
}

// ServeHTTPS serves over TLS what ServeHTTP does. It follows that and LoadTLS.
func (h *Host) ServeHTTPS(listener net.Listener) {
	server := &http.Server{
		Handler: h.HTTP, TLSConfig: h.public.Server(nil), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(h.Log.Handler(), slog.LevelDebug), // it has a line for each stranger
		ConnState: func(conn net.Conn, state http.ConnState) {
			if secured, is := conn.(*tls.Conn); is && state == http.StateClosed {
				h.public.Failed(conn.RemoteAddr().String(), secured.HandshakeContext(context.Background())) // that repeats the first one's outcome
			}
		},
	}
	go func() { _ = server.ServeTLS(listener, "", "") }() // it ends with Close
	h.OnClose(func() {
		server.Close()
		listener.Close()
	})
	h.Log.Info("listening", "listener", "https", "address", listener.Addr().String())
}
