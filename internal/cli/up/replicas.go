package up

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/mcptt/mcptt/internal/state/roster"

	"github.com/spf13/pflag"
	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const startTime = time.Minute

// Replica is where one process of "mcptt up --replicas" listens.
type Replica struct {
	Name string `json:"name"`
	HTTP string `json:"http"`
	SIP  string `json:"sip,omitempty"`
	SIPS string `json:"sips,omitempty"`
	GRPC string `json:"grpc,omitempty"`
}

// child is a service in a process of its own. A killed one stays dead.
type child struct {
	service string
	Replica
	cmd  *exec.Cmd
	done chan struct{}
}

// startReplicas runs each service as so many processes. This one keeps NATS, the probes, the console and --grpc.
func (s *System) startReplicas(ctx context.Context) error {
	s.OnClose(s.stopChildren)
	if err := cmp.Or(s.ServeConsole(s.options.controlling), s.planReplicas(ctx)); err != nil {
		return err
	}
	for _, c := range s.children {
		if err := s.spawn(c); err != nil {
			return fmt.Errorf("start %s: %w", c.Name, err)
		}
		s.Addresses.Replicas = append(s.Addresses.Replicas, c.Replica)
	}
	ctx, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	for _, c := range s.children {
		if err := c.awaitReady(ctx); err != nil {
			return err
		}
	}
	s.Check(s.replicasReady)
	s.forwardXCAP()
	if err := s.forwardGRPC(); err != nil {
		return err
	}
	return s.Addresses.write(s.options.data)
}

// planReplicas picks every address before any process starts, since they have to know each other's.
func (s *System) planReplicas(ctx context.Context) error {
	var held []func()
	defer func() {
		for _, release := range held {
			release()
		}
	}()
	reserve := func(flag, named, before string) (address string, err error) {
		var listener net.Listener
		err = s.open(flag, named, before, func(address string) (err error) {
			listener, err = reservePort(ctx, flag, address)
			return err
		})
		if err != nil {
			return "", err
		}
		held = append(held, func() { listener.Close() })
		if host, _, _ := net.SplitHostPort(named); s.options.flags.Changed(flag) {
			_, port, _ := net.SplitHostPort(listener.Addr().String())
			return net.JoinHostPort(host, port), nil
		}
		return listener.Addr().String(), nil
	}
	for _, service := range []string{"gms-adapter", "controlling", "non-controlling", "participating"} {
		for k := 1; k <= s.options.replicas; k++ {
			c := &child{service: service, Replica: Replica{Name: fmt.Sprintf("%s-%d", service, k)}, done: make(chan struct{})}
			if err := s.address(c, k == 1, reserve); err != nil {
				return err
			}
			s.children = append(s.children, c)
		}
	}
	return nil
}

func (s *System) address(c *child, first bool, reserve func(flag, named, before string) (string, error)) (err error) {
	var before Replica
	if i := slices.IndexFunc(s.before.Replicas, func(r Replica) bool { return r.Name == c.Name }); i >= 0 {
		before = s.before.Replicas[i]
	}
	switch {
	case c.service == "gms-adapter" || c.service == "controlling":
		c.GRPC, err = reserve("", "", before.GRPC)
	case c.service == "participating" && first:
		if c.SIP, err = reserve("sip", s.options.participating.SIP, s.before.SIP); err == nil {
			c.SIPS, err = reserve("sips", cmp.Or(s.options.participating.SIPS, freePort), s.before.SIPS)
		}
		s.Addresses.SIP, s.Addresses.SIPS = local(c.SIP), local(c.SIPS)
	case c.service == "participating":
		// The same host as the first, so that a client can be taken over.
		beside := func(other, before string) (string, error) {
			address, err := reserve("", "", before)
			host, _, _ := net.SplitHostPort(other)
			_, port, _ := net.SplitHostPort(address)
			return net.JoinHostPort(host, port), err
		}
		previous := s.children[len(s.children)-1]
		if c.SIP, err = beside(previous.SIP, before.SIP); err == nil {
			c.SIPS, err = beside(previous.SIPS, before.SIPS)
		}
	}
	if err == nil {
		c.HTTP, err = reserve("", "", before.HTTP)
	}
	return err
}

