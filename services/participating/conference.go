package participating

import (
	"cmp"
	"context"
	"net/url"
	"strconv"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// A subscription to conference state is one dialog from the client to the
// controlling function (10.1.3.3). What this function needs to pass its requests on
// is in the Contact that each end is given, so any replica can do it and none keeps state.

const conferenceClause = "10.1.3.3"

func isConference(req *sipmsg.Message) bool {
	event, _ := sipmsg.CutParams(req.Get(sipmsg.Event))
	return event == sipmsg.ConferenceEvent
}

// watch passes on a client's SUBSCRIBE, the first or a later one.
func (s *Service) watch(ctx context.Context, r *request) (err error) {
	if err := r.identify(conferenceClause); err != nil {
		return err
	}
	if err := r.read(); err != nil {
		return err
	}
	from := r.tx.Request
	identity, named := parseSessionIdentity(from.URI)
	if !named {
		if identity.group, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup); err != nil {
			return err
		}
	}
	r.group = identity.group
	to, err := s.findControlling(ctx, r.group, conferenceClause)
	if err != nil {
		return err
	}
	contact := s.config.Link.SIP.URI("watcher", transport.TCP)
	for _, param := range [...][2]string{{userParameter, string(r.sender.user.id)}, {sipmsg.ClientParameter, string(r.sender.id)}, {groupParameter, string(r.group)}} {
		contact += ";" + param[0] + "=" + url.QueryEscape(param[1])
	}
	var path string
	if r.throughCore() {
		path = pathOf(from)
	}
	req := s.onBehalfOf(ctx, r, sipmsg.SUBSCRIBE, cmp.Or(identity.focus, to.psi), nil).Copy(from, sipmsg.Event, sipmsg.Accept).Add(sipmsg.Contact, "<"+withPath(contact, path)+">")
	seconds, err := s.subscriptionTime(from)
	if err != nil {
		return err
	}
	s.toControlling(r, req.Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)), to, func(res *sipmsg.Message) *sipmsg.Message {
		relayed := s.responseForClient(res).Copy(res, sipmsg.Expires)
		if res.Status.Success() {
			relayed.Add(sipmsg.Contact, s.watchedContact(r.group, res, r.tx.Origin().Protocol, path))
		}
		return relayed
	})
	return nil
}

// watchedContact returns what a subscriber gets for the Contact in a controlling function's message.
func (s *Service) watchedContact(group ident.Group, from *sipmsg.Message, protocol transport.Protocol, path string) string {
	return sipmsg.FocusContact(withPath(s.sessionURI(sessionIdentity{group, from.Address(sipmsg.Contact).URI}, protocol), path))
}

// The parameters, besides the client's, of the Contact that a subscription has towards the controlling function.
const (
	userParameter  = "mcptt-user"
	groupParameter = "mcptt-group"
)

func uriParameter(req *sipmsg.Message, name string) (string, bool) {
	uri, _ := sipmsg.ParseURI(req.URI)
	escaped, found := uri.Params.Get(name)
	value, _ := url.QueryUnescape(escaped)
	return value, found
}

// notifyWatcher passes on a NOTIFY, and reports false if its client is not at this replica.
func (s *Service) notifyWatcher(tx *stack.ServerTx) bool {
	from := tx.Request
	user, _ := uriParameter(from, userParameter)
	client, _ := uriParameter(from, sipmsg.ClientParameter)
	group, _ := uriParameter(from, groupParameter)
	d := s.registry.device(ident.User(user), ident.Client(client))
	if d == nil {
		return false
	}
	r := &request{tx: tx, user: d.user.id, group: ident.Group(group)}
	if partner := s.config.Link.PartnerAt(tx); partner != s.partners.OfGroup(r.group) && partner != nil {
		r.refuse(stack.NoDialog())
		return true
	}
	if fence, err := strconv.ParseUint(from.Get(sipmsg.Fence), 10, 64); err == nil && fence < s.registry.fenceOf(d, r.group) {
		r.refuse(superseded())
		return true
	}
	err := r.read()
	if err == nil {
		binding, parts := d.binding.Load(), s.fitted(d, content.Kept(r.parts, body.ConferenceInfo))
		path, _ := uriParameter(from, pathParameter)
		req := sipmsg.NewRequest(sipmsg.NOTIFY, targetOf(binding)).Copy(from, sipmsg.Event, sipmsg.SubscriptionState).
			Add(sipmsg.Contact, s.watchedContact(r.group, from, binding.GetFlow().Value().Protocol, path))
		if path != "" {
			followPath(req, path)
		}
		err = s.toClient(tx, d, content.Attach(req, append(parts, infoOf(from)...)...))
	}
	if err != nil {
		r.refuse(err)
	}
	return true
}
