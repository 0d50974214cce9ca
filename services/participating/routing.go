package participating

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/link"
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

var errNoControlling = errors.New("no controlling replica is running")

// controllingFor returns the way to the controlling replica that a group or user falls to, other than the one at failed if there is another.
func (s *Service) controllingFor(ctx context.Context, subject string, failed netip.AddrPort) (transport.Flow, error) {
	if s.config.Controlling != "" {
		return s.config.Link.Resolve(ctx, s.config.Controlling)
	}
	live := s.roster.Live(roster.Controlling)
	if m, ok := roster.Pick(slices.DeleteFunc(live, func(m roster.Member) bool { return m.SIP == failed }), subject); ok {
		return link.FlowTo(m), nil
	}
	err := s.roster.Sync(ctx) // one may only just have started
	if m, ok := roster.Pick(s.roster.Live(roster.Controlling), subject); ok {
		return link.FlowTo(m), nil
	}
	return transport.Flow{}, errors.Join(errNoControlling, err)
}

// findControlling takes a group to be ours if it is in our domain or has a document here.
func (s *Service) findControlling(ctx context.Context, group ident.Group, clause refusal.Clause) (transport.Flow, error) {
	if group.Domain() != s.config.Identities.Domain {
		if _, err := s.config.Documents.Group(ctx, group); errors.Is(err, documents.ErrNotFound) {
			return transport.Flow{}, refusal.Warn(sipmsg.NotFound, refusal.NoControllingFunction, clause, "the group is in another domain and has no document here")
		}
	}
	return s.firstControlling(ctx, string(group), clause)
}

// controllingForUser returns the way to the controlling function of a user's private calls and requests.
func (s *Service) controllingForUser(ctx context.Context, d *device, clause refusal.Clause) (transport.Flow, error) {
	return s.firstControlling(ctx, string(d.user.id), clause)
}

func (s *Service) firstControlling(ctx context.Context, subject string, clause refusal.Clause) (transport.Flow, error) {
	flow, err := s.controllingFor(ctx, subject, netip.AddrPort{})
	if err != nil {
		return flow, refusal.Later(clause, "the controlling function cannot be reached", err)
	}
	return flow, nil
}

// search takes a caller's INVITE to the controlling function that has the group's call.
type search struct {
	relay      *relay
	target     string
	invitation session.Invitation
	events     session.Events
	ended      func(session.End)
	until      time.Time
	redirects  int
}

func (r *relay) search(target string, flow transport.Flow, invitation session.Invitation, events session.Events) {
	s := &search{relay: r, target: target, invitation: invitation, events: events, ended: events.Ended, until: time.Now().Add(searchTime)}
	s.events.Ended = func(end session.End) {
		if end.Cause != session.Refused || !s.goOn(end) {
			s.ended(end)
		}
	}
	s.invite(s.target, flow)
}

func (s *search) invite(target string, flow transport.Flow) {
	r := s.relay
	dialog := stack.NewDialog(r.device.binding.Load().GetPublicIdentity(), r.service.config.Identities.Controlling, target, r.networkContact(), flow)
	r.network = session.Invite(r.service.config.Link.SIP, &r.queue, dialog, s.invitation, s.events)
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
		flow, err := r.service.config.Link.Resolve(ctx, uri.HostPort())
		if s.redirects++; err == nil {
			s.invite(target, flow)
		}
		return err == nil
	case res.Status == sipmsg.ServiceUnavailable && time.Now().Before(s.until) && r.service.config.Controlling == "":
		flow, err := r.service.controllingFor(ctx, r.subject(), r.network.Dialog.Flow.Remote)
		if s.redirects = 0; err == nil {
			r.timer.Set(&r.queue, searchDelay, func() { s.invite(s.target, flow) })
		}
		return err == nil
	}
	return false
}
