// Package tls tests TLS on each hop: clients, the IMS core, partners, the services, Redis and NATS.
package tls

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // the command line still overrides this
	rig.Main(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// secured is a system whose clients use TLS.
type secured struct {
	*rig.System
	data string
}

func start(t *testing.T, args ...string) secured {
	t.Helper()
	data := testkit.MemoryDir(t)
	s := secured{rig.Start(t, rig.Fleet("ann", "ben", "cleo"), append(args, "--data", data)...), data}
	s.Access.Servers = s.Addresses.TLSServers()
	return s
}

func trusting(data string) func(*client.Config) {
	return func(c *client.Config) { c.TLS = must(up.Trust(data)) }
}

func authorityOf(data string) *certs.Authority {
	return must(certs.OpenAuthority(filepath.Dir(up.CAFile(data))))
}

func newAuthority(t *testing.T) *certs.Authority { return must(certs.OpenAuthority(t.TempDir())) }

func write(t *testing.T, file string, text []byte) string {
	t.Helper()
	rig.Must(t, os.WriteFile(file, text, 0o600))
	return file
}

func options(protocol string) string {
	return "OPTIONS sips:participating@mc.example SIP/2.0\r\nVia: SIP/2.0/" + protocol + " 127.0.0.1:9;branch=z9hG4bK" + fmt.Sprint(time.Now().UnixNano()) + ";rport\r\n" +
		"From: <sips:a@mc.example>;tag=1\r\nTo: <sips:participating@mc.example>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
}

// ask sends OPTIONS over "udp", "tcp" or, with config, TLS. It returns the response, or why there is none.
func ask(t *testing.T, network, address string, config *tls.Config) string {
	t.Helper()
	conn, protocol := must(net.Dial(network, address)), map[string]string{"udp": "UDP", "tcp": "TCP"}[network]
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	if config != nil {
		conn, protocol = tls.Client(conn, config), "TLS"
	}
	_, unsent := io.WriteString(conn, options(protocol))
	response := make([]byte, 4096)
	n, err := conn.Read(response)
	if err != nil {
		return "no response: " + errors.Join(unsent, err).Error()
	}
	return string(response[:n])
}

// showing returns the settings of a client that trusts one file's authority, and has the other's certificate.
func showing(trusted string, own certs.Files, name string) *tls.Config {
	own.CA = trusted
	return must(certs.Open(own)).Client(name)
}

func awaitFailures(t *testing.T, s *rig.System, use string, want float64) {
	t.Helper()
	rig.Eventually(t, func() error {
		if got := s.Metric(t, "mcptt_tls_handshake_failures_total", `use="`+use+`"`); got < want {
			return fmt.Errorf("%v handshakes have failed for %s, want %v", got, use, want)
		}
		return nil
	})
}
