package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/state/roster"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/runtime/peers"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// DefaultDomain is that of the example fleet.
const DefaultDomain = "mc.example"

// DomainFlag adds the setting that the public service identities come from.
func DomainFlag(flags *pflag.FlagSet, domain *string) {
	flags.StringVar(domain, "domain", DefaultDomain, "domain of the public service identities, such as sip:participating@DOMAIN")
}

// SetDomain gives the host its public service identities.
func (h *Host) SetDomain(domain string) (err error) {
	if h.Identities, err = ident.ServicesOf(domain); err != nil {
		return fmt.Errorf("--domain: %w", err)
	}
	return nil
}

// PartnersFlag adds the setting for the routing table.
func PartnersFlag(flags *pflag.FlagSet, file *string) {
	flags.StringVar(file, "partners", "", "YAML `file` of partner systems: their domains, groups, addresses and mutual aid")
}

// LoadPartners reads the routing table, if a file is named. It follows SetDomain.
func (h *Host) LoadPartners(file string) (err error) {
	if file == "" {
		return nil
	}
	if h.partners, err = partners.Load(file, h.Identities.Domain); err != nil {
		return fmt.Errorf("--partners: %w", err)
	}
	h.monitor.Watch("partners", h.partners.Certificate())
	for p := range h.partners.Secured() {
		h.monitor.Watch("partner "+p.Domain(), p.TLS)
	}
	return nil
}

// binary returns the command of a service binary, which runs start and then waits for a signal.
func binary(service, short, httpDefault string, start func(context.Context, *Host) error) *cobra.Command {
	var logging command.Logging
	var http, https, nats string
	var secure TLS
	allowed := peers.Loopback()
	cmd := &cobra.Command{Use: "mcptt-" + service, Short: short, Long: short + ".\n\nSIGTERM hands calls over to the other replicas. SIGINT releases them.", Args: command.Args(0), RunE: func(cmd *cobra.Command, _ []string) error {
		log, flush := logging.Open()
		defer flush()
		h := NewHost(log, allowed)
		defer h.Close()
		if err := h.LoadTLS(secure); err != nil {
			return err
		}
		listener, err := Listen(cmd.Context(), "http", http)
		if err != nil {
			return err
		}
		h.ServeHTTP(listener)
		if err := cmp.Or(h.openHTTPS(cmd.Context(), https), h.ConnectBus(nats)); err != nil {
			return err
		}
		if err := start(cmd.Context(), h); err != nil {
			return err
		}
		h.Started()
		log.Info("started")
		<-cmd.Context().Done()
		h.HandOver = errors.Is(context.Cause(cmd.Context()), command.ErrTerminated)
		log.Info("stopping", "handover", h.HandOver)
		return nil
	}}
	logging.Flags(cmd.Flags())
	cmd.Flags().StringVar(&http, "http", httpDefault, "`host:port` for /healthz, /readyz and /metrics")
	cmd.Flags().StringVar(&https, "https", "", "`host:port` for the same over TLS, with --tls-cert")
	secure.Flags(cmd.Flags())
	secure.mutualFlags(cmd.Flags())
	if service == "controlling" {
		cmd.Flags().Lookup("http").Usage = "`host:port` for the console, /healthz, /readyz and /metrics"
		secure.GRPCFlag(cmd.Flags())
	}
	cmd.Flags().StringVar(&nats, "nats", "nats://127.0.0.1:4222", "`URL` of NATS")
	cmd.Flags().Var(&allowed, "peers", "addresses or CIDR prefixes of the other services, which alone may reach this one; with mutual TLS, its trunk")
	return cmd
}

// callService is the settings that the services which handle calls have in common.
type callService struct {
	domain, partners, spk, redis, gmsAdapter string
	network                                  Network
}

func (c *callService) flags(flags *pflag.FlagSet, network string) {
	DomainFlag(flags, &c.domain)
	PartnersFlag(flags, &c.partners)
	SPKFlag(flags, &c.spk)
	flags.StringVar(&c.redis, "redis", "redis://127.0.0.1:6379", "`URL` of Redis")
	flags.StringVar(&c.gmsAdapter, "gms-adapter", "127.0.0.1:50052", "`host:port` of the gms-adapter, or of several with commas between")
	c.network.flags(flags, network)
}

func (c *callService) connect(ctx context.Context, h *Host) error {
	if err := h.SetDomain(c.domain); err != nil {
		return err
	}
	if err := cmp.Or(h.LoadPartners(c.partners), h.LoadSPK(c.spk)); err != nil {
		return err
	}
	if err := h.ConnectDocuments(c.gmsAdapter); err != nil {
		return err
	}
	return h.OpenRedis(ctx, c.redis)
}

