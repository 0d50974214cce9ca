package controlling

import (
	"context"
	"math"
	"net/netip"
	"slices"
	"time"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/aliases"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// privateKeyPrefix begins the name under which a private call is claimed. No group ID has a space.
const privateKeyPrefix = "private "

// noGroup is the document of a private call: it has no members, and sets nothing.
var noGroup = &documents.Group{Group: new(mcpttv1.Group)}

// The steps of 11.1.1.4.2 that follow the list and the offer, in its order.
var privateChecks = []step{
	{"11.1.1.4.2 step 6", hasValidIndications},
	{"11.1.1.4.2 step 7", mayAskForPriority},
	{"11.1.1.4.2 step 8", hasFittingPriority},
}

// admitPrivate runs 11.1.1.4.2 up to where a call takes over. Ambient listening (11.1.6.4) takes the same steps.
func (s *Service) admitPrivate(ctx context.Context, r *request, parts body.Parts) error {
	r.group = noGroup
	named, err := content.Callees(parts, r.info.SessionType == mcinfo.FirstToAnswer, "11.1.1.4.2 steps 3 and 4")
	if err != nil {
		return err
	}
	if r.offer, err = content.Description(parts, "11.1.1.4.2 step 5"); err != nil {
		return err
	}
	if err := content.Ambient(r.info, r.offer); err != nil {
		return err
	}
	if err := s.gatherRights(ctx, r); err != nil {
		return err
	}
	callees, err := s.callees(ctx, r, named)
	if err != nil {
		return err
	}
	var reached []ident.User
	for _, callee := range callees {
		reached = append(reached, callee.User)
	}
	reached = slices.Compact(reached)
	if r.rights, r.state = rights.Towards(r.profile, reached...), new(statepb.Emergency); r.info.SessionType == mcinfo.AmbientListeningSession {
		r.rights = rights.Rights{}
	} else if len(reached) == 1 {
		if r.state, err = s.emergencies.records.Pair(ctx, r.user, reached[0], nil); err != nil {
			return focus.StoreDown(err)
		}
	}
	if err := r.pass(privateChecks); err != nil || r.tx.Answered() { // cancelled while it waited
		return err
	}
	r.outcome = r.emergency().Apply(r.state, time.Now())
	// Step 9. Where several are called, the pair is known only once one has answered.
	if r.applied = len(reached) == 1 && r.info.SessionType == mcinfo.Private; r.applied && r.outcome.Info.Indicates() {
		if r.state, err = s.storePair(ctx, r.emergency(), reached[0]); err != nil {
			return err
		}
	}
	r.groupID = ident.Group(privateKeyPrefix + stack.NewToken())
	// The lock keeps a sweep from taking the claim for an orphan before the call is there.
	return s.host.Locked(ctx, r.groupID, func() error {
		record := newPrivateRecord(r, reached[0])
		held, err := s.host.Take(ctx, calls.Claim{Group: r.groupID}, record)
		if err == nil {
			s.host.Begin(newCall(s, held, record, r.state), func(c *call) { c.private.initiate(r, callees) })
		}
		return err
	})
}

func (s *Service) storePair(ctx context.Context, r emergency.Request, other ident.User) (*statepb.Emergency, error) {
	var outcome emergency.Outcome
	state, err := s.emergencies.records.Pair(ctx, r.User, other, func(state *statepb.Emergency) { outcome = r.Apply(state, time.Now()) })
	if err != nil {
		return nil, focus.StoreDown(err)
	}
	if s.reportEmergency("", other, state, outcome); r.Info.Indicates() {
		s.config.Log.Warn("emergency state changed", "user", string(r.User), "peer", string(other), "class", state.GetClass().String())
	}
	return state, nil
}

// callees returns the clients to invite, user by user. A functional alias stands for those who hold it.
func (s *Service) callees(ctx context.Context, r *request, named []ident.User) (callees []focus.Invitee, err error) {
	seen := map[ident.User]bool{r.user: true}
	for _, name := range named {
		holders, alias := []ident.User{name}, ""
		if slices.ContainsFunc(r.service.GetFunctionalAliases(), func(a *mcpttv1.FunctionalAlias) bool { return a.GetId() == string(name) }) &&
			r.info.SessionType != mcinfo.AmbientListeningSession {
			alias = string(name)
			if holders, err = (aliases.Records{Store: s.config.Store}).Holders(ctx, alias); err != nil {
				return nil, focus.StoreDown(err)
			}
		}
		for _, user := range holders {
			if seen[user] {
				continue
			}
			addresses, err := s.addressesOf(ctx, user, alias)
			if err != nil {
				return nil, err
			}
			if r.info.SessionType == mcinfo.AmbientListeningSession {
				addresses = addresses[len(addresses)-1:] // no microphone opens in vain
			}
			for _, to := range addresses {
				seen[user], callees = true, append(callees, focus.Invitee{Party: focus.Party{User: user, Client: to.Client, Alias: alias}, Address: to})
			}
		}
	}
	if len(callees) == 0 {
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.NoCalledParty, "11.1.1.4.2 step 12", "the list names only the caller, or aliases that nobody else holds")
	}
	return callees, nil
}

