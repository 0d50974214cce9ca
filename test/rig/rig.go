// Package rig starts systems and clients for the end-to-end tests, and waits for what they do.
package rig

import (
	"context"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Patience is how long a test waits for anything before it fails. No test depends on a result being quicker.
const Patience = 30 * time.Second

// Context returns a context that ends after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Must fails the test at once on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually polls a state that gives no event, such as a metric, until check returns nil.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	began, limit := time.Now(), time.After(Patience)
	for err := check(); err != nil; err = check() {
		select {
		case <-time.After(10*time.Millisecond + min(time.Since(began)/20, 90*time.Millisecond)): // a long wait leaves the CPU to what it waits for
		case <-limit:
			t.Fatal(err)
		}
	}
}

// User returns the MCPTT ID for a bare name.
func User(name string) ident.User { return ident.User("sip:" + name + "@mc.example") }

// Group returns the group ID for a bare name.
func Group(name string) ident.Group { return ident.Group("sip:" + name + "@mc.example") }

// Crew is the group of Fleet.
const Crew = "sip:crew@mc.example"

// Fleet returns one group, Crew, to which signing on affiliates each of its members.
func Fleet(names ...string) fleetxml.Fleet {
	fleet := fleetxml.Fleet{Groups: []fleetxml.Group{{ID: Crew, HangTimer: time.Hour}}}
	for _, name := range names {
		fleet.Groups[0].Members = append(fleet.Groups[0].Members, fleetxml.Member{ID: User(name)})
		fleet.Users = append(fleet.Users, fleetxml.User{ID: User(name), Implicit: []ident.Group{Crew}})
	}
	return fleet
}

// Documents writes a fleet into a folder that lasts as long as the test.
func Documents(t testing.TB, fleet fleetxml.Fleet) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "documents")
	Must(t, fleet.Write(dir))
	return dir
}

// Access is how clients reach a system, wherever that runs.
type Access struct {
	Servers []string
	Issuer  *token.Issuer
}

// Token returns an access token for a bare name.
func (a Access) Token(t testing.TB, name string) string {
	t.Helper()
	raw, err := a.Issuer.Issue(User(name), time.Hour)
	Must(t, err)
	return raw
}

// System is "mcptt up" in the test's process, on real sockets.
type System struct {
	*up.System
	Access Access
	Logs   *Log
}

// Start runs a system until the test ends. args are further settings of "mcptt up".
func Start(t testing.TB, fleet fleetxml.Fleet, args ...string) *System {
	t.Helper()
	logs := NewLog(t, "system")
	log := slog.New(slog.NewJSONHandler(logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	system, err := up.StartWith(Context(t), log, append([]string{"--documents", Documents(t, fleet), "--data", testkit.MemoryDir(t)}, args...)...)
	Must(t, err)
	t.Cleanup(system.Close)
	return &System{system, Access{[]string{system.Addresses.SIP}, system.Issuer}, logs}
}

// Metric returns the sum of the system's series that have the name and every label, written as name="value".
func (s *System) Metric(t testing.TB, name string, labels ...string) float64 {
	t.Helper()
	return Metric(t, s.Addresses.HTTP, name, labels...)
}

// AwaitMetric waits until Metric returns what is wanted.
func (s *System) AwaitMetric(t testing.TB, name string, want float64, labels ...string) {
	t.Helper()
	AwaitMetric(t, s.Addresses.HTTP, name, want, labels...)
}