// settings returns a child's settings: this command's own where the child has the same, then those that make it a replica.
func (s *System) settings(c *child) map[string]string {
	o, settings := s.options, map[string]string{}
	known := serve.Command(c.service).Flags()
	o.flags.VisitAll(func(f *pflag.Flag) { // Visit leaves out what a variable or the file has set
		if !f.Changed {
			return
		}
		perReplica := c.Name != "participating-1" && slices.Contains([]string{"media-ports", "sip-advertise", "sips-advertise"}, f.Name)
		if list, ok := f.Value.(pflag.SliceValue); ok && known.Lookup(f.Name) != nil {
			settings[f.Name] = strings.Join(list.GetSlice(), ",")
		} else if known.Lookup(f.Name) != nil && !perReplica {
			settings[f.Name] = f.Value.String()
		}
	})
	settings["http"], settings["nats"], settings["peers"] = c.HTTP, s.busURL, s.Peers.String()
	if c.GRPC != "" {
		settings["grpc"] = c.GRPC
	}
	s.kmsSettings(c.service, settings)
	s.tlsSettings(c, settings)
	ownKey := filepath.Join(o.data, token.JWKSFile)
	if o.participating.JWKS != nil && known.Lookup("oidc-issuer") != nil {
		settings["oidc-issuer"], settings["oidc-jwks"] = token.LocalIssuer, ownKey
	}
	if c.service == "gms-adapter" {
		settings["xcap-root"] = cmp.Or(o.gmsAdapter.XCAPRoot, "http://"+s.Addresses.HTTP+xcap.Root)
		settings["documents"] = cmp.Or(o.documents, filepath.Join(o.data, "run", "example-fleet"))
		return settings
	}
	settings["replica"], settings["network"], settings["gms-adapter"] = c.Name, s.networkOf(roster.Service(c.service), c.Name == c.service+"-1"), s.grpcOf("gms-adapter")
	switch c.service {
	case "participating":
		settings["sip"] = c.SIP
	case "controlling":
		settings["admin-jwks"] = ownKey
	}
	return settings
}

// grpcOf returns the gRPC addresses of a service's replicas, with commas between.
func (s *System) grpcOf(service string) string {
	var addresses []string
	for _, c := range s.children {
		if c.service == service {
			addresses = append(addresses, c.GRPC)
		}
	}
	return strings.Join(addresses, ",")
}

// forwardGRPC makes --grpc lead to any replica that is alive.
func (s *System) forwardGRPC() error {
	for desc, service := range map[*grpc.ServiceDesc]string{
		&mcpttv1.AdminService_ServiceDesc: "controlling", &mcpttv1.TraceService_ServiceDesc: "controlling", &mcpttv1.DocumentService_ServiceDesc: "gms-adapter",
	} {
		conn, err := rpc.DialTLS(s.grpcOf(service), s.Mutual())
		if err != nil {
			return err
		}
		s.OnClose(func() { conn.Close() })
		rpc.Forward(s.GRPC, desc, conn)
	}
	return nil
}

// spawn passes settings as variables, since a command line with a password in it can be read by every user.
func (s *System) spawn(c *child) (err error) {
	if c.cmd, err = command.Self(context.Background(), "serve", c.service); err != nil {
		return err
	}
	for name, value := range s.settings(c) {
		c.cmd.Env = append(c.cmd.Env, "MCPTT_"+strings.ToUpper(strings.ReplaceAll(name, "-", "_"))+"="+value)
	}
	c.cmd.Stderr, c.cmd.SysProcAttr = os.Stderr, childAttributes()
	if err := c.cmd.Start(); err != nil {
		c.cmd = nil
		return err
	}
	pidFile := filepath.Join(s.options.data, "run", c.Name+".pid")
	err = os.WriteFile(pidFile, []byte(strconv.Itoa(c.cmd.Process.Pid)+"\n"), 0o600)
	go func() {
		defer close(c.done)
		if err := c.cmd.Wait(); err != nil {
			s.Log.Warn("a replica has ended, and stays so", "replica", c.Name, "error", err)
		}
	}()
	s.pidFiles = append(s.pidFiles, pidFile)
	return err
}

func (c *child) ready(ctx context.Context) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+c.HTTP+"/readyz", nil)
	if err != nil {
		return err
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return errors.New(res.Status)
	}
	return nil
}

func (c *child) awaitReady(ctx context.Context) error {
	for err := c.ready(ctx); err != nil; err = c.ready(ctx) {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-c.done:
			return fmt.Errorf("%s did not start", c.Name)
		case <-ctx.Done():
			return fmt.Errorf("%s is not ready: %w", c.Name, err)
		}
	}
	return nil
}

// replicasReady holds while each service has a replica that is ready.
func (s *System) replicasReady(ctx context.Context) error {
	for group := range slices.Chunk(s.children, s.options.replicas) {
		if !slices.ContainsFunc(group, func(c *child) bool {
			ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond) // a frozen one must not use up the probe's time
			defer cancel()
			return c.ready(ctx) == nil
		}) {
			return fmt.Errorf("no replica of %s is ready", group[0].service)
		}
	}
	return nil
}

// stopChildren interrupts the services one after another, which makes them release their calls: nobody is left to take them.
func (s *System) stopChildren() {
	for _, service := range []string{"controlling", "non-controlling", "participating", "gms-adapter"} {
		var stopping sync.WaitGroup
		for _, c := range s.children {
			if c.service == service && c.cmd != nil {
				stopping.Go(c.stop)
			}
		}
		stopping.Wait()
	}
	for _, file := range s.pidFiles {
		_ = os.Remove(file) // a stale one is overwritten by the next run
	}
}

func (c *child) stop() {
	// Either fails only for a process that has ended.
	_, _ = c.cmd.Process.Signal(os.Interrupt), c.cmd.Process.Signal(syscall.SIGCONT)
	select {
	case <-c.done:
	case <-time.After(2 * serve.StopTime):
		_ = c.cmd.Process.Kill()
		<-c.done
	}
}
