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

// Services is the three service binaries, on real Redis and NATS.
type Services struct {
	GMSAdapter, Participating, Controlling *Process
	Access                                 Access
}

// StartServices returns once all three are ready. They are killed when the test ends.
func StartServices(t testing.TB, fleet fleetxml.Fleet) *Services {
	t.Helper()
	redis, keys := testkit.Redis(t), t.TempDir()
	nats, err := embedded.Start(slog.New(slog.DiscardHandler))
	Must(t, err)
	t.Cleanup(nats.Close)
	issuer, err := token.OpenIssuer(keys)
	Must(t, err)

	s := &Services{GMSAdapter: Serve(t, "mcptt-gms-adapter", "--nats", nats.URL(), "--grpc", FreePort, "--documents", Documents(t, fleet))}
	serve := func(name string, args ...string) *Process {
		return Serve(t, name, append(args, "--nats", nats.URL(), "--redis", redis, "--gms-adapter", s.GMSAdapter.Address(t, "grpc"))...)
	}
	controlling := Loopback(t) + ":15080" // each of the two must be told of the other before it starts
	s.Participating = serve("mcptt-participating", "--network", FreePort, "--controlling", controlling, "--sip", FreePort,
		"--oidc-issuer", token.LocalIssuer, "--oidc-jwks", filepath.Join(keys, token.JWKSFile))
	s.Controlling = serve("mcptt-controlling", "--network", controlling, "--participating", s.Participating.Address(t, "network"))
	for _, p := range []*Process{s.GMSAdapter, s.Participating, s.Controlling} {
		p.AwaitReady(t)
	}
	s.Access = Access{[]string{s.Participating.Address(t, "sip")}, issuer}
	return s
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
