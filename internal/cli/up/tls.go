package up

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/runtime/certs"
)

func tlsDir(data string) string { return filepath.Join(data, "tls") }

// CAFile returns the certificate of the data folder's authority.
func CAFile(data string) string { return filepath.Join(tlsDir(data), certs.CAFile) }

// Trust returns the settings with which a client trusts the system that has this data folder.
func Trust(data string) (*tls.Config, error) {
	source, err := certs.Open(certs.Files{CA: CAFile(data)})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", CAFile(data), err)
	}
	return &tls.Config{RootCAs: source.Roots(), MinVersion: tls.VersionTLS12}, nil
}

// Authorities returns whom a command trusts: the file that --ca names, or else the data folder's authority, or else the system's.
func Authorities(data, ca string) (*certs.Source, error) {
	if _, err := os.Stat(CAFile(data)); err == nil {
		ca = cmp.Or(ca, CAFile(data))
	}
	source, err := certs.Open(certs.Files{CA: ca})
	if err != nil {
		return nil, fmt.Errorf("--ca: %w", err)
	}
	return source, nil
}

// openTLS issues new certificates at each start, since the machine's addresses may have changed. The authority stays.
func (s *System) openTLS(context.Context) error {
	o := &s.options
	authority, err := certs.OpenAuthority(tlsDir(o.data))
	if err == nil && o.tls.Public == (certs.Files{}) {
		o.tls.Public, err = authority.Issue("server", s.hosts()...)
	}
	if err == nil && (o.mutualTLS || o.tls.OnlyGRPC) { // the services call each other at --grpc too
		o.tls.MutualName = serve.ServicesName
		o.tls.Mutual, err = authority.Issue("services", serve.ServicesName)
	}
	if err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	return s.LoadTLS(o.tls)
}

// hosts returns the names and addresses under which clients may know this machine.
func (s *System) hosts() []string {
	o, p := s.options, s.options.participating
	own, _ := os.Hostname() // the rest will do without it
	hosts := []string{"localhost", "127.0.0.1", "::1", own, s.Identities.Domain}
	for _, setting := range [...]string{p.SIPS, p.SIPSAdvertise, p.SIPAdvertise, o.https, o.grpc} {
		host, _, err := net.SplitHostPort(setting)
		if addr, _ := netip.ParseAddr(host); err != nil {
			hosts = append(hosts, setting)
		} else if host != "" && !addr.IsUnspecified() {
			hosts = append(hosts, host)
		} else {
			hosts = append(hosts, interfaceAddresses()...)
		}
	}
	slices.Sort(hosts)
	return slices.DeleteFunc(slices.Compact(hosts), func(host string) bool {
		return host == "" || host == serve.ServicesName || strings.ContainsFunc(host, func(r rune) bool { return r <= ' ' || r > '~' })
	})
}

func interfaceAddresses() (hosts []string) {
	all, _ := net.InterfaceAddrs() // loopback is named without them
	for _, a := range all {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			hosts = append(hosts, prefix.Addr().String())
		}
	}
	return hosts
}

func (s *System) startHTTPS(ctx context.Context) error {
	listener, err := s.listen(ctx, "https", cmp.Or(s.options.https, freePort), s.before.HTTPS)
	if err == nil {
		s.ServeHTTPS(listener)
		s.Addresses.HTTPS = local(listener.Addr().String())
	}
	return err
}

// tlsSettings gives a child this system's certificates. HTTPS stays with this process.
func (s *System) tlsSettings(c *child, settings map[string]string) {
	t := s.options.tls
	delete(settings, "https")
	settings["tls-cert"], settings["tls-key"] = t.Public.Cert, t.Public.Key
	if t.Mutual.CA != "" {
		settings["mtls-ca"], settings["mtls-cert"], settings["mtls-key"] = t.Mutual.CA, t.Mutual.Cert, t.Mutual.Key
	}
	if c.SIPS != "" {
		settings["sips"] = c.SIPS
	}
}

// TLSServers returns the address for SIP over TLS of each participating replica.
func (a Addresses) TLSServers() []string {
	return a.servers(a.SIPS, func(r Replica) string { return r.SIPS })
}
