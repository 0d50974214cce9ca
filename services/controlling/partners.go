package controlling

import (
	"context"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const affiliationClause = "9.2.2.3.3"

// maxForeignClients bounds the record of a partner's user.
const maxForeignClients = 16

// partnerProfile stands for the profile of a partner's user who has none here. Its own system has
// checked what it may raise, and the group's document has the last word. It may cancel only its own alert.
func partnerProfile(r *request) *mcpttv1.UserProfile {
	return &mcpttv1.UserProfile{Enabled: true, Permissions: &mcpttv1.UserPermissions{
		EmergencyGroupCall: true, ImminentPerilCall: true, ActivateEmergencyAlert: true, EmergencyPrivateCall: true,
		CancelEmergencyAlert: r.info.OriginatedBy == "" || r.info.OriginatedBy == r.user,
	}}
}

// publish serves a participating function that has its own store, when one of its users affiliates to a group of ours (9.2.2.3.3).
func (s *Service) publish(ctx context.Context, r *request) error {
	req := r.tx.Request
	if event, _ := sipmsg.CutParams(req.Get(sipmsg.Event)); !strings.EqualFold(event, sipmsg.PresenceEvent) {
		return refusal.New(sipmsg.BadEvent, "RFC 3903 6", "only the presence event package is published here").With(sipmsg.AllowEvents, sipmsg.PresenceEvent)
	}
	parts, err := s.parse(r)
	if err != nil {
		return err
	}
	seconds, err := req.Seconds(sipmsg.Expires, sipmsg.MaxSeconds)
	var wanted presence.Membership
	if err == nil && seconds > 0 {
		wanted, err = presence.ParseMembership(parts.Find(body.PIDF))
	}
	switch {
	case err != nil:
		return refusal.Malformed(err)
	case !s.keepsAffiliations(r):
		return refusal.New(sipmsg.Forbidden, affiliationClause, "this system's own users affiliate at its participating function")
	case seconds != 0 && seconds < sipmsg.MaxSeconds:
		return refusal.New(sipmsg.IntervalTooBrief, affiliationClause, "Expires must be 4294967295 or 0").With(sipmsg.MinExpires, sipmsg.FormatSeconds(sipmsg.MaxSeconds))
	case len(wanted.Clients) > 0:
		r.group, r.groupErr = s.config.Documents.Group(ctx, r.groupID)
		if err := r.pass([]step{{affiliationClause, hasGroupDocument}, {affiliationClause, groupIsEnabled}, {affiliationClause, isMember}}); err != nil {
			return err
		}
	}
	if err := s.affiliateForeign(ctx, r, wanted.Clients, true); err != nil {
		return err
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.SIPETag, stack.NewToken()).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)))
	return nil
}

// keepsAffiliations reports whether the requesting user's participating function is one that does not write our store.
func (s *Service) keepsAffiliations(r *request) bool {
	return r.partner != nil || s.config.Participating != ""
}

// affiliateForeign affiliates these clients of the request's user to its group and, if only is set, no others.
func (s *Service) affiliateForeign(ctx context.Context, r *request, clients []ident.Client, only bool) error {
	_, written, err := s.users.Update(ctx, r.user, func(record *statepb.User) error {
		users.AffiliateForeign(record, r.groupID, clients[:min(len(clients), maxForeignClients)], only, time.Now())
		record.Clients = record.Clients[max(0, len(record.Clients)-maxForeignClients):]
		return nil
	})
	if err != nil {
		return focus.StoreDown(err)
	}
	if written {
		s.config.Bus.Publish(bus.UserChanged, s.roster.Self().Name+" "+string(r.user))
	}
	return nil
}
