package controlling

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/state/documents"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// standing is every replica's copy of the groups that have an emergency or an alert.
// Any of them can then run TNG2 and deliver alerts, and write the state again if the store loses it.
type standing struct {
	records emergencies.Records

	mu     sync.Mutex
	states map[ident.Group]*standingState
	// rumoured are groups that the bus or a sweep has named.
	rumoured map[ident.Group]struct{}
	// announced is closed once the group's latest news has been sent.
	announced map[ident.Group]chan struct{}
}

type standingState struct {
	state *statepb.Emergency
	wipes uint64
	// delivered has the arrival for which each client has had the alerts.
	delivered map[focus.ClientKey]int64
}

func (st *standing) entry(group ident.Group) standingState {
	st.mu.Lock()
	defer st.mu.Unlock()
	if entry := st.states[group]; entry != nil {
		return *entry
	}
	return standingState{}
}

func (st *standing) known(group ident.Group) *statepb.Emergency { return st.entry(group).state }

func (st *standing) groups() []ident.Group {
	st.mu.Lock()
	defer st.mu.Unlock()
	return slices.Collect(maps.Keys(st.states))
}

func (st *standing) keep(group ident.Group, state *statepb.Emergency, wipes uint64) (count int) {
	st.mu.Lock()
	defer st.mu.Unlock()
	delete(st.rumoured, group)
	switch entry := st.states[group]; {
	case !emergencies.Standing(state):
		delete(st.states, group)
	case entry == nil:
		st.states[group] = &standingState{state, wipes, map[focus.ClientKey]int64{}}
	default:
		entry.state, entry.wipes = state, wipes
	}
	return len(st.states)
}

func (st *standing) hear(groups ...ident.Group) {
	st.mu.Lock()
	defer st.mu.Unlock()
	for _, group := range groups {
		st.rumoured[group] = struct{}{}
	}
}

func (st *standing) rumours() []ident.Group {
	st.mu.Lock()
	defer st.mu.Unlock()
	return slices.Collect(maps.Keys(st.rumoured))
}

// inTurn returns send, made to wait for the group's earlier news: a cancellation must not overtake what it cancels.
func (st *standing) inTurn(group ident.Group, send func()) func() {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.announced == nil {
		st.announced = map[ident.Group]chan struct{}{}
	}
	earlier, own := st.announced[group], make(chan struct{})
	st.announced[group] = own
	return func() {
		if earlier != nil {
			<-earlier
		}
		send()
		close(own)
		st.mu.Lock()
		defer st.mu.Unlock()
		if st.announced[group] == own {
			delete(st.announced, group)
		}
	}
}

func (s *Service) emergencyNotice(key string) {
	if key == "" {
		s.surveyor.Wake()
	} else {
		s.emergencies.hear(ident.Group(key))
		s.host.Auditor.Wake()
	}
}

func (s *Service) surveyEmergencies(ctx context.Context) (again bool) {
	groups, err := s.emergencies.records.Groups(ctx)
	s.emergencies.hear(groups...)
	return err != nil
}

// changeState stores what decide makes of a group's state, which may be nothing, and
// brings the group's call into line with it. The caller holds the group's lock.
func (s *Service) changeState(ctx context.Context, group ident.Group, decide func(*statepb.Emergency) (emergency.Outcome, error)) (*statepb.Emergency, emergency.Outcome, error) {
	var outcome emergency.Outcome
	known, wipes, restored := s.emergencies.entry(group), s.roster.Wipes(), false
	state, err := s.emergencies.records.Update(ctx, group, func(state *statepb.Emergency) (err error) {
		if state.GetRevision() < known.state.GetRevision() { // ended elsewhere, unless the store has lost it
			if err := s.roster.Sync(ctx); err != nil {
				return err
			}
			if wipes = s.roster.Wipes(); wipes != known.wipes {
				state.Reset()
				proto.Merge(state, known.state)
				restored = true
			}
		}
		if decide != nil {
			outcome, err = decide(state)
		}
		return err
	})
	if err != nil {
		return nil, outcome, refusal.Or(err, focus.StoreDown(err))
	}
	s.metrics.emergencies.Set(float64(s.emergencies.keep(group, state, wipes)))
	if restored || outcome.Info.Indicates() { // a replica that has started since the loss has found nothing in the store
		s.config.Bus.Publish(bus.EmergencyChanged, string(group))
	}
	if outcome.Info.Indicates() {
		s.reportEmergency(group, "", state, outcome)
		s.config.Log.Warn("emergency state changed", "group", string(group), "user", string(outcome.Info.CallingUser), "class", state.GetClass().String(), "alerts", len(state.GetAlerts()))
	}
	if c := s.host.Of(group); c != nil {
		c.Queue.Do(func() { c.setState(state, outcome) })
	}
	return state, outcome, nil
}

