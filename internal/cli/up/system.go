// Package up runs the whole system: in one process, or with replicas in several.
package up

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/peers"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
	"github.com/mcptt/mcptt/services/participating"
)

const freePort = "127.0.0.1:0"

// Options is the settings of a system.
type Options struct {
	documents, data, domain string
	grpc, http, redis, nats string
	network, partners, spk  string
	participating           serve.Participating
	controlling             serve.Controlling
	gmsAdapter              serve.GMSAdapter
	replicas                int
	failoverTime, keyPeriod time.Duration
	https                   string
	tls                     serve.TLS
	mutualTLS, traffic      bool
	flags                   *pflag.FlagSet
}

// NewOptions adds the settings to flags, from which they are read once that is parsed.
func NewOptions(flags *pflag.FlagSet) *Options {
	o := &Options{flags: flags}
	flags.StringVar(&o.documents, "documents", "", "`folder` of group documents, user profiles and the service configuration (default: the example fleet)")
	DataFlag(flags, &o.data, "`folder` for the store, the signing key and the admin token")
	serve.DomainFlag(flags, &o.domain)
	flags.StringVar(&o.grpc, "grpc", "127.0.0.1:50051", "`host:port` for the admin API")
	flags.StringVar(&o.http, "http", "127.0.0.1:8080", "`host:port` for the console, /healthz, /readyz, /metrics and /xcap-root/")
	flags.StringVar(&o.https, "https", "", "`host:port` for the same over TLS (default: a free port)")
	flags.BoolVar(&o.mutualTLS, "mutual-tls", false, "use mutual TLS for SIP and gRPC between the services, with the data folder's authority")
	o.tls.Flags(flags)
	o.tls.GRPCFlag(flags)
	flags.StringVar(&o.redis, "redis", "", "`URL` of Redis (default: a store in the data folder)")
	flags.StringVar(&o.nats, "nats", "", "`URL` of NATS (default: an embedded server)")
	flags.StringVar(&o.network, "network", freePort, "`ip:port` at which partners reach the participating function; the controlling and non-controlling ones take the next two ports")
	serve.PartnersFlag(flags, &o.partners)
	serve.SPKFlag(flags, &o.spk)
	flags.DurationVar(&o.keyPeriod, "key-period", defaultKeyPeriod, "how long users' keys from the trial KMS last; it is fixed at the first start")
	flags.IntVar(&o.replicas, "replicas", 0, "run each service as `N` processes, on --redis")
	flags.BoolVar(&o.traffic, "traffic", false, "add three crews to the example fleet who keep talking, so that the console has something to show")
	serve.FailoverFlag(flags, &o.failoverTime)
	o.participating.Flags(flags)
	flags.Lookup("sips").Usage = "`host:port` for SIP over TLS from clients (default: a free port)"
	o.controlling.Flags(flags)
	o.gmsAdapter.Flags(flags)
	return o
}

// System is every service, running.
type System struct {
	*serve.Host
	Addresses Addresses
	// Issuer signs the tokens that the system accepts, unless it was given another issuer.
	Issuer *token.Issuer
	// These are the functions' network sides.
	Participating, Controlling, NonControlling *link.Link

	options  Options
	before   Addresses
	network  netip.AddrPort
	busURL   string
	children []*child
	pidFiles []string
}

// StartWith starts a system on free ports, with settings written as on the command line.
func StartWith(ctx context.Context, log *slog.Logger, args ...string) (*System, error) {
	flags := pflag.NewFlagSet("up", pflag.ContinueOnError)
	options := NewOptions(flags)
	if err := flags.Parse(append([]string{"--sip", freePort, "--grpc", freePort, "--http", freePort}, args...)); err != nil {
		return nil, err
	}
	return Start(ctx, log, *options)
}

