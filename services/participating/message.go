package participating

import (
	"context"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/location"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const alertClause = "12.1.2.1"

// message serves a client's emergency alert or cancellation (12.1.2.1), its location report (13.2.4), or its request to another user.
func (s *Service) message(ctx context.Context, r *request) (err error) {
	if err := r.identify(alertClause); err != nil {
		return err
	}
	if err := r.read(); err != nil {
		return err
	}
	if data := r.parts.Find(body.Regroup); len(data) > 0 {
		return s.regroup(ctx, r, data)
	}
	if r.info.Asked() != "" {
		return s.ask(ctx, r)
	}
	if !r.info.Indicates() {
		return s.keepLocation(ctx, r)
	}
	if r.group, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup); err != nil {
		return err
	}
	to, err := s.findControlling(ctx, r.group, alertClause)
	if err == nil {
		err = s.mayRaiseAbroad(ctx, r.sender, r.group, mcinfo.Info{Alert: r.info.Alert}, alertClause)
	}
	if err != nil {
		return err
	}
	m, settle := s.membership(ctx, r.sender, r.group), func(bool) {}
	if r.info.Alert == mcinfo.True && m.rights.Alert {
		if settle, err = s.affiliateImplicitly(ctx, m, s.config.Policy.PriorityExceptions, alertClause); err != nil {
			return err
		}
	}
	parts := content.Kept(r.parts, body.Location)
	if stored := r.sender.binding.Load().GetLocation(); parts == nil && len(stored) > 0 && r.info.Alert == mcinfo.True {
		parts = body.Parts{{Type: body.Location, Data: stored}}
	}
	req := s.onBehalfOf(ctx, r, sipmsg.MESSAGE, to.psi, parts).Copy(r.tx.Request, sipmsg.AcceptContact, sipmsg.RejectContact)
	s.toControlling(r, req, to, func(res *sipmsg.Message) *sipmsg.Message {
		settle(res.Status.Success())
		return s.responseForClient(res)
	})
	return nil
}

// onBehalfOf returns a request that passes a client's on, with its identity asserted.
func (s *Service) onBehalfOf(ctx context.Context, r *request, method sipmsg.Method, target string, parts body.Parts) *sipmsg.Message {
	req := sipmsg.NewRequest(method, target).Add(sipmsg.PAssertedService, sipmsg.ICSI).
		Add(sipmsg.PAssertedIdentity, "<"+r.sender.binding.Load().GetPublicIdentity()+">")
	return content.Attach(req, append(body.Parts{content.Info(s.asserted(ctx, r.sender, r.group, r.info))}, parts...)...)
}

// asserted returns a client's mcptt-info with what only this function may say put right (10.1.1.3.1.1 steps 12 and 13a).
func (s *Service) asserted(ctx context.Context, d *device, group ident.Group, info mcinfo.Info) mcinfo.Info {
	info = withoutToken(info)
	info.RequestURI, info.CallingUser, info.ClientID, info.CallingGroup = string(group), d.user.id, d.id, ""
	if info.FunctionalAlias != "" {
		info.FunctionalAlias = s.activeAlias(ctx, d, info.FunctionalAlias)
	}
	return info
}

// toControlling passes a request on, and to another replica if the first is gone or stopping.
func (s *Service) toControlling(r *request, req *sipmsg.Message, to route, respond func(*sipmsg.Message) *sipmsg.Message) {
	until := time.Now().Add(searchTime)
	var try func(flow transport.Flow)
	try = func(flow transport.Flow) {
		s.config.Link.SIP.Proxy(r.tx, req.Clone(), flow, func(res *sipmsg.Message) *sipmsg.Message {
			if res.Status != sipmsg.ServiceUnavailable || time.Now().After(until) || s.config.Controlling != "" {
				return respond(res)
			}
			time.AfterFunc(searchDelay, func() {
				next, err := s.controllingFlow(s.life, to.partner, string(r.group), flow.Remote)
				if err != nil {
					next = flow
				}
				try(next)
			})
			return nil
		})
	}
	try(to.flow)
}

