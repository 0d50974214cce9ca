package client

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"

	"github.com/mcptt/mcptt/internal/sip/transport"
)

// security returns how the client uses TLS. A flow's Name is the host that its server was given by.
func (c *Client) security() transport.Security {
	return transport.Security{
		Client: func(flow transport.Flow) (*tls.Config, error) {
			config := c.config.TLS.Clone()
			config.ServerName = cmp.Or(config.ServerName, flow.Name)
			return config, nil
		},
		Failed: func(_ transport.Flow, err error) { c.handshake.Store(&err) },
	}
}

// flowTo returns the flow to a server. It runs on the queue.
func (c *Client) flowTo(server string, remote netip.AddrPort) transport.Flow {
	switch {
	case c.config.TLS != nil && server == c.flow.Remote.String(): // a renewal goes by address, and keeps the name
		return c.flow
	case c.config.TLS != nil:
		host, _, _ := net.SplitHostPort(server) // it has been resolved
		return transport.Flow{Protocol: transport.TLS, Remote: remote, Name: host}
	case c.config.TCP:
		return transport.Flow{Protocol: transport.TCP, Remote: remote}
	}
	return transport.Flow{Remote: remote}
}

// blame returns the failed handshake that lies behind an error, if there is one.
func (c *Client) blame(err error) error {
	if cause := c.handshake.Swap(nil); cause != nil {
		return fmt.Errorf("%w: TLS handshake: %w", ErrNoResponse, *cause)
	}
	return err
}
