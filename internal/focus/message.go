package focus

import (
	"net/url"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Address is the way to one client of a member.
type Address struct {
	User   ident.User
	Client ident.Client
	// Target is the public service identity of its participating function, and Flow leads there.
	Target string
	Flow   transport.Flow
	// Partner is the domain of the other system that it is in, if it is.
	Partner string
}

// dialog's Request-URI tells our participating function which of the user's clients is meant.
func (a Address) dialog(psi, contact string) *stack.Dialog {
	target := a.Target
	if a.Client != "" {
		target += ";" + sipmsg.ClientParameter + "=" + url.QueryEscape(string(a.Client))
	}
	return stack.NewDialog(psi, a.Target, target, contact, a.Flow)
}

// ServiceHeaders returns the header fields of any request from the public service identity.
func ServiceHeaders(psi string) *sipmsg.Message {
	return new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PAssertedService, sipmsg.ICSI).Add(sipmsg.PAssertedIdentity, "<"+psi+">")
}

// Tell sends a member a MESSAGE about a group, from the public service identity (6.3.3.1.11).
func Tell(endpoint *stack.Endpoint, psi string, to Address, group ident.Group, info mcinfo.Info, parts body.Parts) {
	info.RequestURI, info.CallingGroup = string(to.User), group
	message := content.Attach(ServiceHeaders(psi), append(body.Parts{content.Info(info)}, parts...)...)
	message.Method = sipmsg.MESSAGE
	Send(endpoint, psi, to, message)
}

// Pass sends a user a MESSAGE in place of one from another user, who gets the response.
func Pass(endpoint *stack.Endpoint, tx *stack.ServerTx, psi string, to Address, info mcinfo.Info) {
	req := sipmsg.NewRequest(sipmsg.MESSAGE, to.dialog(psi, "").RemoteTarget)
	req.Headers = ServiceHeaders(psi).Headers
	endpoint.Proxy(tx, content.Attach(req, content.Info(info)), to.Flow, func(res *sipmsg.Message) *sipmsg.Message {
		if stack.Unanswered(res) {
			return refusal.Later("RFC 3261 21.5.1", "the user's participating function cannot be reached", nil).Response(endpoint.Agent())
		}
		return sipmsg.NewResponse(res.Status).Copy(res, sipmsg.Warning, sipmsg.RetryAfter)
	})
}

// Send sends a member a request outside a dialog, with the header fields and body of content.
func Send(endpoint *stack.Endpoint, psi string, to Address, content *sipmsg.Message) {
	req := to.dialog(psi, "").Request(content.Method)
	req.Headers, req.Body = append(req.Headers, content.Headers...), content.Body
	endpoint.Send(req, to.Flow, nil)
}
