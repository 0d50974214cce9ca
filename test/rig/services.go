package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"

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
