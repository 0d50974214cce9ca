package stack

import (
	"strings"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// address returns where this endpoint is reached over the protocol.
func (e *Endpoint) address(protocol transport.Protocol) string {
	if protocol == transport.TLS && e.config.AdvertiseTLS.IsValid() {
		return e.config.AdvertiseTLS.String()
	}
	return e.agent
}

// secureContact makes our Contact say TLS to a peer that uses it. A focus has one Contact for all its legs, of which only some may.
func (e *Endpoint) secureContact(m *sipmsg.Message, protocol transport.Protocol) {
	if protocol != transport.TLS {
		return
	}
	for i, h := range m.Headers {
		if h.Name == sipmsg.Contact {
			m.Headers[i].Value = strings.Replace(h.Value, "@"+e.agent+";transport=tcp", "@"+e.address(protocol)+";transport=tls", 1)
		}
	}
}
