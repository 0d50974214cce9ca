package controlling

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// request is a member's request about a group, with the facts that the decision on it rests on.
type request struct {
	tx       *stack.ServerTx
	kind     emergency.Kind
	received time.Time
	// partner is the other system that it has come from, or nil.
	partner *partners.Partner

	user    ident.User
	groupID ident.Group
	// session is the call that the Request-URI names by its session identity, if it names one.
	session    string
	info       mcinfo.Info
	offer      sdp.Description
	location   []byte
	tagged     bool // Accept-Contact has the MCPTT feature tags
	priorities []string

	group    *documents.Group
	groupErr error
	// entry is the user's in the constituent group that it belongs through. asked is set if partners were asked about that.
	entry   *mcpttv1.Member
	through ident.Group
	asked   bool
	// standsIn is set if the sender is the non-controlling function of a partner's group.
	standsIn bool
	// mark is set if the group is part of a regroup.
	mark       *statepb.Regrouped
	service    *mcpttv1.ServiceConfiguration
	profile    *mcpttv1.UserProfile
	rights     rights.Rights
	state      *statepb.Emergency
	affiliated bool
	arrived    int64
	// keyed is set if the client's floor control is protected, and strict if the group may insist on protection.
	keyed, strict bool

	// outcome is what the request has done to the group's state, once applied.
	outcome emergency.Outcome
	applied bool
}

func (r *request) attrs() []slog.Attr {
	return []slog.Attr{slog.String("user", string(r.user)), slog.String("group", string(r.groupID))}
}

func (r *request) refuse(err error) { r.tx.Refuse(err, r.attrs()...) }

func (r *request) member() *mcpttv1.Member { return cmp.Or(r.entry, r.group.Member(r.user)) }

// personal reports whether the request is for another user, and not for a group.
func (r *request) personal() bool {
	switch r.tx.Request.Method {
	case sipmsg.INVITE:
		return r.info.SessionType.Personal()
	case sipmsg.MESSAGE:
		return r.info.Asked() != ""
	default:
		return false
	}
}

func (r *request) emergency() emergency.Request {
	limit := r.service.GetEmergencyGroupTimeLimit()
	if r.group == noGroup {
		limit = r.service.GetPrivateCall().GetEmergencyTimeLimit()
	}
	return emergency.Request{
		Kind: r.kind, User: r.user, Info: r.info, Rights: r.rights, Location: r.location,
		Organisation: r.profile.GetMissionCriticalOrganization(), TimeLimit: limit.AsDuration(), Private: r.group == noGroup,
	}
}

func (s *Service) parse(r *request) (parts body.Parts, err error) {
	req := r.tx.Request
	if parts, r.info, err = content.Read(req); err != nil {
		return nil, err
	}
	uri, _ := sipmsg.ParseURI(req.URI)
	r.session, _ = uri.Params.Get("gr")
	r.tagged, r.priorities, r.location = req.AcceptsMCPTT(), req.List(sipmsg.ResourcePriority), parts.Find(body.Location)
	r.standsIn = r.partner != nil && s.partners.OfGroup(r.info.CallingGroup) == r.partner && req.Address(sipmsg.PAssertedIdentity).URI == r.partner.Identities.NonControlling
	if !r.personal() && len(parts.Find(body.Regroup)) == 0 {
		if r.groupID, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup); err != nil {
			return nil, err
		}
	}
	if r.user, err = content.Identity("mcptt-calling-user-id", string(r.info.CallingUser), ident.ParseUser); err != nil {
		return nil, err
	}
	if r.partner != nil && r.personal() { // or the callee's participating function would take it for one of this system's
		return nil, refusal.New(sipmsg.Forbidden, "11.1.1.4.2 step 1", "private calls and requests are controlled by the caller's own system")
	}
	return parts, rights.Asserted(s.partners, r.partner, r.user)
}

