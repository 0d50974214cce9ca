// Package link is a service's network side: the SIP listener, trunk and plain
// media ports over which it meets other functions. Only peers and partners are admitted.
package link

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/runtime/certs"

	"github.com/mcptt/mcptt/internal/runtime/partners"

	lru "github.com/hashicorp/golang-lru/v2"

	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/runtime/rpc"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/peers"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Config describes a Link.
type Config struct {
	Listen netip.AddrPort
	// RPCPort is for gRPC from other replicas, at the same address. With 0 a free one is picked.
	RPCPort uint16
	// Advertise is the address at which peers reach this replica.
	Advertise netip.Addr
	// MediaPorts are the trunk's port, then those for peers without a trunk. Without any, free ones are picked.
	MediaPorts media.Ports
	// Peers are the addresses of this system's services. With Mutual they count for the trunk alone.
	Peers peers.List
	// Mutual, if set, has the services know each other by their certificates.
	Mutual   *certs.Source
	Partners *partners.Table
	// SPK, if set, protects the hops between this system's functions.
	SPK     *keys.Key
	Nonces  srtcp.Ranges
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Link is open from Open until Close, and takes requests from Serve on.
type Link struct {
	SIP   *stack.Endpoint
	Trunk *media.Trunk
	// Plain has the ports for peers that ignore the trunk.
	Plain        *media.Pool
	MediaMetrics *media.Metrics
	// Partners are the other systems, which reach the SIP listener and the plain ports.
	Partners *partners.Table
	SPK      *keys.Key
	Nonces   srtcp.Ranges
	// RPC takes the service's gRPC services, before Serve.
	RPC *grpc.Server
	// Roster is set by whoever opened the link, before Serve.
	Roster *roster.Roster
	// Tap is the replica's, for all of its listeners and streams.
	Tap *tap.Tap

	config  Config
	sockets *transport.Sockets
	rpc     net.Listener
	lost    *lru.Cache[netip.AddrPort, struct{}]
}

// maxLost bounds the addresses of replicas that are remembered after they have gone.
const maxLost = 1024

// Open opens the sockets, so that the address is known before the service is built.
func Open(config Config) (*Link, error) {
	l := &Link{config: config, Tap: new(tap.Tap), Partners: config.Partners, SPK: config.SPK, Nonces: config.Nonces, MediaMetrics: media.NewMetrics(config.Metrics)}
	l.lost, _ = lru.New[netip.AddrPort, struct{}](maxLost) // it fails only for a size of 0
	ports := media.Config{Listen: config.Listen.Addr(), Advertise: config.Advertise, Ports: config.MediaPorts, Log: config.Log, Metrics: l.MediaMetrics}
	if n := len(ports.Ports); n > 0 && n < 3 {
		return nil, errors.New("the list of network media ports needs at least three: the trunk, speech and floor control")
	}
	var err error
	if l.Trunk, err = media.OpenTrunk(ports, config.Peers.Contains, config.SPK); err != nil {
		return nil, err
	}
	ports.Ports = ports.Ports[min(1, len(ports.Ports)):]
	if l.Plain, err = media.OpenPool(ports); err != nil {
		l.Trunk.Close()
		return nil, err
	}
	if l.sockets, err = transport.Listen(transport.Config{Listen: config.Listen, MaxMessage: transport.NetworkLimit, TLS: l.security()}); err != nil {
		l.Trunk.Close()
		l.Plain.Close()
		return nil, err
	}
	if l.rpc, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(config.Listen.Addr(), config.RPCPort))); err != nil {
		l.closeSockets()
		return nil, fmt.Errorf("listen for gRPC: %w", err)
	}
	l.RPC = rpc.NewServer(rpc.Access{Peers: config.Peers, Mutual: config.Mutual}, config.Log)
	return l, nil
}

// Addr returns the SIP address at which peers reach this replica.
func (l *Link) Addr() netip.AddrPort {
	return netip.AddrPortFrom(l.config.Advertise, l.sockets.Addr().Port())
}

// RPCAddr returns the address at which other replicas reach this one's gRPC services.
func (l *Link) RPCAddr() netip.AddrPort {
	listening, _ := netip.ParseAddrPort(l.rpc.Addr().String())
	return netip.AddrPortFrom(l.config.Advertise, listening.Port())
}

// Ask makes gRPC calls to a replica. They are rare, so each has a connection of its own.
func (l *Link) Ask(m roster.Member, calls func(grpc.ClientConnInterface) error) error {
	conn, err := rpc.DialTLS(m.RPC.String(), l.config.Mutual)
	if err != nil {
		return err
	}
	defer conn.Close()
	return calls(conn)
}

// Serve sets SIP, and starts handing requests to the service: stray gets those within a dialog that is not here.
func (l *Link) Serve(request, stray stack.Handler) {
	l.SIP = stack.New(stack.Config{
		Advertise: l.Addr(), Request: request, Stray: stray, Replica: l.isReplica, Gate: l.admit, Peer: l.admits,
		Keys: l.xmlKey, Tap: l.Tap, Log: l.config.Log, Metrics: stack.NewMetrics(l.config.Metrics, "network"),
	}, l.sockets)
	l.sockets.Serve(l.SIP)
	go func() { _ = l.RPC.Serve(l.rpc) }() // it ends with Close
}

// KeyFor returns the SPK of the hop to the partner with this domain, or with "" within this system. It is nil if the hop is plain.
func (l *Link) KeyFor(partner string) *keys.Key {
	if partner == "" {
		return l.SPK
	}
	if p := l.Partners.Named(partner); p != nil {
		return p.SPK
	}
	return nil
}

// Exchange sends a request, and returns its final response, or nil if ctx ends first.
func (l *Link) Exchange(ctx context.Context, req *sipmsg.Message, flow transport.Flow) *sipmsg.Message {
	final := make(chan *sipmsg.Message, 1)
	l.SIP.Send(req, flow, func(res *sipmsg.Message) {
		if res.Status.Final() {
			final <- res
		}
	})
	select {
	case res := <-final:
		return res
	case <-ctx.Done():
		return nil
	}
}

// Close closes the sockets.
func (l *Link) Close() {
	l.RPC.Stop()
	l.rpc.Close()
	l.closeSockets()
}

func (l *Link) closeSockets() {
	l.sockets.Close()
	l.Trunk.Close()
	l.Plain.Close()
}
