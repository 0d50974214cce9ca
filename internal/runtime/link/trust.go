package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// security returns how the SIP listener uses TLS. A flow's Name is a partner's domain, or "" within this system.
func (l *Link) security() transport.Security {
	own, abroad := l.config.Mutual, l.Partners.Certificate()
	if own == nil && abroad == nil {
		return transport.Security{}
	}
	admit := func(chain []*x509.Certificate) error {
		_, err := l.identify(chain)
		return err
	}
	server := cmp.Or(abroad, own).Server(admit)
	if own != nil && abroad != nil {
		inside := own.Server(admit)
		server.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if hello.ServerName == own.Name() {
				return inside, nil
			}
			return nil, nil // the listener's own
		}
	}
	return transport.Security{
		Server: server, Client: l.clientConfig,
		Identify: func(state tls.ConnectionState) (string, error) { return l.identify(state.PeerCertificates) },
		Failed: func(flow transport.Flow, err error) {
			source := cmp.Or(own, abroad)
			if p := l.PartnerOf(flow); p != nil && p.TLS != nil {
				source = p.TLS
			}
			source.Failed(flow.Remote.String(), err)
		},
	}
}

func (l *Link) identify(chain []*x509.Certificate) (string, error) {
	var causes []error
	if own := l.config.Mutual; own != nil {
		err := own.Verify(chain, own.Name())
		if err == nil {
			return "", nil
		}
		causes = append(causes, fmt.Errorf("not a service of this system: %w", err))
	}
	for p := range l.Partners.Secured() {
		err := p.TLS.Verify(chain, p.Name)
		if err == nil {
			return p.Domain(), nil
		}
		causes = append(causes, fmt.Errorf("not %s: %w", p.Domain(), err))
	}
	return "", errors.Join(causes...)
}

func (l *Link) clientConfig(flow transport.Flow) (*tls.Config, error) {
	if p := l.PartnerOf(flow); p != nil && p.TLS != nil {
		return p.TLS.Client(p.Name), nil
	} else if own := l.config.Mutual; own != nil && flow.Name == "" {
		return own.Client(own.Name()), nil
	}
	return nil, errors.New("TLS is not set up for this peer")
}

// PartnerOf returns the partner system at the other end of a flow, or nil.
func (l *Link) PartnerOf(flow transport.Flow) *partners.Partner {
	if flow.Protocol == transport.TLS {
		return l.Partners.Named(flow.Name)
	}
	return l.Partners.At(flow.Remote.Addr())
}

// PartnerAt returns the partner system that a request has come from, or nil if it is from this system.
func (l *Link) PartnerAt(tx *stack.ServerTx) *partners.Partner { return l.PartnerOf(tx.Origin()) }

// isOwn reports whether a flow leads to a service of this system.
func (l *Link) isOwn(flow transport.Flow) bool {
	if l.config.Mutual != nil {
		return flow.Protocol == transport.TLS && flow.Name == ""
	}
	return flow.Protocol != transport.TLS && l.config.Peers.Contains(flow.Remote.Addr())
}

func (l *Link) admits(flow transport.Flow) bool {
	if p := l.PartnerOf(flow); p != nil {
		return p.MayBeAt(flow.Remote.Addr())
	}
	return l.isOwn(flow)
}

func (l *Link) admit(flow transport.Flow, _ *sipmsg.Message) *refusal.Error {
	if l.admits(flow) {
		return nil
	}
	cause := " is not a configured peer"
	if flow.Protocol != transport.TLS && l.config.Mutual != nil {
		cause = " must use mutual TLS"
	}
	return refusal.New(sipmsg.Forbidden, "RFC 3325 2", flow.Remote.Addr().String()+cause)
}

// Resolve returns the flow to the function at host:port: a partner's, or with nil one of this system.
func (l *Link) Resolve(ctx context.Context, partner *partners.Partner, hostPort string) (flow transport.Flow, err error) {
	flow.Protocol = transport.TCP
	if partner != nil && partner.TLS != nil || partner == nil && l.config.Mutual != nil {
		flow.Protocol, flow.Name = transport.TLS, partner.Domain()
	}
	if flow.Remote, err = transport.Resolve(ctx, hostPort, l.config.Listen.Addr()); err == nil && !l.admits(flow) {
		err = fmt.Errorf("%s is not among the configured peers", flow.Remote.Addr())
	}
	return flow, err
}
