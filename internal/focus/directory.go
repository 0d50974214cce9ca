package focus

import (
	"context"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/wire/regroup"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Directory finds the way to members and to other functions, ours and partners'.
type Directory struct {
	Link       *link.Link
	Identities ident.Services
	Documents  *documents.Cache
	// Participating, if set, is the host:port at which all of our users are reached, in place of their own replica.
	Participating string
}

// Route returns the way to a user's client, which for a partner's user may be nil.
type Route func(user ident.User, client *statepb.Client) (Address, bool)

// Routes returns a Route for one request's use. Each of our clients is reached through the replica that holds its flow.
func (d Directory) Routes(ctx context.Context) (Route, error) {
	flowTo, err := d.participating(ctx)
	if err != nil {
		return nil, err
	}
	abroad := map[*partners.Partner]Address{}
	return func(user ident.User, client *statepb.Client) (to Address, ok bool) {
		if partner := d.Link.Partners.OfUser(user); partner == nil {
			to.Target = d.Identities.Participating
			to.Flow, ok = flowTo(client.GetReplica())
		} else {
			if to, ok = abroad[partner]; !ok {
				to, _ = d.Function(ctx, roster.Participating, partner, "", netip.AddrPort{}) // one partner's trouble does not stop the call
				abroad[partner] = to
			}
			ok = to.Flow.Remote.IsValid()
		}
		to.User, to.Client = user, ident.Client(client.GetId())
		return to, ok
	}, nil
}

func (d Directory) participating(ctx context.Context) (func(replica string) (transport.Flow, bool), error) {
	if d.Participating != "" {
		to, err := d.Function(ctx, roster.Participating, nil, "", netip.AddrPort{})
		return func(string) (transport.Flow, bool) { return to.Flow, true }, err
	}
	// A replica that has only just started may not be in the view yet, or be there with its last run's address.
	replicas := d.Link.Roster
	_ = replicas.Freshen(ctx) // the view that there is will do
	refresh := sync.OnceFunc(func() { _ = replicas.Sync(ctx) })
	return func(replica string) (transport.Flow, bool) {
		m, ok := replicas.Named(roster.Participating, replica)
		if !ok {
			refresh()
			m, ok = replicas.Named(roster.Participating, replica)
		}
		return d.Link.FlowTo(m), ok
	}, nil
}

// Function returns the way to a partner's function, or without a partner to the replica of ours that the subject falls to.
func (d Directory) Function(ctx context.Context, service roster.Service, partner *partners.Partner, subject string, failed netip.AddrPort) (to Address, err error) {
	identities := d.Identities
	switch {
	case partner != nil:
		identities, to.Partner = partner.Identities, partner.Domain()
		to.Flow, err = d.Link.Resolve(ctx, partner, map[roster.Service]string{
			roster.Participating: partner.Participating, roster.Controlling: partner.Controlling, roster.NonControlling: partner.NonControlling,
		}[service])
	case service == roster.Participating && d.Participating != "":
		to.Flow, err = d.Link.Resolve(ctx, nil, d.Participating)
	default:
		to.Flow, err = d.Link.Pick(ctx, service, subject, failed)
	}
	if err != nil {
		return Address{}, refusal.Later("10.1.1.4.2 step 1", "the "+string(service)+" function of "+identities.Domain+" cannot be found", err)
	}
	to.Target = map[roster.Service]string{
		roster.Participating: identities.Participating, roster.Controlling: identities.Controlling, roster.NonControlling: identities.NonControlling,
	}[service]
	return to, nil
}

// Reach is 6.3.5.5: the affiliates who are members of the group and can be reached.
func (d Directory) Reach(ctx context.Context, group *documents.Group, affiliates []users.Affiliate) (members []Invitee, err error) {
	service, err := d.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return nil, err
	}
	route, err := d.Routes(ctx)
	if err != nil {
		return nil, err
	}
	for _, a := range affiliates {
		member := group.Member(a.User)
		if to, ok := route(a.User, a.Client); ok && member != nil {
			members = append(members, Invitee{
				Party: PartyOf(a.User, to.Client, member, service), Address: to, Required: member.GetRequired(), Arrived: a.Client.GetArrived()[group.GetId()],
				Unkeyed: !d.Keyed(a.User, a.Client),
			})
		}
	}
	return members, nil
}

