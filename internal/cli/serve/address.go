package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
)

// Listen opens a TCP listener, and names the setting if it cannot.
func Listen(ctx context.Context, flag, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	return listener, nil
}

func resolve(ctx context.Context, flag, hostPort string) (netip.AddrPort, error) {
	addr, err := transport.Resolve(ctx, hostPort, netip.IPv4Unspecified())
	if err != nil {
		return addr, fmt.Errorf("--%s: %w", flag, err)
	}
	return addr, nil
}

// advertised returns the address that others are told. The setting is a host with
// or without a port; without the setting, it is the address that is listened on.
func advertised(ctx context.Context, flag, setting string, listen netip.AddrPort) (netip.AddrPort, error) {
	if setting == "" {
		addr, err := reachable(listen.Addr())
		if err != nil {
			return listen, fmt.Errorf("--%s is needed: %w", flag, err)
		}
		return netip.AddrPortFrom(addr, listen.Port()), nil
	}
	if _, _, err := net.SplitHostPort(setting); err != nil {
		setting = net.JoinHostPort(setting, fmt.Sprint(listen.Port()))
	}
	return resolve(ctx, flag, setting)
}

// reachable returns listen, or for a wildcard this machine's first address that others can reach.
func reachable(listen netip.Addr) (netip.Addr, error) {
	if !listen.IsUnspecified() {
		return listen, nil
	}
	all, err := net.InterfaceAddrs()
	if err != nil {
		return listen, err
	}
	for _, a := range all {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsGlobalUnicast() && (listen.Is6() || prefix.Addr().Is4()) {
			return prefix.Addr(), nil
		}
	}
	return listen, errors.New("this machine has no address but loopback")
}

// Network is the settings of a service's network side.
type Network struct {
	Listen     string
	Advertise  string
	MediaPorts media.Ports
	RPCPort    uint16
	Replica    string
	// FailoverTime is how long a replica may be silent before the others take its work.
	FailoverTime time.Duration
}

func (n *Network) flags(flags *pflag.FlagSet, listen string) {
	flags.StringVar(&n.Listen, "network", listen, "`host:port` for SIP from other functions: UDP, TCP and, if it is set up, TLS")
	flags.StringVar(&n.Advertise, "network-advertise", "", "`host` at which other functions reach this replica (default: that of --network)")
	flags.Var(&n.MediaPorts, "network-media-ports", "UDP ports for media with other functions; the lowest is the trunk (default: free ones)")
	flags.Uint16Var(&n.RPCPort, "network-grpc-port", 0, "TCP `port` for gRPC from other replicas, at the address of --network (default: a free one)")
	flags.StringVar(&n.Replica, "replica", "", "`name` of this replica, unique in its service (default: this machine's, with the port of --network)")
	FailoverFlag(flags, &n.FailoverTime)
}

// FailoverFlag adds the setting for how soon a silent replica counts as dead.
func FailoverFlag(flags *pflag.FlagSet, d *time.Duration) {
	flags.DurationVar(d, "failover-time", 700*time.Millisecond, "how long a replica may be silent before the others take over its calls; the same on all")
}

// OpenLink opens a service's network side, and enters it in the roster.
func (h *Host) OpenLink(ctx context.Context, service roster.Service, n Network) (*link.Link, error) {
	if strings.ContainsFunc(n.Replica, func(r rune) bool { return r <= ' ' || r > '~' }) || n.FailoverTime < 100*time.Millisecond {
		return nil, errors.New("--replica must be ASCII without spaces, and --failover-time at least 100ms")
	}
	listen, err := resolve(ctx, "network", n.Listen)
	if err != nil {
		return nil, err
	}
	public, err := advertised(ctx, "network-advertise", n.Advertise, listen)
	if err != nil {
		return nil, err
	}
	events := h.openFeed(string(service))
	log, metrics := h.scope(string(service))
	ranges, err := h.ranges(ctx)
	if err != nil {
		return nil, err
	}
	l, err := link.Open(link.Config{SPK: h.spk, Nonces: ranges, Listen: listen, RPCPort: n.RPCPort, Advertise: public.Addr(), MediaPorts: n.MediaPorts, Peers: h.Peers, Mutual: h.mutual, Partners: h.partners, Log: log, Metrics: metrics})
	if err != nil {
		return nil, fmt.Errorf("--network: %w", err)
	}
	h.OnClose(l.Close)
	replicapb.RegisterLoadServiceServer(l.RPC, loadServer{metrics: h.Registry, service: string(service)})
	log.Info("listening", "listener", "network", "address", l.Addr().String())
	if n.Replica == "" {
		hostname, _ := os.Hostname() // the address tells replicas apart without it
		n.Replica = fmt.Sprintf("%s:%d", cmp.Or(hostname, public.Addr().String()), l.Addr().Port())
	}
	events.Start(n.Replica)
	l.Roster, err = roster.Join(ctx, roster.Config{Service: service, Name: n.Replica, SIP: l.Addr(), RPC: l.RPCAddr(), Silence: n.FailoverTime, Store: cmp.Or(h.heartbeats, h.Store), Log: log, Metrics: metrics})
	if err != nil {
		return nil, err
	}
	h.onStop(func(ctx context.Context, _ bool) { l.Roster.Leave(ctx) })
	return l, h.recordTraces(ctx, string(service), l)
}
