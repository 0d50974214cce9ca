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
			m.Headers[i].Value = e.overTLS(h.Value)
		}
	}
}

// overTLS returns a Contact with our listener for TLS, if it is ours. One for the IMS core is written without a transport.
func (e *Endpoint) overTLS(contact string) string {
	before, after, ours := strings.Cut(contact, "@"+e.agent)
	after, tcp := strings.CutPrefix(after, ";transport=tcp")
	bare := (after == "" || after[0] == '>' || after[0] == ';') && !strings.Contains(after, ";transport=")
	if ours && (tcp || bare && e.config.AdvertiseTLS.IsValid()) {
		return before + "@" + e.address(transport.TLS) + ";transport=tls" + after
	}
	return contact
}