// addressesOf returns the way to each of a user's clients, the latest to sign on last, or to those that have the alias.
// A user without any is sought at some participating function, since it is for that to refuse (11.1.1.3.2).
func (s *Service) addressesOf(ctx context.Context, user ident.User, alias string) (addresses []focus.Address, err error) {
	route, err := s.directory.Routes(ctx)
	if err != nil {
		return nil, err
	}
	if s.partners.OfUser(user) != nil {
		if to, ok := route(user, nil); ok {
			return []focus.Address{to}, nil
		}
		return nil, refusal.Later("11.1.1.4.2 step 12", "the partner's participating function cannot be found", nil)
	}
	record, err := s.users.Get(ctx, user)
	if err != nil {
		return nil, focus.StoreDown(err)
	}
	users.Expire(record, time.Now())
	for _, c := range record.GetClients() {
		if to, ok := route(user, c); ok && (alias == "" || slices.Contains(c.GetAliases(), alias)) {
			addresses = append(addresses, to)
		}
	}
	if len(addresses) > 0 || alias != "" {
		return addresses, nil
	}
	if s.roster.Recovering() {
		return nil, focus.StoreDown(errRecovering)
	}
	to, err := s.directory.Function(ctx, roster.Participating, nil, string(user), netip.AddrPort{})
	to.User = user
	return []focus.Address{to}, err
}

// endless stands for a floor timer that must not end an ambient listening call's one turn. Floor Granted can say no more.
const endless = math.MaxUint16 * time.Second

func newPrivateRecord(r *request, callee ident.User) *statepb.Call {
	record, timers := newRecord(r), r.service.GetPrivateCall()
	record.Private, record.Rules.Broadcast = &statepb.PrivateCall{Duplex: r.offer.Floor == nil, Raised: r.outcome.Raised(), Alerted: r.outcome.Info.Alert == mcinfo.True}, false
	record.Timers.T4 = timers.GetHangTime().AsDuration().Milliseconds()
	info := mcinfo.Info{SessionType: r.info.SessionType, CallingUser: r.user, Extensions: r.info.Extensions}
	if info.SessionType == mcinfo.AmbientListeningSession {
		if info.AmbientListening, record.Private.ListenedTo = r.info.AmbientListening, string(callee); info.AmbientListening == mcinfo.LocalInit {
			record.Private.ListenedTo = string(r.user)
		}
		record.Timers.T1, record.Timers.T2, record.Rules.QueueDepth = endless.Milliseconds(), endless.Milliseconds(), 0
	}
	record.Invitation = info.Marshal()
	return record
}

// modifyPrivate decides on a re-INVITE with indications (11.1.1.4.3 to 11.1.1.4.6), and stores the pair's new state.
func (s *Service) modifyPrivate(ctx context.Context, r *request, other ident.User, ambient bool) (err error) {
	if r.group = noGroup; ambient {
		return refusal.New(sipmsg.Forbidden, "11.1.6", "ambient listening has no emergency state")
	}
	if err := s.gatherRights(ctx, r); err != nil {
		return err
	}
	// Another call of the two may have changed their state, so this call's view of it does not decide.
	if r.state, err = s.emergencies.records.Pair(ctx, r.user, other, nil); err != nil {
		return focus.StoreDown(err)
	}
	r.rights = rights.Towards(r.profile, other)
	if err := r.pass([]step{{"11.1.1.4.3", hasValidIndications}, {"11.1.1.4.3", mayAskForPriority}, {"11.1.1.4.3", hasFittingPriority}}); err != nil {
		return err
	}
	_, err = s.storePair(ctx, r.emergency(), other)
	return err
}
