package rig

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
)

// Cluster is replicas of the service binaries, on real Redis and NATS. They are killed when the test ends.
type Cluster struct {
	GMSAdapter                 *Process
	Participating, Controlling []*Process
	NATS                       *embedded.Server
	// Bus is every service's way to NATS.
	Bus *Cable
	// Documents is the gms-adapter's folder.
	Documents string
	// Access lists every participating replica.
	Access Access

	grpc         string
	common, keys []string
}

// StartCluster returns once so many participating and controlling replicas are ready. args are further settings for both.
func StartCluster(t testing.TB, fleet fleetxml.Fleet, redis string, participating, controlling int, args ...string) *Cluster {
	t.Helper()
	c, keys := &Cluster{}, t.TempDir()
	var err error
	c.NATS, err = embedded.Start(slog.New(slog.DiscardHandler))
	Must(t, err)
	t.Cleanup(c.NATS.Close)
	c.Access.Issuer, err = token.OpenIssuer(keys)
	Must(t, err)
	c.Bus, c.Documents, c.grpc = NewCable(t, c.NATS.URL()), Documents(t, fleet), Loopback(t)+":15052"
	c.StartGMSAdapter(t)
	c.common = append([]string{"--nats", c.Bus.URL, "--redis", redis, "--gms-adapter", c.grpc, "--network", FreePort, "--log-level", "debug"}, args...)
	c.keys = []string{"--oidc-issuer", token.LocalIssuer, "--oidc-jwks", filepath.Join(keys, token.JWKSFile)}
	c.Participating, c.Controlling = make([]*Process, participating), make([]*Process, controlling)
	c.Access.Servers = make([]string, participating)
	for i := range participating {
		c.Access.Servers[i] = Loopback(t) + ":15060" // a restarted replica needs its port again
		c.StartParticipating(t, i)
	}
	for i := range controlling {
		c.StartControlling(t, i)
	}
	return c
}

// StartGMSAdapter starts the gms-adapter, or starts it again at its address, and waits until it is ready.
func (c *Cluster) StartGMSAdapter(t testing.TB) {
	t.Helper()
	c.GMSAdapter = Serve(t, "mcptt-gms-adapter", "--nats", c.Bus.URL, "--grpc", c.grpc, "--documents", c.Documents)
	c.GMSAdapter.AwaitReady(t)
}

// StartParticipating starts a replica, or starts it again under its name and SIP address, and waits until it is ready.
func (c *Cluster) StartParticipating(t testing.TB, i int, own ...string) {
	t.Helper()
	args := append([]string{"--replica", fmt.Sprint("participating-", i), "--sip", c.Access.Servers[i]}, c.keys...)
	c.Participating[i] = Serve(t, "mcptt-participating", slices.Concat(args, c.common, own)...)
	c.Participating[i].AwaitReady(t)
}

// StartControlling starts a replica, or starts it again under its name, and waits until it is ready.
func (c *Cluster) StartControlling(t testing.TB, i int, own ...string) {
	t.Helper()
	c.Controlling[i] = Serve(t, "mcptt-controlling", slices.Concat([]string{"--replica", fmt.Sprint("controlling-", i), "--grpc", FreePort}, c.keys, c.common, own)...)
	c.Controlling[i].AwaitReady(t)
}

// At returns the access that tries one participating replica first, and the others after it.
func (c *Cluster) At(i int) Access {
	servers := c.Access.Servers
	return Access{append(append([]string{}, servers[i:]...), servers[:i]...), c.Access.Issuer}
}

// Owner returns the number of the controlling replica that has most lately begun or adopted a call.
func (c *Cluster) Owner(t testing.TB) (owner int) {
	t.Helper()
	Eventually(t, func() error {
		var latest string
		for i, p := range c.Controlling {
			for _, record := range append(p.Logs.Records("msg", "call begins"), p.Logs.Records("msg", "call adopted")...) {
				if at := strings.TrimSuffix(record["time"], "Z"); at > latest {
					owner, latest = i, at
				}
			}
		}
		if latest == "" {
			return fmt.Errorf("none of %d replicas has had a call", len(c.Controlling))
		}
		return nil
	})
	return owner
}