// Start returns once a call can be placed.
func Start(ctx context.Context, log *slog.Logger, options Options) (*System, error) {
	s := &System{Host: serve.NewHost(log, peers.Loopback()), options: options, before: ReadAddresses(options.data)}
	steps := []func(context.Context) error{s.checkTraffic, s.openData, s.openTLS, s.openBus, s.startHTTP, s.startHTTPS, s.startKMS, s.openGRPC, s.startDocuments, s.startCalls}
	if options.replicas < 0 || options.replicas > 0 && options.redis == "" {
		return nil, errors.New("--replicas must be at least 1, and needs --redis")
	} else if options.replicas > 0 {
		steps = append(steps[:len(steps)-2], s.writeExample, s.startReplicas)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			s.Close()
			return nil, err
		}
	}
	s.Started()
	if err := s.startTraffic(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *System) openData(ctx context.Context) (err error) {
	o, p := &s.options, &s.options.participating
	if err := s.SetDomain(o.domain); err != nil {
		return err
	}
	s.Addresses.Domain = s.Identities.Domain
	if s.network, err = netip.ParseAddrPort(o.network); err != nil || s.network.Addr().IsUnspecified() || s.network.Port() > math.MaxUint16-2 {
		return errors.New("--network must be one of this machine's IP addresses with a port, such as 192.0.2.7:5070")
	}
	if !s.network.Addr().IsLoopback() { // the functions reach each other from there
		_ = s.Peers.Append(s.network.Addr().WithZone("").String()) // it is an address
	}
	if err := cmp.Or(s.LoadPartners(o.partners), s.LoadSPK(o.spk)); err != nil {
		return err
	}
	if s.Issuer, err = token.OpenIssuer(o.data); err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	if p.Issuer == "" && p.JWKSFile == "" && p.Audience == "" {
		p.Issuer, p.JWKS = token.LocalIssuer, s.Issuer.JWKS()
	}
	o.controlling.Admin = serve.Admin{Tokens: p.Tokens, OwnKey: filepath.Join(o.data, token.JWKSFile)}
	o.gmsAdapter.Tokens = p.Tokens
	if err := errors.Join(p.Check(), o.gmsAdapter.Check(o.documents != "")); err != nil {
		return err
	}
	if o.redis != "" {
		return s.OpenRedis(ctx, o.redis)
	}
	bolt, err := boltstore.Open(filepath.Join(o.data, "store.db"))
	if err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	s.Store = bolt
	s.OnClose(func() { bolt.Close() })
	return nil
}

func (s *System) openBus(context.Context) error {
	if s.busURL = s.options.nats; s.busURL != "" {
		return s.ConnectBus(s.busURL)
	}
	nats, err := embedded.StartIn(filepath.Join(s.options.data, "events"), s.Log)
	if err != nil {
		return err
	}
	s.OnClose(nats.Close)
	s.busURL = nats.URL()
	if s.Bus, err = bus.ConnectWithin(nats, s.busURL, s.Log); err == nil {
		s.OnClose(s.Bus.Close)
	}
	return err
}

// writeExample puts the example fleet where other processes can read it.
func (s *System) writeExample(context.Context) error {
	dir := filepath.Join(s.options.data, "run", "example-fleet")
	if err := errors.Join(os.MkdirAll(filepath.Dir(dir), 0o700), os.RemoveAll(dir)); err != nil || s.options.documents != "" {
		return err
	}
	fleet, err := s.exampleFleet()
	if err != nil {
		return err
	}
	return os.CopyFS(dir, fleet)
}

// open uses the address that the flag names. Without the flag it takes the port of
// the last run, which UDP clients still send to; and a free one if that is in use.
func (s *System) open(flag, named, before string, try func(address string) error) error {
	if s.options.flags.Changed(flag) {
		return try(named)
	}
	if _, port, err := net.SplitHostPort(before); err == nil {
		if err := try("127.0.0.1:" + port); !errors.Is(err, syscall.EADDRINUSE) {
			return err
		}
	}
	return try(freePort)
}

