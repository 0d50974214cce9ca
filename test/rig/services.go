package rig

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
)

// FreePort makes a listener choose its port.
const FreePort = "127.0.0.1:0"

// Services is the service binaries that a plain call needs, on real Redis and NATS.
type Services struct {
	GMSAdapter, Participating, Controlling *Process
	Access                                 Access
}

// StartServices returns once all three are ready. They are killed when the test ends.
func StartServices(t testing.TB, fleet fleetxml.Fleet) *Services {
	t.Helper()
	c := StartCluster(t, fleet, testkit.Redis(t), 1, 1)
	return &Services{c.GMSAdapter, c.Participating[0], c.Controlling[0], c.Access}
}

// Shared starts Redis and NATS, and returns the settings with which a system and service binaries share them.
func Shared(t testing.TB) []string {
	t.Helper()
	nats, err := embedded.Start(slog.New(slog.DiscardHandler))
	Must(t, err)
	t.Cleanup(nats.Close)
	return []string{"--redis", testkit.Redis(t), "--nats", nats.URL()}
}

// StartEdge runs another participating function beside a system that was started with Shared's settings. Its controlling function is at the address.
func (s *System) StartEdge(t testing.TB, shared []string, controlling string) Access {
	t.Helper()
	keys := t.TempDir()
	issuer, err := token.OpenIssuer(keys)
	Must(t, err)
	p := Serve(t, "mcptt-participating", append(shared, "--network", FreePort, "--sip", FreePort, "--gms-adapter", s.Addresses.GRPC, "--replica", "edge",
		"--controlling", controlling, "--oidc-issuer", token.LocalIssuer, "--oidc-jwks", filepath.Join(keys, token.JWKSFile))...)
	p.AwaitReady(t)
	return Access{Servers: []string{p.Address(t, "sip")}, Issuer: issuer}
}

// Loopback returns a loopback address for the test alone, on which it may choose its ports.
func Loopback(t testing.TB) string {
	t.Helper()
	ip := fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(256), 1+rand.N(254))
	conn, err := net.ListenPacket("udp", ip+":0")
	if err != nil {
		testkit.Missing(t, "this system has only one loopback address: "+err.Error())
	}
	conn.Close()
	return ip
}