// HighestPriority is the most that the service configuration lets any member have.
func HighestPriority(service *mcpttv1.ServiceConfiguration) uint8 {
	return uint8(min(max(service.GetPriorityLevels(), 1), math.MaxUint8))
}

// PartyOf returns a client with what a group's document says of its user.
func PartyOf(user ident.User, client ident.Client, member *mcpttv1.Member, service *mcpttv1.ServiceConfiguration) Party {
	return Party{
		User: user, Client: client, Priority: uint8(min(member.GetUserPriority(), uint32(HighestPriority(service)))),
		ReceiveOnly: member.GetReceiveOnly(), MultiTalker: member.GetMultiTalkerAllowed(), Type: member.GetParticipantType(),
	}
}

// retryDelay is the wait before a request goes to another replica.
const retryDelay = 200 * time.Millisecond

// Ask sends a function a request outside a dialog, with the header fields and body of content, and returns the
// final response. It tries again while no replica serves it, and returns a 503 of its own once ctx ends.
func (d Directory) Ask(ctx context.Context, service roster.Service, partner *partners.Partner, subject, from string, content *sipmsg.Message) *sipmsg.Message {
	var failed netip.AddrPort
	for {
		if to, err := d.Function(ctx, service, partner, subject, failed); err == nil {
			req := to.dialog(from, sipmsg.ServiceContact(d.Link.SIP.URI("function", transport.TCP))).Request(content.Method)
			req.Headers, req.Body = append(req.Headers, content.Headers...), content.Body
			if res := d.Link.Exchange(ctx, req, to.Flow); res != nil && res.Status != sipmsg.ServiceUnavailable {
				return res
			}
			failed = to.Flow.Remote
		}
		select {
		case <-time.After(retryDelay):
		case <-ctx.Done():
			return sipmsg.NewResponse(sipmsg.ServiceUnavailable)
		}
	}
}

// Notify sends each participating function that serves some of the users one MESSAGE about a regroup, with
// its share of them (16.2.4.1 steps 5 to 7). It returns the responses by partner, where nil is this system.
func (d Directory) Notify(ctx context.Context, from string, headers *sipmsg.Message, info []byte, notice regroup.Notice, told []ident.User) map[*partners.Partner]*sipmsg.Message {
	shares := map[*partners.Partner][]ident.User{}
	for _, user := range slices.Compact(slices.Sorted(slices.Values(told))) {
		partner := d.Link.Partners.OfUser(user)
		shares[partner] = append(shares[partner], user)
	}
	return AskAll(shares, func(partner *partners.Partner, share []ident.User) *sipmsg.Message {
		own := notice
		own.Users = share
		return d.Ask(ctx, roster.Participating, partner, string(notice.ID), from, NoticeMessage(headers, info, own))
	})
}

// NoticeMessage returns the content of a MESSAGE about a regroup.
func NoticeMessage(headers *sipmsg.Message, info []byte, notice regroup.Notice) *sipmsg.Message {
	message := sipmsg.NewRequest(sipmsg.MESSAGE, "").Copy(headers, sipmsg.AcceptContact, sipmsg.RejectContact, sipmsg.PAssertedIdentity).Add(sipmsg.PAssertedService, sipmsg.ICSI)
	if message.Get(sipmsg.AcceptContact) == "" {
		message.AddAcceptContact()
	}
	return content.Attach(message, body.Part{Type: body.Info, Data: info}, notice.Part())
}

// AskAll asks several systems at once.
func AskAll[S any](shares map[*partners.Partner]S, ask func(*partners.Partner, S) *sipmsg.Message) map[*partners.Partner]*sipmsg.Message {
	var mu sync.Mutex
	var asking sync.WaitGroup
	responses := map[*partners.Partner]*sipmsg.Message{}
	for partner, share := range shares {
		asking.Go(func() {
			res := ask(partner, share)
			mu.Lock()
			defer mu.Unlock()
			responses[partner] = res
		})
	}
	asking.Wait()
	return responses
}
