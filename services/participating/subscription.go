package participating

import (
	"cmp"
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/presence"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/participating/rules"
)

const subscriptionClause = "9.2.2.2.4"

// subscribe begins a subscription to a user's affiliations (9.2.2.2.4) or settings (7.3.6).
func (s *Service) subscribe(ctx context.Context, r *request) error {
	subscription, target, err := s.newSubscription(ctx, r)
	if err != nil {
		return err
	}
	seconds, err := s.subscriptionTime(r.tx.Request)
	if err != nil {
		return err
	}
	return s.update(ctx, target, change{
		edit: func(record *statepb.User, now time.Time) error {
			subscription.Until = rules.Until(now, seconds)
			rules.Subscribe(record, proto.CloneOf(subscription), now)
			return nil
		},
		stored: func(*statepb.User) { r.tx.Respond(subscribed(subscription.GetDialog().GetContact(), seconds)) },
	})
}

func (s *Service) newSubscription(ctx context.Context, r *request) (*statepb.Subscription, ident.User, error) {
	event, err := eventPackage(r.tx.Request)
	if err == nil {
		err = r.read()
	}
	if err != nil {
		return nil, "", err
	}
	if event == statepb.EventPackage_EVENT_PACKAGE_AFFILIATION && r.info.RequestType == mcinfo.FunctionalAliasStatus { // 9A.2.2.2.4
		event = statepb.EventPackage_EVENT_PACKAGE_ALIASES
	}
	target, err := s.servedUser(ctx, r, subscriptionClause, func(p *mcpttv1.UserPermissions) bool {
		return event == statepb.EventPackage_EVENT_PACKAGE_AFFILIATION && p.GetRequestAffiliatedGroups() ||
			event == statepb.EventPackage_EVENT_PACKAGE_ALIASES && p.GetQueryFunctionalAlias()
	})
	if err == nil {
		_, err = s.profile(ctx, target, subscriptionClause)
	}
	if err != nil {
		return nil, "", err
	}
	only, err := presence.ParseFilter(r.parts.Find(body.SimpleFilter))
	if err != nil {
		return nil, "", refusal.Malformed(err)
	}
	dialog, err := r.tx.Dialog(s.subscriptionContact(r.tx.Origin().Protocol))
	if err != nil {
		return nil, "", err
	}
	return &statepb.Subscription{
		Dialog: statepb.DialogOf(dialog), Package: event, Event: r.tx.Request.Get(sipmsg.Event),
		Subscriber: string(r.sender.user.id), SubscriberClient: string(r.sender.id), Replica: s.replica,
		Entity: cmp.Or(r.info.RequestURI, string(target)), OnlyClient: string(only), Protected: len(r.sender.binding.Load().GetCsk()) > 0,
	}, target, nil
}

func (s *Service) subscriptionContact(protocol transport.Protocol) string {
	return "<" + s.access.URI("participating", protocol) + ">"
}

func (s *Service) subscriptionTime(req *sipmsg.Message) (uint32, error) {
	seconds, err := req.Seconds(sipmsg.Expires, sipmsg.MaxSeconds)
	if err != nil {
		return 0, refusal.Malformed(err)
	}
	return min(seconds, s.config.Policy.MaxExpires), nil
}

func subscribed(contact string, seconds uint32) *sipmsg.Message {
	return sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.Contact, contact).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds))
}

// routeSubscriptions has requests within the dialogs of this replica's subscriptions served.
func (u *user) routeSubscriptions(record *statepb.User) {
	s := u.service
	var dialogs []stack.DialogID
	for _, subscription := range record.GetSubscriptions() {
		if subscription.GetReplica() == s.replica {
			dialogs = append(dialogs, subscription.GetDialog().ID())
		}
	}
	for _, id := range u.dialogs {
		if !slices.Contains(dialogs, id) {
			s.access.Unroute(id)
		}
	}
	for _, id := range dialogs {
		if !slices.Contains(u.dialogs, id) {
			s.access.Route(id, func(tx *stack.ServerTx) {
				r := &request{tx: tx, sender: s.registry.sender(tx.Origin(), tx.Request)}
				s.userRequests.Go(func(ctx context.Context) error { return s.resubscribe(ctx, r, u.id, id) }, r.refuse)
			})
		}
	}
	u.dialogs = dialogs
}