// gatherRights fetches the documents that say what the member may ask for. An ordinary call goes ahead without the profile.
func (s *Service) gatherRights(ctx context.Context, r *request) (err error) {
	if r.service, err = s.config.Documents.ServiceConfiguration(ctx); err != nil {
		return refusal.Later("10.1.1.4.2 step 1", "the service configuration is unavailable", err)
	}
	if r.profile, err = s.config.Documents.Profile(ctx, r.user); errors.Is(err, documents.ErrUnavailable) && r.info.Indicates() {
		return refusal.Later("10.1.1.4.2 step 1", "the user profile is unavailable", err)
	}
	if r.profile == nil && s.partners.OfUser(r.user) != nil {
		r.profile = partnerProfile(r)
	}
	r.rights = rights.Of(r.profile, r.groupID, r.member(), r.through)
	return nil
}

// gatherState reads the caller's affiliation (6.3.6), and the group's state if Resource-Priority depends on it.
func (s *Service) gatherState(ctx context.Context, r *request) error {
	clients, err := s.clientsOf(ctx, r)
	if err != nil {
		return focus.StoreDown(err)
	}
	r.strict, r.keyed = !s.config.Policy.AllowPlain, s.directory.Keyed(r.user, nil) || len(clients) > 0 && !slices.ContainsFunc(clients, func(c *statepb.Client) bool { return !s.directory.Keyed(r.user, c) })
	if i := slices.IndexFunc(clients, func(c *statepb.Client) bool { return users.Affiliated(c, r.groupID, r.received) }); i >= 0 {
		if r.affiliated, r.arrived = true, clients[i].GetArrived()[string(r.groupID)]; slices.Contains(clients[i].GetAffiliating(), string(r.groupID)) {
			r.arrived = focus.Affiliating
		}
	} else if r.affiliated = r.affiliated || s.keepsAffiliations(r) && r.group.Chat() && !r.group.Temporary(); r.affiliated { // joining a chat affiliates (9.2.2.3.7)
		r.arrived = focus.Affiliating
	} else if s.roster.Sync(ctx) != nil || s.roster.Recovering() {
		return focus.StoreDown(errRecovering)
	}
	if len(r.priorities) == 0 {
		return nil
	}
	states, err := s.emergencies.records.Get(ctx, r.groupID)
	if err != nil {
		return focus.StoreDown(err)
	}
	r.state = states[0]
	return nil
}

// clientsOf returns the requesting client, or all of the user's if it is not one that we know.
func (s *Service) clientsOf(ctx context.Context, r *request) ([]*statepb.Client, error) {
	record, err := s.users.Get(ctx, r.user)
	if c := users.Client(record, r.info.ClientID); c != nil {
		return []*statepb.Client{c}, nil
	} else if r.partner != nil && r.info.ClientID != "" && !r.standsIn { // a partner's client is known only while it is affiliated
		return nil, err
	}
	return record.GetClients(), err
}

// sender returns the way to the requesting client. It need not be affiliated, so it is found by its record.
func (s *Service) sender(ctx context.Context, r *request) (addresses []focus.Address, err error) {
	clients, err := s.clientsOf(ctx, r)
	if err != nil {
		return nil, err
	}
	if r.partner != nil {
		clients = []*statepb.Client{{Id: string(r.info.ClientID)}}
	}
	route, err := s.directory.Routes(ctx)
	for i := 0; i < len(clients) && err == nil; i++ {
		if to, ok := route(r.user, clients[i]); ok {
			addresses = append(addresses, to)
		}
	}
	return addresses, err
}

// party is the user, or the constituent group whose non-controlling function calls on its behalf (step 15 n).
func (r *request) party() focus.Party {
	if r.through != "" && r.through == r.info.CallingGroup && r.standsIn {
		return constituentParty(r.through, focus.HighestPriority(r.service))
	}
	party := focus.PartyOf(r.user, r.info.ClientID, r.member(), r.service)
	party.Alias, party.ShowLocation = r.info.FunctionalAlias, r.profile.GetPermissions().GetLocationInfoWhenTalking()
	return party
}
