package participating

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/state/regroups"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	maxRedirects = 4
	// searchTime covers the death of a call's owner, and its adoption.
	searchTime  = 3 * time.Second
	searchDelay = 200 * time.Millisecond
)

// route is the way to a controlling function, ours or a partner's.
type route struct {
	psi     string
	flow    transport.Flow
	partner *partners.Partner
}

func (s *Service) controllingPSI(partner *partners.Partner) string {
	if partner != nil {
		return partner.Identities.Controlling
	}
	return s.config.Identities.Controlling
}

// controllingFlow leads to the partner, or else to the replica that a group or user falls to, other than the one at failed if there is another.
func (s *Service) controllingFlow(ctx context.Context, partner *partners.Partner, subject string, failed netip.AddrPort) (transport.Flow, error) {
	switch {
	case partner != nil:
		return s.config.Link.Resolve(ctx, partner, partner.Controlling)
	case s.config.Controlling != "":
		return s.config.Link.Resolve(ctx, nil, s.config.Controlling)
	}
	return s.config.Link.Pick(ctx, roster.Controlling, subject, failed)
}

func (s *Service) routeTo(ctx context.Context, partner *partners.Partner, subject string, clause refusal.Clause) (route, error) {
	flow, err := s.controllingFlow(ctx, partner, subject, netip.AddrPort{})
	if err != nil {
		return route{}, refusal.Later(clause, "the controlling function cannot be reached", err)
	}
	return route{s.controllingPSI(partner), flow, partner}, nil
}

// findControlling takes a group that is no partner's to be ours if it is in our domain, or has a document or a regroup's record here.
func (s *Service) findControlling(ctx context.Context, group ident.Group, clause refusal.Clause) (route, error) {
	partner := s.partners.OfGroup(group)
	if partner == nil && group.Domain() != s.config.Identities.Domain {
		if _, err := s.config.Documents.Group(ctx, group); errors.Is(err, documents.ErrNotFound) {
			if record, err := (regroups.Records{Store: s.config.Store}).Get(ctx, group); err == nil && record.GetState() == regroups.Absent {
				return route{}, refusal.Warn(sipmsg.NotFound, refusal.NoControllingFunction, clause, "the group is in another domain, is no partner's, and has no document here")
			}
		}
	}
	return s.routeTo(ctx, partner, string(group), clause)
}

// controllingForUser returns the way to the controlling function of a user's private calls and requests.
func (s *Service) controllingForUser(ctx context.Context, d *device, clause refusal.Clause) (route, error) {
	return s.routeTo(ctx, nil, string(d.user.id), clause)
}

// search takes a caller's INVITE to the controlling function that has the group's call.
type search struct {
	relay      *relay
	target     string
	route      route
	invitation session.Invitation
	events     session.Events
	ended      func(session.End)
	until      time.Time
	redirects  int
}

func (r *relay) search(target string, to route, invitation session.Invitation, events session.Events) {
	s := &search{relay: r, target: target, route: to, invitation: invitation, events: events, ended: events.Ended, until: time.Now().Add(searchTime)}
	s.events.Ended = func(end session.End) {
		if end.Cause != session.Refused || !s.goOn(end) {
			s.ended(end)
		}
	}
	s.invite(s.target, to.flow)
}

func (s *search) invite(target string, flow transport.Flow) {
	r := s.relay
	dialog := stack.NewDialog(r.device.binding.Load().GetPublicIdentity(), s.route.psi, target, r.service.networkContact(), flow)
	r.network = session.Invite(r.service.config.Link.SIP, &r.queue, dialog, s.invitation, s.events)
	r.trace()
}

// goOn reports whether a refusal leads to another attempt.
func (s *search) goOn(end session.End) bool {
	r, res := s.relay, end.Message
	ctx, cancel := context.WithTimeout(r.service.life, work.Timeout)
	defer cancel()
	switch {
	case res.Status == sipmsg.MovedTemporarily && s.redirects < maxRedirects: // 6.3.2.1.10
		target := res.Address(sipmsg.Contact).URI
		uri, _ := sipmsg.ParseURI(target)
		flow, err := r.service.config.Link.Resolve(ctx, s.route.partner, uri.HostPort())
		followed := err == nil && r.service.config.Link.PartnerOf(flow) == s.route.partner // no system can send a caller to another
		if s.redirects++; followed {
			s.invite(target, flow)
		}
		return followed
	case res.Status == sipmsg.ServiceUnavailable && time.Now().Before(s.until) && r.service.config.Controlling == "":
		flow, err := r.service.controllingFlow(ctx, s.route.partner, r.subject(), r.network.Dialog.Flow.Remote)
		if s.redirects = 0; err == nil {
			r.timer.Set(&r.queue, searchDelay, func() { s.invite(s.target, flow) })
		}
		return err == nil
	}
	return false
}