func subscriptionIndex(record *statepb.User, id stack.DialogID) int {
	return slices.IndexFunc(record.GetSubscriptions(), func(s *statepb.Subscription) bool { return s.GetDialog().ID() == id })
}

// resubscribe refreshes or ends a subscription (RFC 6665 4.2.1.2).
func (s *Service) resubscribe(ctx context.Context, r *request, target ident.User, id stack.DialogID) error {
	req := r.tx.Request
	if req.Method != sipmsg.SUBSCRIBE {
		return stack.NotServed(req)
	}
	seconds, err := s.subscriptionTime(req)
	if err != nil {
		return err
	}
	var dialog *stack.Dialog
	return s.update(ctx, target, change{
		edit: func(record *statepb.User, now time.Time) error {
			i := subscriptionIndex(record, id)
			if i < 0 || r.sender == nil || record.Subscriptions[i].GetSubscriber() != string(r.sender.user.id) {
				return refusal.New(sipmsg.DoesNotExist, "RFC 6665 4.2.1.2", "the sender has no such subscription")
			}
			subscription := record.Subscriptions[i]
			dialog = subscription.GetDialog().Value()
			if err := dialog.Admit(req); err != nil {
				return err
			}
			dialog.RefreshTarget(req)
			subscription.Dialog, subscription.Until, subscription.Notified = statepb.DialogOf(dialog), rules.Until(now, seconds), nil
			return nil
		},
		stored: func(*statepb.User) { r.tx.Respond(subscribed(dialog.Contact, seconds)) },
	})
}

// notify sends a NOTIFY. A subscriber that does not take it loses its subscription (RFC 6665 4.2.2).
func (u *user) notify(record *statepb.User, notice rules.Notice) {
	s, subscription := u.service, notice.Subscription
	dialog := subscription.GetDialog().Value()
	drop := func() {
		u.commitAlone(change{edit: func(record *statepb.User, _ time.Time) error {
			if i := subscriptionIndex(record, dialog.DialogID); i >= 0 {
				record.Subscriptions = slices.Delete(record.Subscriptions, i, i+1)
			}
			return nil
		}})
	}
	flow, reachable := dialog.Flow, notice.Terminated == rules.NoResource // the client that has just logged off
	endpoint, parts := s.access, body.Parts{rules.Body(record, subscription)}
	if d := s.registry.device(ident.User(subscription.GetSubscriber()), ident.Client(subscription.GetSubscriberClient())); d != nil {
		flow, reachable = s.registry.flowOf(d)
		endpoint = s.towards(d)
	} else if subscription.GetProtected() { // its CSK has gone with it
		parts = nil
	}
	if !reachable {
		u.queue.Do(drop)
		return
	}
	state := "active;expires=" + sipmsg.FormatSeconds(rules.Remaining(subscription.GetUntil(), time.Now()))
	if notice.Terminated != "" {
		state = "terminated;reason=" + string(notice.Terminated)
	}
	req := dialog.Request(sipmsg.NOTIFY).Add(sipmsg.Event, subscription.GetEvent()).Add(sipmsg.SubscriptionState, state)
	endpoint.Send(content.Attach(req, parts...), flow, func(res *sipmsg.Message) {
		// A 500 is what a NOTIFY gets that a later one has overtaken.
		if res.Status >= 300 && res.Status != sipmsg.ServerInternalError && notice.Terminated == "" {
			u.queue.Do(drop)
		}
	})
}

// deactivate ends the subscriptions that no other replica can take over. Their clients then subscribe again elsewhere (RFC 6665 4.1.3).
func (u *user) deactivate() {
	record := u.record.Load()
	for _, subscription := range record.GetSubscriptions() {
		c := users.Client(record, ident.Client(subscription.GetSubscriberClient()))
		if subscription.GetReplica() == u.service.replica && (c == nil || !movable(c)) {
			u.notify(record, rules.Notice{Subscription: subscription, Terminated: rules.Deactivated})
		}
	}
}
