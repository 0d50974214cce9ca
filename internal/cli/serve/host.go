// Package serve turns settings into running services, for the service binaries and for "mcptt up" alike.
package serve

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/state/nonces"

	"github.com/mcptt/mcptt/internal/runtime/partners"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/runtime/peers"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// StopTime is how long each service has to hand over or release its calls.
const StopTime = 5 * time.Second

// Host is what the services of one process share. Whatever is opened through it is closed by Close, last first.
type Host struct {
	Log        *slog.Logger
	Registry   *prometheus.Registry
	Peers      peers.List
	Identities ident.Services
	Store      store.Store
	Bus        *bus.Bus
	Documents  *documents.Cache
	// GRPC is the server of --grpc. It takes services until Started.
	GRPC *grpc.Server
	// HTTP is the handler of --http, once ServeHTTP has been called.
	HTTP *http.ServeMux
	// HandOver makes Close leave the calls to other replicas instead of releasing them.
	HandOver bool

	// heartbeats has connections of its own, so that a crowd of requests cannot make this replica look dead.
	heartbeats   store.Store
	feeds        map[string]*feed.Feed
	grpcListener net.Listener
	grpcWithin   net.Listener // the console's way to GRPC, or nil
	httpAddress  string
	partners     *partners.Table
	spk          *keys.Key
	monitor      *certs.Monitor
	// Each of these is nil where TLS is not set up.
	public, mutual, natsTLS *certs.Source
	grpcOnlyTLS             bool
	nonces                  *nonces.Source
	checks                  []func(context.Context) error
	serving                 atomic.Bool
	closers                 []func()
}

// NewHost returns a host with nothing open.
func NewHost(log *slog.Logger, allowed peers.List) *Host {
	registry := ops.NewRegistry()
	return &Host{Log: log, Registry: registry, monitor: certs.NewMonitor(log, registry), Peers: allowed, feeds: map[string]*feed.Feed{}}
}

// OnClose adds to what Close does.
func (h *Host) OnClose(f func()) { h.closers = append(h.closers, f) }

// Check adds to what Ready asks.
func (h *Host) Check(ready func(context.Context) error) { h.checks = append(h.checks, ready) }

func (h *Host) onStop(stop func(ctx context.Context, handOver bool)) {
	h.OnClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), StopTime)
		defer cancel()
		stop(ctx, h.HandOver)
	})
}

// Close makes the host unready, and closes everything.
func (h *Host) Close() {
	h.serving.Store(false)
	for _, closer := range slices.Backward(h.closers) {
		closer()
	}
	h.closers = nil
}

// Started serves gRPC, and lets the readiness probe succeed. It is called once every service runs.
func (h *Host) Started() {
	h.serving.Store(true)
	if h.GRPC != nil {
		go func() { _ = h.GRPC.Serve(h.grpcListener) }() // it ends with Close
	}
	if h.grpcWithin != nil {
		go func() { _ = h.GRPC.Serve(h.grpcWithin) }() // so does this
	}
}

// Ready returns nil if every service can do its work.
func (h *Host) Ready(ctx context.Context) error {
	if !h.serving.Load() {
		return errors.New("starting or stopping")
	}
	for _, check := range h.checks {
		if err := check(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (h *Host) scope(service string) (*slog.Logger, prometheus.Registerer) {
	metrics := prometheus.WrapRegistererWith(prometheus.Labels{"service": service}, h.Registry)
	if events := h.Feed(service); events != nil {
		metrics = stack.Observed(metrics, func(r stack.Refusal) { events.Publish(refusalEvent(r)) })
	}
	return h.Log.With("service", service), metrics
}

// ServeHTTP serves the probes and metrics.
func (h *Host) ServeHTTP(listener net.Listener) {
	h.HTTP, h.httpAddress = ops.Handler(h.Registry, h.Ready), listener.Addr().String()
	server := &http.Server{Handler: h.HTTP, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	go func() { _ = server.Serve(listener) }() // it ends with Close
	h.OnClose(func() { server.Close() })
	h.Log.Info("listening", "listener", "http", "address", listener.Addr().String())
}

// OpenRedis makes Redis the store, and waits until it answers or ctx ends.
func (h *Host) OpenRedis(ctx context.Context, url string) error {
	redis, err := redisstore.Open(url)
	if err != nil {
		return fmt.Errorf("--redis: %w", err)
	}
	h.Store = redis
	h.monitor.Watch("redis", redis.Certificates())
	h.OnClose(func() { redis.Close() })
	heartbeats, err := redisstore.Open(url)
	if err != nil {
		return fmt.Errorf("--redis: %w", err)
	}
	h.heartbeats = heartbeats
	h.OnClose(func() { heartbeats.Close() })
	for err = redis.Ping(ctx); err != nil; err = redis.Ping(ctx) {
		h.Log.Warn("waiting for Redis", "error", err)
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return fmt.Errorf("--redis: %w", err)
		}
	}
	return nil
}

// ConnectBus connects to NATS, which may come up later.
func (h *Host) ConnectBus(url string) (err error) {
	if h.Bus, err = bus.ConnectTLS(url, h.natsTLS, h.Log); err != nil {
		return fmt.Errorf("--nats: %w", err)
	}
	h.OnClose(h.Bus.Close)
	return nil
}

// ConnectDocuments connects to the gms-adapter, which may come up later.
func (h *Host) ConnectDocuments(target string) error {
	conn, err := rpc.DialTLS(target, h.mutual)
	if err != nil {
		return fmt.Errorf("--gms-adapter: %w", err)
	}
	h.OnClose(func() { conn.Close() })
	if h.Documents, err = documents.New(conn, h.Bus, h.Registry); err != nil {
		return err
	}
	h.OnClose(h.Documents.Close)
	return nil
}
