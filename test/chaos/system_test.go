package chaos

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	masterPort, standbyPort = "6379", "6380"
	natsURL                 = "nats://" + hub + ":4222"
)

// server is a process that can be started again.
type server struct {
	*rig.Process
	host    host
	command []string
	await   func(*testing.T, *server)
}

func (s *server) start(t *testing.T) {
	t.Helper()
	cmd := exec.Command(s.command[0], s.command[1:]...)
	cmd.Dir = t.TempDir()
	s.Process = rig.Run(t, cmd)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("the next log is that of", strings.Join(s.command, " "))
		}
	})
	s.await(t, s)
}

// layout says what a system is made of.
type layout struct {
	// replicas is the number of participating replicas, and of controlling ones.
	replicas, nonControlling int
	sentinel                 bool
	// wrapper goes before every server's command.
	wrapper          []string
	controllingFlags []string
}

// system is the service binaries with their default settings, on Redis and NATS.
type system struct {
	layout
	redis, nats, gmsAdapter    *server
	participating, controlling []*server
	// hosting are the controlling and non-controlling replicas.
	hosting []*server
	// services are all replicas of all services.
	services []*server
	access   rig.Access
	store    store.Store
}

func startSystem(t *testing.T, l layout, fleet fleetxml.Fleet) *system {
	s, keys := &system{layout: l}, t.TempDir()
	var err error
	s.access.Issuer, err = token.OpenIssuer(keys)
	rig.Must(t, err)
	url := s.startRedis(t)
	redis, err := redisstore.Open(url)
	rig.Must(t, err)
	t.Cleanup(func() { redis.Close() })
	s.store = redis
	s.nats = s.launch(t, func(t *testing.T, nats *server) {
		rig.Eventually(t, func() error { return contains(nats.Logs.String(), "Server is ready") })
	}, built("nats-server"), "--addr", hub, "--jetstream", "--store_dir", t.TempDir())
	s.gmsAdapter = s.startService(t, "gms-adapter", 0, "--grpc", "HOST:50052", "--documents", rig.Documents(t, fleet))
	common := []string{"--redis", url, "--gms-adapter", s.gmsAdapter.host.ip + ":50052", "--network", "HOST:5070", "--replica", "NAME"}
	for i := range l.nonControlling {
		s.hosting = append(s.hosting, s.startService(t, "non-controlling", i, common...))
	}
	for i := range l.replicas {
		issuer := []string{"--oidc-issuer", token.LocalIssuer, "--oidc-jwks", filepath.Join(keys, token.JWKSFile)}
		s.controlling = append(s.controlling, s.startService(t, "controlling", i, slices.Concat(common, issuer, l.controllingFlags)...))
		s.participating = append(s.participating, s.startService(t, "participating", i, slices.Concat(common, issuer, []string{"--sip", "HOST:5060"})...))
		s.access.Servers = append(s.access.Servers, s.participating[i].host.ip+":5060")
	}
	s.hosting = append(s.hosting, s.controlling...)
	return s
}

func (s *system) launch(t *testing.T, await func(*testing.T, *server), command ...string) *server {
	started := &server{command: slices.Concat(s.wrapper, command), await: await}
	started.start(t)
	return started
}

// startService gives a replica a host, whose address and name take the place of HOST and NAME in args.
func (s *system) startService(t *testing.T, service string, i int, args ...string) *server {
	h := newHost(t, fmt.Sprint(service, "-", i+1), 10+len(s.services))
	command := []string{"ip", "netns", "exec", h.name, built("mcptt-" + service), "--nats", natsURL, "--peers", subnet + "0/24", "--http", h.ip + ":8080", "--log-format", "json"}
	for _, arg := range args {
		if port, found := strings.CutPrefix(arg, "HOST:"); found {
			arg = h.ip + ":" + port
		} else if arg == "NAME" {
			arg = h.name
		}
		command = append(command, arg)
	}
	replica := s.launch(t, func(t *testing.T, replica *server) { replica.AwaitReady(t) }, command...)
	replica.host, s.services = h, append(s.services, replica)
	return replica
}

func (s *system) startRedis(t *testing.T) (url string) {
	start := func(port, config string, flags ...string) *server {
		file := filepath.Join(t.TempDir(), "redis.conf")
		config = fmt.Sprintf("bind %s\nport %s\nprotected-mode no\nsave \"\"\nlogfile /dev/stderr\n%s\n", hub, port, config)
		rig.Must(t, os.WriteFile(file, []byte(config), 0o600))
		return s.launch(t, func(t *testing.T, _ *server) { awaitRedis(t, port, "PONG", "PING") }, append([]string{"redis-server", file}, flags...)...)
	}
	s.redis = start(masterPort, "repl-diskless-sync-delay 0")
	if !s.sentinel {
		return "redis://" + hub + ":" + masterPort
	}
	start(standbyPort, "replicaof "+hub+" "+masterPort)
	awaitRedis(t, standbyPort, "master_link_status:up", "INFO", "replication")
	ports := []string{"26379", "26380", "26381"}
	for _, port := range ports {
		start(port, "sentinel monitor main "+hub+" "+masterPort+" 2\nsentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 2000", "--sentinel")
	}
	for _, port := range ports {
		awaitRedis(t, port, "num-slaves\n1\nnum-other-sentinels\n2\n", "SENTINEL", "MASTER", "main")
	}
	return "redis+sentinel://" + hub + ":" + strings.Join(ports, ","+hub+":") + "?master=main"
}

// awaitRedis repeats a command until its reply holds want.
func awaitRedis(t *testing.T, port, want string, command ...string) {
	t.Helper()
	rig.Eventually(t, func() error {
		reply, _ := exec.Command("redis-cli", append([]string{"-h", hub, "-p", port}, command...)...).CombinedOutput() // the reply tells
		return contains(string(reply), want)
	})
}

func contains(text, want string) error {
	if !strings.Contains(text, want) {
		return fmt.Errorf("%q is not in %q", want, text)
	}
	return nil
}

// at returns the access that tries one participating replica first, and the others after it.
func (s *system) at(i int) rig.Access {
	access, first := s.access, i%s.replicas
	access.Servers = slices.Concat(access.Servers[first:], access.Servers[:first])
	return access
}

// owner returns the replica that has claimed a group's call.
func (s *system) owner(t *testing.T, group ident.Group) *server {
	claims, err := calls.Records{Store: s.store}.Claims(rig.Context(t), group)
	rig.Must(t, err)
	i := slices.IndexFunc(s.hosting, func(r *server) bool { return r.host.name == claims[0].GetReplica() })
	if i < 0 {
		t.Fatalf("no replica has claimed the call of %s", group)
	}
	return s.hosting[i]
}

func (s *system) adoptions() (n int) {
	for _, replica := range s.hosting {
		n += len(replica.Logs.Records("msg", "call adopted"))
	}
	return n
}

func (s *system) awaitNoRecord(t *testing.T) {
	t.Helper()
	rig.Eventually(t, func() error {
		for _, prefix := range []store.Key{"call/", "relays/"} {
			if keys, err := s.store.Keys(t.Context(), prefix); err != nil {
				return err
			} else if len(keys) > 0 {
				return fmt.Errorf("every call has ended, and the store has %d records such as %q", len(keys), keys[0])
			}
		}
		return nil
	})
}
