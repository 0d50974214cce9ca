package controlling

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// request is a "SIP INVITE request for controlling MCPTT function of an MCPTT
// group", with the facts that its admission rests on.
type request struct {
	tx       *stack.ServerTx
	received time.Time

	user       ident.User
	groupID    ident.Group
	info       mcinfo.Info
	offer      sdp.Description
	tagged     bool // Accept-Contact has the MCPTT feature tags
	priorities []string

	group      *documents.Group
	groupErr   error
	service    *mcpttv1.ServiceConfiguration
	affiliated bool
}

func (r *request) refuse(err error) {
	r.tx.Refuse(err, slog.String("user", string(r.user)), slog.String("group", string(r.groupID)))
}

func (r *request) member() *mcpttv1.Member { return r.group.Member(r.user) }

func (r *request) party(user ident.User, client ident.Client) focus.Party {
	member := r.group.Member(user)
	levels := max(r.service.GetPriorityLevels(), 1)
	return focus.Party{User: user, Client: client, Priority: uint8(min(member.GetUserPriority(), levels, 255)), ReceiveOnly: member.GetReceiveOnly()}
}

func (r *request) parse() error {
	req := r.tx.Request
	parts, info, err := content.Read(req)
	if err != nil {
		return err
	}
	r.info, r.tagged, r.priorities = info, req.AcceptsMCPTT(), req.List(sipmsg.ResourcePriority)
	if r.groupID, err = content.Identity("mcptt-request-uri", info.RequestURI, ident.ParseGroup); err != nil {
		return err
	}
	if r.user, err = content.Identity("mcptt-calling-user-id", string(info.CallingUser), ident.ParseUser); err != nil {
		return err
	}
	r.offer, err = content.Description(parts, "10.1.1.4.2 step 2")
	return err
}

// admit runs 10.1.1.4.2 up to where a call takes over. It may wait for documents and the store.
func (s *Service) admit(ctx context.Context, r *request) error {
	if err := r.parse(); err != nil {
		return err
	}
	r.group, r.groupErr = s.config.Documents.Group(ctx, r.groupID)
	if err := r.pass(requestChecks); err != nil {
		return err
	}
	if err := s.gather(ctx, r); err != nil {
		return err
	}
	if err := r.pass(priorityChecks); err != nil {
		return err
	}
	for {
		var err error
		if c := s.callOf(r.groupID); c != nil {
			err = s.join(ctx, c, r)
		} else {
			err = s.locks.with(ctx, r.groupID, func() error { return s.locate(ctx, r) })
		}
		if !errors.Is(err, errChanged) {
			return err
		}
	}
}

func (s *Service) gather(ctx context.Context, r *request) (err error) {
	if r.service, err = s.config.Documents.ServiceConfiguration(ctx); err != nil {
		return refusal.Later("10.1.1.4.2 step 1", "the service configuration is unavailable", err)
	}
	record, err := s.users.Get(ctx, r.user)
	if err != nil {
		return storeDown(err)
	}
	// 6.3.6: the calling client counts, or any of the user's if it is not one that we know.
	clients := record.GetClients()
	if c := users.Client(record, r.info.ClientID); c != nil {
		clients = []*statepb.Client{c}
	}
	r.affiliated = slices.ContainsFunc(clients, func(c *statepb.Client) bool { return users.Affiliated(c, r.groupID, r.received) })
	if !r.affiliated && (s.roster.Sync(ctx) != nil || s.roster.Recovering()) {
		return storeDown(errRecovering)
	}
	return nil
}

func (s *Service) join(ctx context.Context, c *call, r *request) error {
	if err := r.pass(joinChecks); err != nil {
		return err
	}
	if err := s.confirm(ctx, c); err != nil {
		return err
	}
	err := errChanged
	c.Queue.Wait(func() { err = c.join(r) })
	return err
}

// invitee is a member to invite, and the way to it.
type invitee struct {
	focus.Party
	flow transport.Flow
}

var errRecovering = errors.New("it has lost data, which the replicas are writing again")

// initiate starts the group's call in place of the claim, which is empty or that of a call that has ended.
func (s *Service) initiate(ctx context.Context, r *request, old calls.Claim) error {
	if err := r.pass(initiateChecks); err != nil {
		return err
	}
	if s.roster.Recovering() {
		return storeDown(errRecovering)
	}
	invitees, err := s.invitees(ctx, r)
	if err != nil {
		return err
	}
	if len(invitees) == 0 {
		return refusal.New(sipmsg.TemporarilyUnavailable, "6.3.5.5", "no other member is affiliated to the group")
	}
	if r.tx.Answered() { // cancelled while it waited
		return nil
	}
	return s.create(ctx, r, old, func(c *call) { c.initiate(r, invitees) })
}

// invitees is 6.3.5.5. Each client is reached through the replica that holds its flow.
func (s *Service) invitees(ctx context.Context, r *request) (invitees []invitee, err error) {
	affiliates, err := s.users.Affiliates(ctx, r.groupID, r.received)
	if err != nil {
		return nil, storeDown(err)
	}
	flowTo, err := s.participating(ctx)
	if err != nil {
		return nil, err
	}
	for _, a := range affiliates {
		if flow, ok := flowTo(a.Client.GetReplica()); ok && a.User != r.user && r.group.Member(a.User) != nil {
			invitees = append(invitees, invitee{r.party(a.User, ident.Client(a.Client.GetId())), flow})
		}
	}
	return invitees, nil
}

func (s *Service) participating(ctx context.Context) (func(replica string) (transport.Flow, bool), error) {
	if s.config.Participating != "" {
		flow, err := s.config.Link.Resolve(ctx, s.config.Participating)
		if err != nil {
			return nil, refusal.Later("10.1.1.4.2 step 1", "the participating function cannot be found", err)
		}
		return func(string) (transport.Flow, bool) { return flow, true }, nil
	}
	// A replica that has only just started may not be in the view yet, or be there with its last run's address.
	_ = s.roster.Freshen(ctx) // the view that there is will do
	refresh := sync.OnceFunc(func() { _ = s.roster.Sync(ctx) })
	return func(replica string) (transport.Flow, bool) {
		m, ok := s.roster.Named(roster.Participating, replica)
		if !ok {
			refresh()
			m, ok = s.roster.Named(roster.Participating, replica)
		}
		return link.FlowTo(m), ok
	}, nil
}
