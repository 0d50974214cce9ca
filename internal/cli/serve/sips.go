package serve

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/sip/transport"
)

// accessSecurity returns how clients and the IMS core are met over TLS. The Name of a flow to the core is its host.
func (h *Host) accessSecurity(ctx context.Context, p Participating) (security transport.Security, err error) {
	core, err := certs.Open(certs.Files{CA: p.CoreCA})
	if err != nil {
		return security, fmt.Errorf("--ims-core-ca: %w", err)
	}
	if len(p.Core) > 0 {
		h.monitor.Watch("ims-core", core)
	}
	security.Client = func(flow transport.Flow) (*tls.Config, error) {
		config := core.Client(flow.Name)
		if h.public != nil { // for a core that asks
			config.GetClientCertificate = h.public.ClientCertificate
		}
		return config, nil
	}
	security.Failed = func(flow transport.Flow, err error) {
		if flow.Name != "" {
			core.Failed(flow.Remote.String(), err)
		} else {
			h.public.Failed(flow.Remote.String(), err)
		}
	}
	if p.SIPS == "" {
		return security, nil
	} else if h.public == nil {
		return security, errors.New("--sips needs --tls-cert and --tls-key")
	}
	security.Server = h.public.Server(nil)
	security.Listen, err = resolve(ctx, "sips", p.SIPS)
	return security, err
}

// advertisedTLS returns what clients are told for the listener of --sips, if there is one.
func (p *Participating) advertisedTLS(ctx context.Context, listen netip.AddrPort) (netip.AddrPort, error) {
	if !listen.IsValid() {
		return listen, nil
	}
	host, _, err := net.SplitHostPort(p.SIPAdvertise)
	if err != nil {
		host = p.SIPAdvertise
	}
	return advertised(ctx, "sips-advertise", cmp.Or(p.SIPSAdvertise, host), listen)
}
