package controlling

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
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

	user    ident.User
	groupID ident.Group
	// session is the call that the Request-URI names by its session identity, if it names one.
	session    string
	info       mcinfo.Info
	offer      sdp.Description
	location   []byte
	tagged     bool // Accept-Contact has the MCPTT feature tags
	priorities []string

	group      *documents.Group
	groupErr   error
	service    *mcpttv1.ServiceConfiguration
	profile    *mcpttv1.UserProfile
	rights     rights.Rights
	state      *statepb.Emergency
	affiliated bool
	arrived    int64

	// outcome is what the request has done to the group's state, once applied.
	outcome emergency.Outcome
	applied bool
}

func (r *request) attrs() []slog.Attr {
	return []slog.Attr{slog.String("user", string(r.user)), slog.String("group", string(r.groupID))}
}

func (r *request) refuse(err error) { r.tx.Refuse(err, r.attrs()...) }

func (r *request) member() *mcpttv1.Member { return r.group.Member(r.user) }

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

func (r *request) chat() bool { return r.group.GetType() == mcpttv1.GroupType_GROUP_TYPE_CHAT }

func (r *request) party(user ident.User, client ident.Client) focus.Party {
	return partyOf(user, client, r.group.Member(user), r.service)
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

func (r *request) parse() (parts body.Parts, err error) {
	req := r.tx.Request
	if parts, r.info, err = content.Read(req); err != nil {
		return nil, err
	}
	uri, _ := sipmsg.ParseURI(req.URI)
	r.session, _ = uri.Params.Get("gr")
	r.tagged, r.priorities, r.location = req.AcceptsMCPTT(), req.List(sipmsg.ResourcePriority), parts.Find(body.Location)
	if !r.personal() {
		if r.groupID, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup); err != nil {
			return nil, err
		}
	}
	r.user, err = content.Identity("mcptt-calling-user-id", string(r.info.CallingUser), ident.ParseUser)
	return parts, err
}

// gatherRights fetches the documents that say what the member may ask for. An ordinary call goes ahead without the profile.
func (s *Service) gatherRights(ctx context.Context, r *request) (err error) {
	if r.service, err = s.config.Documents.ServiceConfiguration(ctx); err != nil {
		return refusal.Later("10.1.1.4.2 step 1", "the service configuration is unavailable", err)
	}
	if r.profile, err = s.config.Documents.Profile(ctx, r.user); errors.Is(err, documents.ErrUnavailable) && r.info.Indicates() {
		return refusal.Later("10.1.1.4.2 step 1", "the user profile is unavailable", err)
	}
	r.rights = rights.Of(r.profile, r.groupID, r.member())
	return nil
}

// gatherState reads the caller's affiliation (6.3.6), and the group's state if Resource-Priority depends on it.
func (s *Service) gatherState(ctx context.Context, r *request) error {
	clients, err := s.clientsOf(ctx, r)
	if err != nil {
		return storeDown(err)
	}
	if i := slices.IndexFunc(clients, func(c *statepb.Client) bool { return users.Affiliated(c, r.groupID, r.received) }); i >= 0 {
		if r.affiliated, r.arrived = true, clients[i].GetArrived()[string(r.groupID)]; slices.Contains(clients[i].GetAffiliating(), string(r.groupID)) {
			r.arrived = affiliating
		}
	} else if s.roster.Sync(ctx) != nil || s.roster.Recovering() {
		return storeDown(errRecovering)
	}
	if len(r.priorities) == 0 {
		return nil
	}
	states, err := s.emergencies.records.Get(ctx, r.groupID)
	if err != nil {
		return storeDown(err)
	}
	r.state = states[0]
	return nil
}

// clientsOf returns the requesting client, or all of the user's if it is not one that we know.
func (s *Service) clientsOf(ctx context.Context, r *request) ([]*statepb.Client, error) {
	record, err := s.users.Get(ctx, r.user)
	if c := users.Client(record, r.info.ClientID); c != nil {
		return []*statepb.Client{c}, nil
	}
	return record.GetClients(), err
}

// sender returns the way to the requesting client.
func (s *Service) sender(ctx context.Context, r *request) ([]invitee, error) {
	clients, err := s.clientsOf(ctx, r)
	if err != nil {
		return nil, err
	}
	var own []users.Affiliate
	for _, c := range clients {
		own = append(own, users.Affiliate{User: r.user, Client: c})
	}
	return s.reach(ctx, r.groupID, own)
}
