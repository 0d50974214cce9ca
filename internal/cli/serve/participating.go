package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/runtime/peers"
	"github.com/mcptt/mcptt/internal/sip/stack"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating"
)

// Participating is the settings of the participating function.
type Participating struct {
	Tokens
	KMS                                     KMS
	SIP, SIPAdvertise, MediaAdvertise       string
	SIPS, SIPSAdvertise, CoreCA             string
	MediaPorts                              media.Ports
	PriorityExceptions                      bool
	NoChatCalls, NoGroupCalls               []string
	Core                                    []string
	CoreSources                             peers.List
	OwnResourceSharing                      bool
	MaxExpires                              uint32
	MaxPrivateCalls, PreEstablishedSessions uint16
	RequestRate                             int

	// This is not a flag of "mcptt up".
	Controlling string
}

// Flags adds the settings, and gives them their defaults.
func (p *Participating) Flags(flags *pflag.FlagSet) {
	flags.StringVar(&p.SIP, "sip", "127.0.0.1:5060", "`host:port` for SIP from clients, UDP and TCP")
	flags.StringVar(&p.SIPAdvertise, "sip-advertise", "", "`host[:port]` that clients are told for SIP (default: that of --sip)")
	flags.StringVar(&p.SIPS, "sips", "", "`host:port` for SIP over TLS from clients, with --tls-cert")
	flags.StringVar(&p.SIPSAdvertise, "sips-advertise", "", "`host[:port]` that clients are told for that (default: the host of --sip-advertise, or of --sips)")
	flags.StringVar(&p.MediaAdvertise, "media-advertise", "", "`host` that clients are told for media (default: the one for SIP)")
	flags.Var(&p.MediaPorts, "media-ports", "UDP ports for clients' media, such as 40000-40015 (default: free ones)")
	p.flags(flags)
	flags.StringSliceVar(&p.Core, "ims-core", nil, "`host:port` of the IMS core, or of several in the order to use them; add ;transport=tcp or ;transport=tls")
	flags.StringVar(&p.CoreCA, "ims-core-ca", "", "PEM `file` of the authorities for an IMS core over TLS (default: the system's)")
	flags.Var(&p.CoreSources, "ims-core-sources", "further addresses or CIDR prefixes from which the IMS core sends, on any port")
	flags.BoolVar(&p.OwnResourceSharing, "own-resource-sharing", false, "allow pre-established sessions behind an IMS core that does not say Resource-Share: supported")
	flags.StringSliceVar(&p.NoGroupCalls, "no-group-calls", nil, "`users` who may not place prearranged group calls")
	flags.StringSliceVar(&p.NoChatCalls, "no-chat-calls", nil, "`users` who may not join chat groups")
	flags.BoolVar(&p.PriorityExceptions, "priority-exceptions", true, "let authorised emergency and imminent peril calls pass overload, N2, N6 and --max-private-calls, and alerts pass N2")
	flags.Uint16Var(&p.MaxPrivateCalls, "max-private-calls", 16, "private calls that one user may have at once")
	flags.Uint16Var(&p.PreEstablishedSessions, "pre-established-sessions", 4, "pre-established sessions that one client may have; 0 switches them off")
	flags.Uint32Var(&p.MaxExpires, "max-expires", sipmsg.MaxSeconds, "longest `seconds` granted to a PUBLISH or SUBSCRIBE")
	flags.IntVar(&p.RequestRate, "request-rate", 50, "requests that one client may send in a second; four times as many may come at once")
}

func (p *Participating) policy() (participating.Policy, error) {
	policy := participating.Policy{
		OwnResourceSharing: p.OwnResourceSharing, MaxExpires: p.MaxExpires, RequestRate: p.RequestRate, PriorityExceptions: p.PriorityExceptions,
		MaxPrivateCalls: int(p.MaxPrivateCalls), PreEstablishedSessions: int(p.PreEstablishedSessions),
	}
	if p.MaxExpires == 0 || p.RequestRate <= 0 {
		return policy, errors.New("--max-expires and --request-rate must be above 0")
	}
	var badGroup, badChat error
	policy.NoGroupCalls, badGroup = parseUsers("no-group-calls", p.NoGroupCalls)
	policy.NoChatCalls, badChat = parseUsers("no-chat-calls", p.NoChatCalls)
	return policy, cmp.Or(badGroup, badChat)
}

func parseUsers(flag string, names []string) (users []ident.User, err error) {
	users = make([]ident.User, len(names))
	for i, name := range names {
		if users[i], err = ident.ParseUser(name); err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
	}
	return users, nil
}

// Check reports a setting that cannot work, without opening anything.
func (p *Participating) Check() error {
	_, badTokens := p.Verifier()
	_, badPolicy := p.policy()
	return cmp.Or(badTokens, badPolicy)
}

