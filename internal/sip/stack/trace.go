package stack

import (
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func (e *Endpoint) sighting(flow transport.Flow, m *sipmsg.Message) tap.SIP {
	s := tap.SIP{Message: m, Flow: flow, Local: e.config.Advertise, Identify: e.config.Identify}
	if flow.Protocol == transport.TLS && e.config.AdvertiseTLS.IsValid() {
		s.Local = e.config.AdvertiseTLS
	}
	return s
}

func (e *Endpoint) traceReceived(flow transport.Flow, m *sipmsg.Message, fault *sipmsg.ParseError) {
	if observer := e.config.Tap.Observer(); observer != nil {
		s := e.sighting(flow, m)
		s.Fault = fault
		observer.SIP(s)
	}
}

// traceSent comes before the sending, so that the receiver's sighting is the later one.
func (e *Endpoint) traceSent(flow transport.Flow, m *sipmsg.Message, key xmlprotect.Key) {
	if observer := e.config.Tap.Observer(); observer != nil {
		s := e.sighting(flow, m)
		s.Sent, s.Key = true, key
		observer.SIP(s)
	}
}

func (e *Endpoint) traceResent(flow transport.Flow, data []byte) {
	if e.config.Tap.On() {
		m, _ := sipmsg.Parse(data) // we wrote it
		e.traceSent(flow, m, xmlprotect.Key{})
	}
}
