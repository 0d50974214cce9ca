package participating

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/participating/rules"
)

// binding is the client that a REGISTER or PUBLISH is about.
type binding struct {
	user   ident.User
	client ident.Client
	clause refusal.Clause
	// The rest is set if the request has a good token, and so may make the binding or move it.
	place    *statepb.Client
	profile  *mcpttv1.UserProfile
	implicit []ident.Group
	// devices is the most clients that the user may have, if there is a limit.
	devices *uint32
}

// sendersBinding is 7.3.4. The user that the request names must be the sender's:
// on a shared flow it may be one whose binding has ended.
func sendersBinding(r *request, clause refusal.Clause) (*binding, error) {
	if err := r.identify(clause); err != nil {
		return nil, err
	}
	if named, err := ident.ParseUser(r.info.RequestURI); err == nil && named != r.sender.user.id {
		return nil, refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, clause, "mcptt-request-uri is not the user who has signed on over this flow")
	}
	// Behind a core, a new client has its predecessor's identity, and its token may not have come yet.
	if r.throughCore() && r.info.ClientID != "" && r.info.ClientID != r.sender.id {
		return nil, refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, clause, "mcptt-client-id is not the client that has signed on under this identity")
	}
	return &binding{user: r.sender.user.id, client: r.sender.id, clause: clause}, nil
}

// bindingOf returns the binding that a request asks to have for so many seconds. Clients
// repeat their token when they log off, which must work even if that no longer holds.
func (s *Service) bindingOf(ctx context.Context, r *request, seconds uint32, clause refusal.Clause) (*binding, error) {
	if r.info.AccessToken == "" && r.offered != nil {
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, clause, "a CSK has come without an access token").Explained()
	} else if r.info.AccessToken == "" {
		return sendersBinding(r, clause)
	}
	b, err := s.authorise(ctx, r, clause)
	if err != nil && seconds == 0 && (r.throughCore() && r.sender != nil || !r.throughCore() && s.registry.bound(r.tx.Origin(), claimedIdentity(r.tx.Request)) != nil) {
		return sendersBinding(r, clause)
	}
	return b, err
}

// authorise is service authorisation (7.3.2, 7.3.3).
func (s *Service) authorise(ctx context.Context, r *request, clause refusal.Clause) (*binding, error) {
	b := &binding{clause: clause}
	var err error
	if b.user, err = s.config.Verifier.Verify(ctx, string(r.info.AccessToken)); errors.Is(err, token.ErrIssuerUnavailable) {
		return nil, refusal.Later(clause, "the identity server is unavailable", err)
	} else if err != nil {
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, clause, err.Error())
	}
	r.user = b.user
	switch b.profile, err = s.config.Documents.Profile(ctx, b.user); {
	case errors.Is(err, documents.ErrUnavailable):
		return nil, refusal.Later(clause, "the user profile is unavailable", err)
	case !b.profile.GetEnabled():
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, clause, "the user has no enabled profile")
	}
	var implicit []ident.Group
	for _, group := range b.profile.GetImplicitAffiliations() {
		implicit = append(implicit, ident.Group(group))
	}
	if b.implicit, err = s.eligible(ctx, b.user, implicit); err != nil {
		return nil, err
	}
	service, err := s.config.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return nil, refusal.Later(clause, "the service configuration is unavailable", err)
	}
	b.devices = cmp.Or(b.profile.MaxSimultaneousAuthorizations, service.MaxSimultaneousAuthorizations)
	if err := s.place(r, b); err != nil || !r.throughCore() {
		return b, err
	}
	return b, s.placeBehindCore(ctx, r, b.place)
}

func (s *Service) place(r *request, b *binding) error {
	identity := claimedIdentity(r.tx.Request)
	if r.throughCore() {
		identity = cmp.Or(assertedIdentities(r.tx.Request)...)
	}
	same := r.sender != nil && r.sender.user.id == b.user
	switch b.client = r.info.ClientID; {
	case same && (b.client == "" || b.client == r.sender.id):
		b.client = r.sender.id
		if r.tx.Request.Method != sipmsg.REGISTER {
			identity = r.sender.binding.Load().GetPublicIdentity()
		}
	case b.client == "":
		var err error
		if b.client, err = ident.ParseClient(identity); err != nil {
			return refusal.Malformed(errors.New("mcptt-info with mcptt-client-id is missing"))
		}
	}
	b.place = &statepb.Client{
		Id: string(b.client), PublicIdentity: identity, Flow: statepb.FlowOf(r.tx.Origin()), BehindNat: r.tx.BehindNAT(), Replica: s.replica,
	}
	return s.placeCSK(r, b.user, b.place)
}

// editClient signs the client on if it has shown a token, lets edit change its
// part of the record, and sends respond's answer once that is stored.
func (s *Service) editClient(ctx context.Context, r *request, b *binding, edit func(*statepb.Client, time.Time) error, respond func(*statepb.User) *sipmsg.Message) error {
	if b.place != nil {
		// A handset that changes hands keeps its flow and public identity. Its last user is gone.
		if old := s.registry.bound(r.tx.Origin(), b.place.GetPublicIdentity()); old != nil && (old.user.id != b.user || old.id != b.client) {
			if err := s.signOff(ctx, old.user.id, old.id, "", nil); err != nil {
				return err
			}
		}
		if err := s.index(ctx, b.user, b.place); err != nil {
			return err
		}
	}
	// A client that comes from another replica, or on a new connection, may have calls to resume.
	var from string
	arriving := r.sender == nil || r.sender.user.id != b.user || r.sender.id != b.client
	err := s.update(ctx, b.user, change{
		edit: func(record *statepb.User, now time.Time) error {
			c := users.Client(record, b.client)
			from = c.GetReplica()
			if b.place != nil {
				if err := cmp.Or(checkFresh(c, b.place), rules.CheckDevices(record, b.client, b.devices, b.clause)); err != nil {
					return err
				}
				c = rules.SignOn(record, b.place, b.profile, b.implicit)
			}
			if c == nil {
				return unknownUser(b.clause)
			}
			return edit(c, now)
		},
		stored: func(record *statepb.User) {
			s.registry.bind(b.user, b.client, r.tx.Origin())
			r.tx.Respond(respond(record))
		},
	})
	if err == nil && from != "" && (arriving || from != s.replica) {
		s.resume(ctx, b.user, b.client, from)
	}
	return err
}

// signOff is log-off (7.3.5).
func (s *Service) signOff(ctx context.Context, id ident.User, client ident.Client, ifMatch string, stored func(*statepb.User)) error {
	return s.update(ctx, id, change{stored: stored, edit: func(record *statepb.User, _ time.Time) error {
		if err := rules.CheckMatch(users.Client(record, client).GetSettings(), ifMatch); err != nil {
			return err
		}
		rules.SignOff(record, client)
		return nil
	}})
}