// OpenAccess opens the sockets that clients reach.
func (h *Host) OpenAccess(ctx context.Context, p Participating, l *link.Link) (access participating.Access, err error) {
	listen, err := resolve(ctx, "sip", p.SIP)
	if err != nil {
		return access, err
	}
	security, err := h.accessSecurity(ctx, p)
	if err != nil {
		return access, err
	}
	if access.Sockets, err = transport.Listen(transport.Config{Listen: listen, MaxMessage: transport.AccessLimit, TLS: security}); errors.Is(err, transport.ErrTLSListener) {
		return access, fmt.Errorf("--sips: %w", err)
	} else if err != nil {
		return access, fmt.Errorf("--sip: %w", err)
	}
	h.OnClose(access.Sockets.Close)
	if access.Advertise, err = advertised(ctx, "sip-advertise", p.SIPAdvertise, access.Sockets.Addr()); err != nil {
		return access, err
	}
	if access.AdvertiseTLS, err = p.advertisedTLS(ctx, access.Sockets.TLSAddr()); err != nil {
		return access, err
	}
	public := access.Advertise
	if secure := security.Listen; secure.IsValid() && listen.Addr().IsLoopback() && !secure.Addr().IsLoopback() { // clients have TLS alone
		listen, public = secure, access.AdvertiseTLS
	}
	if public, err = advertised(ctx, "media-advertise", p.MediaAdvertise, public); err != nil {
		return access, err
	}
	log, _ := h.scope("participating")
	if access.Media, err = media.OpenPool(media.Config{Listen: listen.Addr(), Advertise: public.Addr(), Ports: p.MediaPorts, Log: log, Metrics: l.MediaMetrics}); err != nil {
		return access, fmt.Errorf("--media-ports: %w", err)
	}
	h.OnClose(access.Media.Close)
	log.Info("listening", "listener", "sip", "address", access.Sockets.Addr().String())
	if p.SIPS != "" {
		log.Info("listening", "listener", "sips", "address", access.Sockets.TLSAddr().String())
	}
	return access, nil
}

// StartParticipating starts the participating function.
func (h *Host) StartParticipating(ctx context.Context, p Participating, l *link.Link, access participating.Access) (err error) {
	config := participating.Config{
		Identities: h.Identities, Access: access, Link: l, Controlling: p.Controlling,
		Store: h.Store, Bus: h.Bus, Documents: h.Documents,
	}
	config.Log, config.Metrics = h.scope("participating")
	if config.Verifier, err = p.Verifier(); err != nil {
		return err
	}
	if config.Policy, err = p.policy(); err != nil {
		return err
	}
	if config.Access.Core, err = p.core(ctx, access.Sockets.Addr().Addr(), config.Metrics); err != nil {
		return err
	}
	if config.Keys, err = h.keep(ctx, "participating", p.KMS); err != nil {
		return err
	}
	service, err := participating.Start(ctx, config)
	if err != nil {
		return err
	}
	h.Check(service.Ready)
	h.onStop(service.Stop)
	return nil
}

// core returns nil without --ims-core. Names are looked up once, since the addresses are what is trusted.
func (p *Participating) core(ctx context.Context, local netip.Addr, metrics prometheus.Registerer) (*stack.Core, error) {
	if len(p.Core) == 0 {
		if len(p.CoreSources.GetSlice()) > 0 {
			return nil, errors.New("--ims-core-sources needs --ims-core")
		}
		return nil, nil
	}
	var hops []transport.Flow
	for _, entry := range p.Core {
		hostPort, parameter, _ := strings.Cut(strings.ToLower(strings.TrimSpace(entry)), ";")
		protocol, known := map[string]transport.Protocol{"": transport.UDP, "transport=udp": transport.UDP, "transport=tcp": transport.TCP, "transport=tls": transport.TLS}[parameter]
		if !known {
			return nil, fmt.Errorf("--ims-core: %q may only be followed by ;transport=udp, ;transport=tcp or ;transport=tls", hostPort)
		}
		hostPort, secure := strings.CutPrefix(strings.TrimPrefix(hostPort, "sip:"), "sips:")
		remote, err := transport.Resolve(ctx, hostPort, local)
		if err != nil {
			return nil, fmt.Errorf("--ims-core: %w", err)
		}
		hop := transport.Flow{Protocol: protocol, Remote: remote}
		if secure || protocol == transport.TLS {
			hop.Protocol = transport.TLS
			hop.Name, _, _ = net.SplitHostPort(hostPort) // it has been resolved
		}
		hops = append(hops, hop)
	}
	return stack.NewCore(hops, p.CoreSources.Contains, metrics), nil
}