func (s *Service) responseForClient(res *sipmsg.Message) *sipmsg.Message {
	if stack.Unanswered(res) || res.Status == sipmsg.ServiceUnavailable {
		return refusal.Later("RFC 3261 21.5.1", "the controlling function cannot be reached", nil).Response(s.access.Agent())
	}
	return content.Attach(sipmsg.NewResponse(res.Status).Copy(res, sipmsg.Warning, sipmsg.RetryAfter), infoOf(res)...)
}

// maxLocation bounds a stored report, which is read with its user's record.
const maxLocation = 4 << 10

func (s *Service) keepLocation(ctx context.Context, r *request) error {
	data := r.parts.Find(body.Location)
	if len(data) == 0 {
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, "6.3.1.2", "lack of support for this kind of MESSAGE")
	}
	if len(data) > maxLocation {
		return refusal.New(sipmsg.RequestEntityTooLarge, "13.2.4", fmt.Sprintf("the location report is larger than the limit of %d bytes", maxLocation))
	}
	if _, err := location.Parse(data); err != nil {
		return refusal.Malformed(err)
	}
	return s.update(ctx, r.sender.user.id, change{
		edit: func(record *statepb.User, _ time.Time) error {
			c := users.Client(record, r.sender.id)
			if c == nil {
				return unknownUser("13.2.4")
			}
			c.Location = data
			return nil
		},
		stored: func(*statepb.User) { r.tx.Respond(sipmsg.NewResponse(sipmsg.OK)) },
	})
}

// deliver passes a controlling function's MESSAGE on to a client (12.1.2.2).
func (s *Service) deliver(r *request) (err error) {
	if err = r.read(); err != nil {
		return err
	}
	if data := r.parts.Find(body.Regroup); len(data) > 0 {
		s.messages.Go(func(ctx context.Context) error { return s.takeNotice(ctx, r, data) }, r.refuse)
		return nil
	}
	if r.user, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseUser); err != nil {
		return err
	}
	if r.group = r.info.CallingGroup; r.partner == nil { // on the link's reader, so that news stays in order
		return s.deliverTo(s.life, r, s.addressee(r))
	}
	s.urgentRequests.Go(func(ctx context.Context) error {
		return s.withAddressee(ctx, r, func(d *device) error { return s.deliverTo(ctx, r, d) })
	}, r.refuse)
	return nil
}

func (s *Service) deliverTo(ctx context.Context, r *request, d *device) error {
	if d == nil {
		return refusal.New(sipmsg.NotFound, "12.1.2.2", "the user is not signed on")
	}
	if err := s.checkPartner(ctx, r, d); err != nil {
		return err
	}
	req := sipmsg.NewRequest(sipmsg.MESSAGE, "").AddAcceptContact().Add(sipmsg.PAssertedService, sipmsg.ICSI).Copy(r.tx.Request, sipmsg.PAssertedIdentity)
	req.URI = targetOf(d.binding.Load())
	req.Add(sipmsg.To, "<"+d.binding.Load().GetPublicIdentity()+">")
	return s.toClient(r.tx, d, content.Attach(req, append(body.Parts{content.Info(withoutToken(r.info))}, content.Kept(r.parts, body.Location)...)...))
}

func (s *Service) toClient(tx *stack.ServerTx, d *device, req *sipmsg.Message) error {
	flow, reachable := s.registry.flowOf(d)
	if !reachable {
		return refusal.Later("RFC 5626 5.3", "the client's connection is closed", nil)
	}
	s.towards(d).Proxy(tx, req, flow, func(res *sipmsg.Message) *sipmsg.Message {
		return sipmsg.NewResponse(res.Status).Copy(res, sipmsg.Warning)
	})
	return nil
}