// local returns the address at which this machine reaches a listener.
func local(listening string) string {
	if addr, err := netip.ParseAddrPort(listening); err == nil && addr.Addr().IsUnspecified() {
		return fmt.Sprintf("127.0.0.1:%d", addr.Port())
	}
	return listening
}

func (s *System) listen(ctx context.Context, flag, named, before string) (listener net.Listener, err error) {
	err = s.open(flag, named, before, func(address string) error {
		listener, err = serve.Listen(ctx, flag, address)
		return err
	})
	return listener, err
}

func (s *System) startHTTP(ctx context.Context) error {
	listener, err := s.listen(ctx, "http", s.options.http, s.before.HTTP)
	if err == nil {
		s.ServeHTTP(listener)
		s.Addresses.HTTP = local(listener.Addr().String())
	}
	return err
}

func (s *System) openGRPC(ctx context.Context) error {
	listener, err := s.listen(ctx, "grpc", s.options.grpc, s.before.GRPC)
	if err != nil {
		return err
	}
	s.Addresses.GRPC = local(listener.Addr().String())
	// A listener on another of this machine's addresses sees our own connection come from there.
	if own, err := netip.ParseAddrPort(s.Addresses.GRPC); err == nil && !own.Addr().IsLoopback() {
		_ = s.Peers.Append(own.Addr().WithZone("").String()) // it is an address
	}
	s.OpenPublicGRPC(listener)
	return nil
}

func (s *System) startDocuments(ctx context.Context) error {
	folder, err := s.exampleFleet()
	if s.options.documents != "" {
		folder, err = serve.DocumentFolder(s.options.documents)
	}
	if err != nil {
		return err
	}
	if err := s.StartGMSAdapter(ctx, s.options.gmsAdapter, folder); err != nil {
		return err
	}
	return s.ConnectDocuments(s.Addresses.GRPC)
}

// networkOf returns where a replica listens for other functions. Partners know the first of each service.
func (s *System) networkOf(service roster.Service, first bool) string {
	var port uint16
	if first && s.network.Port() != 0 {
		port = s.network.Port() + uint16(slices.Index([]roster.Service{roster.Participating, roster.Controlling, roster.NonControlling}, service))
	}
	return netip.AddrPortFrom(s.network.Addr(), port).String()
}

func (s *System) startCalls(ctx context.Context) (err error) {
	p, c := s.options.participating, s.options.controlling
	network := serve.Network{FailoverTime: s.options.failoverTime}
	if s.options.redis == "" { // nobody else can open this store, so there is no need to wear the disk with heartbeats
		network.FailoverTime = time.Hour
	}
	services, links := []roster.Service{roster.NonControlling, roster.Controlling, roster.Participating}, []**link.Link{&s.NonControlling, &s.Controlling, &s.Participating}
	for i, service := range services {
		network.Replica, network.Listen = string(service)+"-1", s.networkOf(service, true)
		if *links[i], err = s.OpenLink(ctx, service, network); err != nil {
			return err
		}
	}
	if err := errors.Join(s.NonControlling.Roster.Sync(ctx), s.Controlling.Roster.Sync(ctx)); err != nil {
		return err
	}
	var access participating.Access
	sips := cmp.Or(p.SIPS, freePort)
	if err := s.open("sip", p.SIP, s.before.SIP, func(plain string) error {
		return s.open("sips", sips, s.before.SIPS, func(secure string) error {
			p.SIP, p.SIPS = plain, secure
			access, err = s.OpenAccess(ctx, p, s.Participating)
			return err
		})
	}); err != nil {
		return err
	}
	s.Addresses.SIP, s.Addresses.SIPS = local(access.Sockets.Addr().String()), local(access.Sockets.TLSAddr().String())
	if err := s.StartParticipating(ctx, p, s.Participating, access); err != nil {
		return err
	}
	if err := s.StartNonControlling(c, s.NonControlling); err != nil {
		return err
	}
	if err := s.StartControlling(c, s.Controlling); err != nil {
		return err
	}
	return s.Addresses.write(s.options.data)
}
