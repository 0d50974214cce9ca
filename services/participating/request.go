package participating

import (
	"log/slog"
	"strings"

	"github.com/mcptt/mcptt/internal/runtime/partners"

	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// request is a request outside a dialog, with what is known of it so far.
type request struct {
	tx *stack.ServerTx
	// sender is the client bound to the flow that the request came on, or nil.
	sender *device
	// partner is the other system that a function's request has come from, or nil.
	partner *partners.Partner
	parts   body.Parts
	info    mcinfo.Info
	// key is what a service authorisation is protected with, and offered the CSK if that came with it.
	key     xmlprotect.Key
	offered *mikeysakke.Unverified
	// user and group are for the log.
	user  ident.User
	group ident.Group
}

func (r *request) read() (err error) {
	r.parts, r.info, err = content.Read(r.tx.Request)
	return err
}

func (r *request) refuse(err error) {
	if r.user == "" && r.sender != nil {
		r.user = r.sender.user.id
	}
	r.tx.Refuse(err, slog.String("user", string(r.user)), slog.String("group", string(r.group)))
}

// identify refuses a request from a flow to which no user is bound.
func (r *request) identify(clause refusal.Clause) error {
	if r.sender == nil && r.throughCore() {
		return refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, clause, "nobody has signed on under the identity in P-Asserted-Identity")
	} else if r.sender == nil {
		return unknownUser(clause)
	}
	return nil
}

func unknownUser(clause refusal.Clause) error {
	return refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, clause, "nobody has signed on over this flow")
}

// publicIdentity returns a URI in the form in which public user identities are compared.
func publicIdentity(uri string) string {
	if scheme, number, _ := strings.Cut(uri, ":"); strings.EqualFold(scheme, "tel") { // RFC 3966 4: without visual separators
		number, context, local := strings.Cut(number, ";")
		if uri = "tel:" + strings.NewReplacer("-", "", ".", "", "(", "", ")", "").Replace(number); local && !strings.HasPrefix(number, "+") {
			uri += ";" + strings.ToLower(context)
		}
	} else if strings.EqualFold(scheme, "sips") { // RFC 5630 3.3: it names the same resource
		uri = "sip:" + number
	}
	user, host, _ := strings.Cut(uri, "@")
	if host, _, _ = strings.Cut(host, ";"); host != "" {
		uri = user + "@" + host
	}
	if id, err := ident.ParseUser(uri); err == nil {
		return string(id)
	}
	return uri
}

// claimedIdentity returns the public user identity that a request claims. It only tells apart the clients on one flow.
func claimedIdentity(req *sipmsg.Message) string {
	if req.Method == sipmsg.REGISTER {
		return publicIdentity(req.Address(sipmsg.To).URI)
	}
	if preferred := req.Address(sipmsg.PPreferredIdentity).URI; preferred != "" {
		return publicIdentity(preferred)
	}
	return publicIdentity(req.Address(sipmsg.From).URI)
}
