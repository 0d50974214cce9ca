package participating

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/presence"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating/rules"
)

const (
	// republishInterval mends the affiliations of a partner that has lost them.
	republishInterval = 5 * time.Minute
	publishTime       = 2 * time.Second
)

// errNoVerdict is a passing fault that may concern one group alone.
var errNoVerdict = errors.New("its controlling function cannot decide just now")

type foreignAffiliation struct {
	user  ident.User
	group ident.Group
}

// abroad keeps partners' controlling functions told of our users' affiliations to their groups (9.2.2.2.6).
type abroad struct {
	service *Service
	loop    *work.Loop
	// published is when all were last told.
	published time.Time

	mu    sync.Mutex
	stale map[foreignAffiliation]struct{}
}

func newAbroad(s *Service) *abroad {
	a := &abroad{service: s, stale: map[foreignAffiliation]struct{}{}}
	a.loop = work.NewLoop(republishInterval, a.publishAll)
	return a
}

func (s *Service) foreign(group ident.Group) bool { return s.partners.OfGroup(group) != nil }

func (a *abroad) note(user ident.User, groups ...ident.Group) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, group := range groups {
		a.stale[foreignAffiliation{user, group}] = struct{}{}
	}
}

// changed has a user's affiliations to these groups published.
func (a *abroad) changed(user ident.User, groups ...ident.Group) {
	if a.note(user, groups...); len(groups) > 0 {
		a.loop.Wake()
	}
}

func (a *abroad) publishAll(ctx context.Context) (again bool) {
	s := a.service
	if s.partners != nil && time.Since(a.published) >= republishInterval && s.records.Each(ctx, s.registry.userIDs(), func(record *statepb.User) {
		a.note(ident.User(record.GetId()), slices.Collect(maps.Keys(rules.AbroadOf(record, s.foreign)))...)
	}) == nil {
		a.published = time.Now()
	}
	a.mu.Lock()
	stale := a.stale
	a.stale = map[foreignAffiliation]struct{}{}
	a.mu.Unlock()
	var silent sync.Map // partners that need not be waited for again in this round
	publications := work.Parallel()
	for affiliation := range stale {
		publications.Go(func() error {
			partner := s.partners.OfGroup(affiliation.group)
			err := errors.New("the partner does not answer")
			if _, skipped := silent.Load(partner); !skipped {
				err = a.publish(ctx, affiliation.user, affiliation.group, partner)
			}
			if err != nil {
				if !errors.Is(err, errNoVerdict) {
					silent.Store(partner, true)
				}
				a.note(affiliation.user, affiliation.group)
			}
			return err
		})
	}
	err := publications.Wait()
	if err != nil && ctx.Err() == nil {
		s.config.Log.Warn("a partner could not be told of affiliations yet", "error", err)
	}
	return err != nil
}

// publish sends the state as it now is, so that no order of changes can leave the partner with an old one.
func (a *abroad) publish(ctx context.Context, id ident.User, group ident.Group, partner *partners.Partner) error {
	s := a.service
	ctx, cancel := context.WithTimeout(ctx, publishTime)
	defer cancel()
	record, err := s.records.Get(ctx, id)
	if err != nil {
		return err
	}
	to, err := s.routeTo(ctx, partner, "", "9.2.2.2.6")
	if err != nil {
		return err
	}
	psi, clients, seconds := s.config.Identities.Participating, rules.AbroadOf(record, s.foreign)[group], uint32(sipmsg.MaxSeconds)
	if len(clients) == 0 {
		seconds = 0
	}
	req := stack.NewDialog(psi, to.psi, to.psi, s.networkContact(), to.flow).Request(sipmsg.PUBLISH).Add(sipmsg.Event, sipmsg.PresenceEvent).
		Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)).Add(sipmsg.PAssertedService, sipmsg.ICSI).Add(sipmsg.PAssertedIdentity, "<"+psi+">")
	res := s.config.Link.Exchange(ctx, content.Attach(req, content.Info(mcinfo.Info{RequestURI: string(group), CallingUser: id}),
		body.Part{Type: body.PIDF, Data: presence.Membership{Group: group, User: id, Clients: clients, PID: stack.NewToken()}.Marshal()}), to.flow)
	if res == nil || stack.Unanswered(res) || res.Status >= sipmsg.ServerInternalError {
		return fmt.Errorf("the controlling function of %s does not answer", partner.Domain())
	}
	if res.Status == sipmsg.RequestTimeout || res.Status == sipmsg.TemporarilyUnavailable || refusal.Has(res, refusal.GroupDocumentUnavailable) {
		return fmt.Errorf("%s: %w", partner.Domain(), errNoVerdict)
	}
	if len(clients) == 0 {
		return nil
	}
	if _, text := refusal.WarningOf(res); !res.Status.Success() {
		s.logUnaffiliated(id, group, partner.Domain()+" has refused it: "+text)
	}
	return s.update(ctx, id, change{edit: func(record *statepb.User, _ time.Time) error {
		rules.PartnerAnswered(record, group, clients, res.Status.Success())
		return nil
	}})
}

// mayRaiseAbroad checks a profile for a partner's controlling function, which does not have it.
func (s *Service) mayRaiseAbroad(ctx context.Context, d *device, group ident.Group, info mcinfo.Info, clause refusal.Clause) error {
	if !s.foreign(group) || !info.Indicates() {
		return nil
	}
	return s.membership(ctx, d, group).rights.Cover(info, clause)
}
