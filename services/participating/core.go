package participating

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating/rules"
)

// Behind an IMS core a client has no flow of its own. It is known by the identities that the core asserts.

const (
	coreClause = "7.3.2"
	// maxIdentities bounds those kept for one client.
	maxIdentities     = 16
	registrationToken = "+g.3gpp.registration-token"
)

func (r *request) throughCore() bool { return r.tx.Origin() == stack.ThroughCore }

// assertedIdentities returns whom the core says that a request is from, a SIP URI first. A core
// asserts nothing within a dialog, where the dialog's own identifiers vouch for From.
func assertedIdentities(req *sipmsg.Message) []string {
	switch {
	case req.Method == sipmsg.REGISTER:
		return identitiesIn(req, sipmsg.To)
	case req.Get(sipmsg.PAssertedIdentity) == "" && req.Tag(sipmsg.To) != "" && req.Method == sipmsg.SUBSCRIBE:
		return identitiesIn(req, sipmsg.From)
	}
	return identitiesIn(req, sipmsg.PAssertedIdentity)
}

func identitiesIn(m *sipmsg.Message, name sipmsg.Name) (identities []string) {
	for _, value := range m.List(name) {
		if address, err := sipmsg.ParseAddress(value); err == nil && len(identities) < maxIdentities && len(address.URI) <= ident.MaxLength {
			identities = append(identities, publicIdentity(address.URI))
		}
	}
	slices.SortStableFunc(identities, func(a, b string) int { return cmp.Compare(a[:min(3, len(a))], b[:min(3, len(b))]) }) // sip before tel
	return identities
}

// attribute finds the sender of a request from the core, and takes it over if it is bound at another replica. A core may choose any replica.
func (s *Service) attribute(ctx context.Context, r *request) error {
	if !r.throughCore() {
		return nil
	}
	identities := assertedIdentities(r.tx.Request)
	if r.sender = s.registry.sender(stack.ThroughCore, r.tx.Request); r.sender != nil || len(identities) == 0 { // a REGISTER may have ended since it came
		return nil
	}
	found, err := s.registrations.Get(ctx, identities...)
	for i := 0; i < len(found) && err == nil && r.sender == nil; i++ {
		if id := ident.User(found[i].GetUser()); id != "" {
			err = s.move(ctx, id, func(_ *statepb.User, c *statepb.Client) bool {
				wanted := c.GetId() == found[i].GetClient() && c.GetFlow().Value() == stack.ThroughCore && c.GetReplica() != s.replica && !s.draining.Load()
				if wanted {
					c.Home = s.replica
				}
				return wanted
			})
			r.sender = s.registry.sender(stack.ThroughCore, r.tx.Request)
		}
	}
	if err != nil {
		return refusal.Or(err, refusal.Later(coreClause, "the store is unavailable", err))
	}
	return nil
}

// placeBehindCore gives a binding the identities that the core has asserted, and those that it has registered with them.
func (s *Service) placeBehindCore(ctx context.Context, r *request, place *statepb.Client) error {
	identities := assertedIdentities(r.tx.Request)
	if len(identities) == 0 {
		return refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, coreClause, "the IMS core has asserted no identity")
	}
	found, err := s.registrations.Get(ctx, identities[0]) // a number may have been somebody else's
	if err != nil {
		return refusal.Later(coreClause, "the store is unavailable", err)
	}
	if found[0].GetUntil() > time.Now().UnixMilli() { // the registered identity comes first
		identities, place.RegisteredUntil = slices.Concat(found[0].GetIdentities(), identities), found[0].GetUntil()
	}
	place.Identities = distinct(identities)
	place.PublicIdentity, place.BehindNat = place.Identities[0], false
	return nil
}

// distinct returns each identity once, as far as there is room.
func distinct(identities []string) (kept []string) {
	for _, identity := range identities {
		if !slices.Contains(kept, identity) && len(kept) < maxIdentities {
			kept = append(kept, identity)
		}
	}
	return kept
}

// index lets the other replicas find a client by its identities. It is written before the binding, which readers check it against.
func (s *Service) index(ctx context.Context, user ident.User, c *statepb.Client) error {
	for _, identity := range c.GetIdentities() {
		if err := s.registrations.Update(ctx, identity, func(r *statepb.Registration) { r.User, r.Client = string(user), c.GetId() }); err != nil {
			return refusal.Later(coreClause, "the store is unavailable", err)
		}
	}
	return nil
}

