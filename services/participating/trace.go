package participating

import (
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func (r *relay) trace() {
	if r.service.config.Link.Tap.On() {
		r.label()
	}
}

// label tells the traces whose the relay's dialogs and streams are.
func (r *relay) label() {
	t, about := r.service.config.Link.Tap, tap.About{User: r.device.user.id, Group: r.group, Merged: r.temporary}
	if r.network != nil {
		dialog := r.network.Dialog
		focus, _ := sipmsg.ParseURI(dialog.RemoteTarget)
		about.Call, _ = focus.Params.Get("gr") // 4.5
		r.plain.Trace(t.Label(dialog.CallID, dialog.RemoteTarget, about))
	}
	if r.access != nil {
		r.client.Trace(t.Label(r.access.Dialog.CallID, "", about))
	}
}

// whose is a tap.Identify.
func (s *Service) whose(flow transport.Flow, m *sipmsg.Message, sent bool) (user ident.User, core bool) {
	if core = s.config.Access.Core.Sent(flow); core {
		flow = stack.ThroughCore
	}
	var d *device
	switch {
	case m == nil || !m.IsRequest():
	case sent:
		d = s.registry.bound(flow, publicIdentity(m.Address(sipmsg.To).URI))
	default:
		d = s.registry.sender(flow, m)
	}
	if d == nil && !core && (m == nil || m.Method != sipmsg.REGISTER) {
		d = s.registry.alone(flow)
	}
	if d == nil {
		return "", core
	}
	return d.user.id, core
}

// alone returns the client that has a flow to itself, or nil.
func (g *registry) alone(flow transport.Flow) *device {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if devices := g.byFlow[flow]; devices.size() == 1 {
		return devices.all()[0]
	}
	return nil
}