// ParticipatingCommand is mcptt-participating.
func ParticipatingCommand() *cobra.Command {
	var common callService
	var p Participating
	cmd := binary("participating", "Serve MCPTT clients: sign-on, affiliation, calls and their media", "127.0.0.1:8081", func(ctx context.Context, h *Host) error {
		if err := p.Check(); err != nil {
			return err
		}
		if err := common.connect(ctx, h); err != nil {
			return err
		}
		l, err := h.OpenLink(ctx, "participating", common.network)
		if err != nil {
			return err
		}
		access, err := h.OpenAccess(ctx, p, l)
		if err != nil {
			return err
		}
		return h.StartParticipating(ctx, p, l, access)
	})
	common.flags(cmd.Flags(), "127.0.0.1:5070")
	p.Flags(cmd.Flags())
	p.KMS.flags(cmd.Flags())
	cmd.Flags().StringVar(&p.Controlling, "controlling", "", "`host:port` of another vendor's controlling function, for all calls (default: our replicas, found through Redis)")
	return cmd
}

// ControllingCommand is mcptt-controlling.
func ControllingCommand() *cobra.Command {
	var common callService
	var c Controlling
	var grpc string
	cmd := binary("controlling", "Own MCPTT calls: admission, invitation and the floor", "127.0.0.1:8082", func(ctx context.Context, h *Host) error {
		if _, err := c.Admin.verifiers(); err != nil {
			return err
		}
		listener, err := Listen(ctx, "grpc", grpc)
		if err != nil {
			return err
		}
		h.OpenPublicGRPC(listener)
		if err := common.connect(ctx, h); err != nil {
			return err
		}
		l, err := h.OpenLink(ctx, "controlling", common.network)
		if err != nil {
			return err
		}
		return h.StartControlling(c, l)
	})
	common.flags(cmd.Flags(), "127.0.0.1:5080")
	c.Flags(cmd.Flags())
	c.Admin.flags(cmd.Flags())
	cmd.Flags().StringVar(&grpc, "grpc", "127.0.0.1:50051", "`host:port` of the admin API")
	c.participatingFlag(cmd.Flags())
	return cmd
}

// NonControllingCommand is mcptt-non-controlling.
func NonControllingCommand() *cobra.Command {
	var common callService
	var c Controlling
	cmd := binary("non-controlling", "Stand for MCPTT groups in temporary groups and regroups", "127.0.0.1:8084", func(ctx context.Context, h *Host) error {
		if err := common.connect(ctx, h); err != nil {
			return err
		}
		l, err := h.OpenLink(ctx, roster.NonControlling, common.network)
		if err != nil {
			return err
		}
		return h.StartNonControlling(c, l)
	})
	common.flags(cmd.Flags(), "127.0.0.1:5090")
	c.sharedFlags(cmd.Flags())
	c.participatingFlag(cmd.Flags())
	return cmd
}

// GMSAdapterCommand is mcptt-gms-adapter.
func GMSAdapterCommand() *cobra.Command {
	var dir, grpc string
	var g GMSAdapter
	cmd := binary("gms-adapter", "Serve group documents, user profiles and the service configuration", "127.0.0.1:8083", func(ctx context.Context, h *Host) error {
		var folder fs.FS
		err := g.Check(dir != "")
		if err == nil && dir != "" {
			folder, err = DocumentFolder(dir)
		} else if err == nil && g.gms.Root == "" {
			err = errors.New("--documents is needed, or --gms and --cms")
		}
		if err != nil {
			return err
		}
		listener, err := Listen(ctx, "grpc", grpc)
		if err != nil {
			return err
		}
		h.openGRPC(listener, rpc.NewServer(h.grpcAccess(), h.Log))
		return h.StartGMSAdapter(ctx, g, folder)
	})
	g.Flags(cmd.Flags())
	g.KMS.flags(cmd.Flags())
	g.flags(cmd.Flags())
	cmd.Flags().StringVar(&dir, "documents", "", "`folder` of group documents, user profiles and the service configuration")
	cmd.Flags().StringVar(&grpc, "grpc", "127.0.0.1:50052", "`host:port` at which the documents are served")
	return cmd
}

// Command returns the command of the named service, or nil.
func Command(service string) *cobra.Command {
	switch service {
	case "participating":
		return ParticipatingCommand()
	case "controlling":
		return ControllingCommand()
	case "non-controlling":
		return NonControllingCommand()
	case "gms-adapter":
		return GMSAdapterCommand()
	}
	return nil
}

// Subcommand is "mcptt serve", with which "mcptt up --replicas" needs no other binary.
func Subcommand() *cobra.Command {
	parent := &cobra.Command{Use: "serve", Hidden: true}
	for _, service := range []string{"participating", "controlling", "non-controlling", "gms-adapter"} {
		cmd := Command(service)
		cmd.Use = service
		parent.AddCommand(cmd)
	}
	return parent
}