// thirdPartyRegister is 7.3.2 behind a core. To is the user's identity, and the client's own REGISTER is among the bodies.
func (s *Service) thirdPartyRegister(ctx context.Context, r *request) error {
	req := r.tx.Request
	contact := req.Address(sipmsg.Contact)
	seconds, err := registrationTime(req, contact)
	if err != nil {
		return refusal.Malformed(err)
	}
	identities, own, err := r.readEnclosed()
	if err == nil && seconds > 0 { // a deregistration is the core's word, and needs nothing of the client's
		err = s.readOwn(ctx, r, own)
	}
	if err != nil {
		return err
	}
	if req.Get(sipmsg.Contact) == "" && req.Get(sipmsg.Expires) == "" { // RFC 3261 10.2.3: only a question
		r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
		return nil
	}
	if err := s.keepRegistration(ctx, req, identities, seconds); err != nil {
		return refusal.Later(coreClause, "the store is unavailable", err)
	}
	res := registered(req, contact, seconds).Set(sipmsg.PAssociatedURI, "")
	if r.sender == nil && (r.info.AccessToken == "" || seconds == 0) { // the token may follow in a PUBLISH
		r.tx.Respond(res)
		return nil
	}
	if seconds == 0 { // the core's word is enough
		return s.signOff(ctx, r.sender.user.id, r.sender.id, "", func(*statepb.User) { r.tx.Respond(res) })
	}
	b, err := s.bindingOf(ctx, r, seconds, coreClause)
	if err != nil {
		return err
	}
	relisted := b.place == nil && len(identities) > 1 // a refresh without a token
	if relisted {
		if err := s.index(ctx, b.user, &statepb.Client{Id: string(b.client), Identities: identities}); err != nil {
			return err
		}
	}
	return s.editClient(ctx, r, b, func(c *statepb.Client, now time.Time) error {
		if c.RegisteredUntil = rules.Until(now, seconds); relisted {
			c.PublicIdentity, c.Identities = identities[0], identities
		}
		return nil
	}, func(*statepb.User) *sipmsg.Message { return res })
}

// readOwn takes mcptt-info, and the CSK that it is under, from the message that has the client's bodies.
func (s *Service) readOwn(ctx context.Context, r *request, own *sipmsg.Message) (err error) {
	if err := s.findKey(ctx, r, own); err != nil {
		return err
	}
	if own, err = s.access.Open(own, r.key); err == nil {
		_, r.info, err = content.Read(own)
	}
	return err
}

// readEnclosed returns the identities that the core has registered, and the client's REGISTER, or else the core's.
func (r *request) readEnclosed() (identities []string, own *sipmsg.Message, err error) {
	own = r.tx.Request
	if r.parts, err = content.Parts(own); err != nil {
		return nil, nil, err
	}
	if identities = assertedIdentities(r.tx.Request); len(identities) == 0 {
		return nil, nil, refusal.Malformed(errors.New("the To header field names no public user identity"))
	}
	for _, part := range r.parts {
		if part.Type != body.SIPMessage {
			continue
		}
		enclosed, fault := sipmsg.ParseEnclosed(part.Data)
		switch {
		case fault != nil:
			return nil, nil, refusal.Malformed(fmt.Errorf("the enclosed message: %w", fault))
		case enclosed.Method == sipmsg.REGISTER:
			own = enclosed
		case enclosed.Status.Success():
			identities = append(identities, identitiesIn(enclosed, sipmsg.PAssociatedURI)...)
		}
	}
	return distinct(identities), own, nil
}