// apply is changeState for a member's request.
func (s *Service) apply(ctx context.Context, group ident.Group, r emergency.Request) (*statepb.Emergency, emergency.Outcome, error) {
	return s.changeState(ctx, group, func(state *statepb.Emergency) (emergency.Outcome, error) {
		if refused := r.Authorise(state); refused != nil {
			return emergency.Outcome{}, refused
		}
		return r.Apply(state, time.Now()), nil
	})
}

// auditEmergencies catches up with the store, and runs TNG2.
func (s *Service) auditEmergencies(ctx context.Context, withCalls []ident.Group) {
	rumours := s.emergencies.rumours()
	groups := slices.Concat(rumours, withCalls, s.emergencies.groups())
	states, err := s.emergencies.records.Survey(ctx, groups...)
	if err != nil {
		return
	}
	for i, group := range groups {
		if states[i] == nil {
			continue
		}
		due := states[i].GetTng2() != 0 && states[i].GetTng2() <= time.Now().UnixMilli()
		// A copy must take note of a loss that another replica has mended, or it would take the state's end for that loss.
		known := s.emergencies.entry(group)
		if due || i < len(rumours) || states[i].GetRevision() != known.state.GetRevision() || known.state != nil && known.wipes != s.roster.Wipes() {
			// The next audit makes up for a failure.
			_ = s.host.Locked(ctx, group, func() error { return s.catchUp(ctx, group, due) })
		}
	}
}

// catchUp leaves the expiry of TNG2 (6.3.3.1.16) to the owner of the group's call, who knows whom to tell how.
func (s *Service) catchUp(ctx context.Context, group ident.Group, due bool) error {
	if due && s.host.Of(group) == nil {
		claims, err := s.host.Records.Claims(ctx, group)
		due = err == nil && claims[0].Claim == nil
	}
	state, outcome, err := s.changeState(ctx, group, func(state *statepb.Emergency) (o emergency.Outcome, _ error) {
		if due && state.GetTng2() != 0 && state.GetTng2() <= time.Now().UnixMilli() {
			o.Info, o.Changed = emergency.End(state), true
		}
		return o, nil
	})
	if err != nil {
		return err
	}
	s.announce(group, outcome)
	if len(state.GetAlerts()) == 0 || !s.roster.Mine(string(group)) {
		return nil
	}
	// Members may have arrived before this replica knew of the alerts, or while they were another's to deliver.
	members, err := s.members(ctx, group)
	if s.deliverAlerts(group, members); errors.Is(err, documents.ErrNotFound) {
		return nil
	}
	return err
}

// announce tells the affiliated members whom no INVITE does: those outside the call if
// the class has changed, and else all but the member who caused it. It does not wait.
func (s *Service) announce(group ident.Group, outcome emergency.Outcome) {
	if !outcome.Info.Indicates() {
		return
	}
	s.host.Live.Go(s.emergencies.inTurn(group, func() {
		members, err := s.members(s.host.Life, group)
		if err != nil {
			s.config.Log.Error("the members could not be told of an emergency state", "group", string(group), "error", err)
		}
		members = slices.DeleteFunc(members, func(m focus.Invitee) bool { return m.User == outcome.Info.CallingUser })
		c := s.host.Of(group)
		if c != nil && outcome.Changed {
			c.Queue.Wait(func() { members = c.outsiders(members, outcome.News) })
		}
		if s.tell(group, members, outcome.News); c == nil || !outcome.Changed {
			s.alertPartners(group, outcome.News)
		}
	}))
}

func (s *Service) tell(group ident.Group, members []focus.Invitee, news emergency.News) {
	for _, m := range members {
		focus.Tell(s.config.Link.SIP, s.config.Identities.Controlling, m.Address, group, news.Info, news.Parts())
	}
}

// deliverAlerts tells those who have arrived since an alert was raised (12.1.3.3).
func (s *Service) deliverAlerts(group ident.Group, members []focus.Invitee) {
	entry := s.emergencies.entry(group)
	for _, m := range members {
		for _, alert := range entry.state.GetAlerts() {
			if m.Arrived != entry.delivered[m.Key()] && m.Arrived >= alert.GetRaised() && alert.GetUser() != string(m.User) {
				s.tell(group, []focus.Invitee{m}, emergency.NewsOf(alert))
			}
		}
		if entry.delivered != nil {
			entry.delivered[m.Key()] = m.Arrived
		}
	}
}