// keepRegistration stores what a later PUBLISH or INVITE needs to know of a registration.
func (s *Service) keepRegistration(ctx context.Context, req *sipmsg.Message, identities []string, seconds uint32) (err error) {
	token, _ := req.Address(sipmsg.Contact).Params.Get(registrationToken)
	sharing, _ := sipmsg.CutParams(req.Get(sipmsg.ResourceShare))
	for _, identity := range identities {
		err = cmp.Or(err, s.registrations.Update(ctx, identity, func(r *statepb.Registration) {
			if seconds == 0 { // the user stays, so that a repeated request finds the client if signing off has failed
				r.Until, r.Identities, r.Token, r.ResourceSharing = 0, nil, "", false
			} else {
				r.Until, r.Identities, r.Token, r.ResourceSharing = rules.Until(time.Now(), seconds), identities, token, strings.EqualFold(sharing, "supported")
			}
		}))
	}
	return err
}

// checkSharing is 8.2.2 for a client behind a core, which must have said that it shares resources among the session's calls.
// It returns the value of Resource-Share for the 200, or "".
func (s *Service) checkSharing(ctx context.Context, r *request) (string, error) {
	const clause = "8.2.2"
	if !r.throughCore() || s.config.Policy.OwnResourceSharing {
		return "", nil
	}
	found, err := s.registrations.Get(ctx, r.sender.binding.Load().GetPublicIdentity())
	if err != nil {
		return "", refusal.Later(clause, "the store is unavailable", err)
	}
	matches := slices.ContainsFunc(r.tx.Request.List(sipmsg.FeatureCaps), func(value string) bool {
		_, params := sipmsg.CutParams(value)
		token, _ := params.Get(registrationToken)
		return token != "" && token == found[0].GetToken()
	})
	if !found[0].GetResourceSharing() || !matches {
		refused := refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, clause, "pre-established session not supported")
		refused.Detail = errors.New("the core's REGISTER lacks Resource-Share: supported, or its registration token is not the one in Feature-Caps")
		return "", refused
	}
	key := stack.NewToken() // one for each m-line (TS 24.229 7.2.13)
	return fmt.Sprintf(`media-sharing;session-initiator;rules="%sa::UL-DL,%sf::UL-DL";timestamp=%d`, key, key, time.Now().Unix()), nil
}

// tidyRegistrations deletes those that have run out and lead to no client.
func (s *Service) tidyRegistrations(ctx context.Context) error {
	identities, err := s.registrations.Identities(ctx)
	for _, identity := range identities {
		if !s.roster.Mine(identity) {
			continue
		}
		found, err := s.registrations.Get(ctx, identity)
		if err != nil || found[0].GetUntil() > time.Now().UnixMilli() {
			continue
		}
		record, err := s.records.Get(ctx, ident.User(found[0].GetUser()))
		if err == nil && !slices.Contains(users.Client(record, ident.Client(found[0].GetClient())).GetIdentities(), identity) {
			err = s.registrations.Update(ctx, identity, func(r *statepb.Registration) {
				if proto.Equal(r, found[0]) {
					r.Reset()
				}
			})
		}
		if err != nil {
			return err
		}
	}
	return err
}

// pathParameter carries a conference subscription's Contact and route set, which a NOTIFY needs to pass a core.
// Both ends get it in their Contact, since only the dialog's first request has the route set (RFC 3261 12.2).
const pathParameter = "mcptt-path"

func pathOf(req *sipmsg.Message) string {
	routes := req.List(sipmsg.RecordRoute)
	if earlier, found := uriParameter(req, pathParameter); found && req.Tag(sipmsg.To) != "" {
		routes = hopsOf(earlier)[1:]
	}
	return base64.RawURLEncoding.EncodeToString([]byte(strings.Join(append([]string{req.Address(sipmsg.Contact).URI}, routes...), "\n")))
}

func hopsOf(path string) []string {
	text, _ := base64.RawURLEncoding.DecodeString(path)
	return strings.Split(string(text), "\n")
}

// withPath adds a path to a URI, unless it is empty.
func withPath(uri, path string) string {
	if path == "" {
		return uri
	}
	return uri + ";" + pathParameter + "=" + path
}

// followPath addresses a NOTIFY as the dialog's first request has asked. It goes to the core whatever the path says.
func followPath(req *sipmsg.Message, path string) {
	hops := hopsOf(path)
	if _, err := sipmsg.ParseURI(hops[0]); err != nil {
		return
	}
	req.URI = hops[0]
	for _, route := range hops[1:] {
		if address, err := sipmsg.ParseAddress(route); err == nil {
			req.Add(sipmsg.Route, address.String())
		}
	}
}
