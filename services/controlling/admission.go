package controlling

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

var errRecovering = errors.New("it has lost data, which the replicas are writing again")

// admit runs 10.1.1.4.2 up to where a call takes over. It may wait for documents and the store.
func (s *Service) admit(ctx context.Context, r *request) error {
	parts, err := s.parse(r)
	if err == nil && r.personal() {
		return s.admitPrivate(ctx, r, parts)
	}
	if err == nil {
		r.offer, err = content.Description(parts, "10.1.1.4.2 step 2")
	}
	if err != nil {
		return err
	}
	if err := s.resolve(ctx, r); err != nil {
		return err
	}
	if r.mark, err = s.regroups.Mark(ctx, r.groupID); err != nil {
		return focus.StoreDown(err)
	}
	if err := r.pass(requestChecks); err != nil {
		if r.mark != nil && refusal.From(err).Warning == refusal.Regrouped {
			r.refuse(err)
			s.copyNotice(ctx, r)
		}
		return err
	}
	if err := s.gatherRights(ctx, r); err != nil {
		return err
	}
	if err := s.gatherState(ctx, r); err != nil {
		return err
	}
	if err := r.pass(priorityChecks); err != nil {
		return err
	}
	if implicit := r.arrived == focus.Affiliating || !r.affiliated && r.rights.PriorityCall(r.info); implicit && s.keepsAffiliations(r) && r.through == "" && !r.group.OfUsers {
		r.arrived = focus.Affiliating // steps 14 c and 15 e
		if err := s.affiliateForeign(ctx, r, []ident.Client{r.info.ClientID}, false); err != nil {
			return err
		}
	}
	return s.host.Admit(ctx, r.groupID, focus.Admission[*call]{
		Join:     func(c *call) error { return s.join(ctx, c, r) },
		Initiate: func(old calls.Claim) error { return s.initiate(ctx, r, old) },
		Elsewhere: func(_ calls.Claim, owner roster.Member, orphaned bool) error {
			if orphaned {
				return focus.Moving()
			}
			return s.redirect(r, owner)
		},
	})
}

// applyOnce lets a request change the group's state, though its admission may start over. The caller holds the group's lock.
func (s *Service) applyOnce(ctx context.Context, r *request) (state *statepb.Emergency, err error) {
	if r.applied || !r.info.Indicates() {
		state, _, err = s.changeState(ctx, r.groupID, nil)
		return state, err
	}
	state, r.outcome, err = s.apply(ctx, r.groupID, r.emergency())
	r.applied = err == nil
	return state, err
}

// join is step 15.
func (s *Service) join(ctx context.Context, c *call, r *request) error {
	if r.session != "" && r.session != c.ID {
		return sessionEnded()
	}
	if err := r.pass(joinChecks); err != nil {
		return err
	}
	if err := s.host.Confirm(ctx, c); err != nil {
		return err
	}
	err := focus.ErrChanged
	if r.info.Indicates() { // steps 15 f and g come after 15 d
		if c.Queue.Wait(func() { _, err = c.findSeat(r) }); err != nil {
			return err
		}
		if err = s.host.Locked(ctx, r.groupID, func() (err error) { _, err = s.applyOnce(ctx, r); return err }); err != nil {
			return err
		}
		err = focus.ErrChanged
	}
	if c.Queue.Wait(func() { err = c.join(r) }); !errors.Is(err, focus.ErrChanged) {
		s.announce(r.groupID, r.outcome)
	}
	return err
}

// initiate is step 14. It starts the group's call in place of the claim, which is empty or that of a call that has ended.
func (s *Service) initiate(ctx context.Context, r *request, old calls.Claim) error {
	if r.session != "" {
		return sessionEnded()
	}
	if err := r.pass(initiateChecks); err != nil {
		return err
	}
	if s.roster.Recovering() {
		return focus.StoreDown(errRecovering)
	}
	members, err := s.invitees(ctx, r)
	if err != nil || r.tx.Answered() { // cancelled while it waited
		return err
	}
	state, err := s.applyOnce(ctx, r) // steps 14 g iii and iv
	if err != nil {
		return err
	}
	if !r.group.Chat() && !r.group.Temporary() && !slices.ContainsFunc(members, func(m focus.Invitee) bool { return m.User != r.user }) {
		return refusal.New(sipmsg.TemporarilyUnavailable, "6.3.5.5", "no other member is affiliated to the group")
	}
	record := newRecord(r)
	held, err := s.host.Take(ctx, old, record)
	if err != nil {
		return err
	}
	// A removal stores that and then looks for the claim, so one of the two sees the other.
	if r.group.Temporary() || r.group.OfUsers {
		if _, r.groupErr = s.group(ctx, r.groupID); r.groupErr != nil {
			s.host.Erase(held)
			return r.pass([]step{{"10.1.1.4.2 step 6", hasGroupDocument}})
		}
	}
	s.host.Begin(newCall(s, held, record, state), func(c *call) {
		c.initiate(r, members)
		if r.group.Chat() || c.Ended {
			r.outcome.Changed = r.outcome.Raised()
			s.announce(r.groupID, r.outcome)
		} else if r.outcome.Info.Indicates() {
			s.tell(r.groupID, c.invitations.Reserve(), r.outcome.News)
		}
	})
	return nil
}

// invitees is step 14 g i. A chat group's members come by themselves.
func (s *Service) invitees(ctx context.Context, r *request) ([]focus.Invitee, error) {
	if r.group.Chat() {
		return nil, nil
	}
	affiliates, err := s.affiliates(ctx, r.group)
	if err != nil {
		return nil, err
	}
	if refused := checkAffiliated(r, affiliates); refused != nil && !r.group.Temporary() { // step 14 f has no such check
		return nil, refused
	}
	return s.directory.Reach(ctx, r.group, slices.DeleteFunc(affiliates, func(a users.Affiliate) bool {
		return a.User == r.user && a.Client.GetId() == string(r.info.ClientID)
	}))
}

func checkAffiliated(r *request, affiliates []users.Affiliate) *refusal.Error {
	const clause = "10.1.1.4.2 step 14 g i"
	affiliated := affiliatedUsers(r.group, affiliates)
	affiliated[r.user] = true
	if len(affiliated) < int(r.group.GetMinimumNumberOfAffiliatedMembers()) {
		return refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.RequiredNotAffiliated, clause, "fewer members are affiliated than on-network-minimum-number-of-affiliated-members")
	}
	for _, member := range r.group.GetMembers() {
		if member.GetAffiliationRequired() && !affiliated[ident.User(member.GetUserId())] {
			return refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.RequiredNotAffiliated, clause, member.GetUserId()+" has on-network-affiliation-to-group-required, and is not affiliated")
		}
	}
	return nil
}

// newRecord returns what a call needs to keep of its first request and of the documents.
func newRecord(r *request) *statepb.Call {
	t, ms := r.service.GetFloorTimers(), func(d *durationpb.Duration) int64 { return d.AsDuration().Milliseconds() }
	rules := &statepb.Rules{
		Chat: r.group.Chat(), Broadcast: r.info.Broadcast == mcinfo.True, QueueDepth: r.service.GetFloorQueueDepth(), AudioCutIn: r.group.GetAudioCutIn(),
		KeyedFloor: r.strict && r.group.GetProtectFloorControlSignalling(), MaxParticipants: r.group.MaxParticipantCount, MaxDuration: ms(r.group.GetMaximumDuration()), Priorities: focus.PriorityValues(r.service),
	}
	if r.group.GetMultiTalkerControl() {
		rules.MaxTalkers = r.group.GetMaxSimultaneousTalkers()
	}
	if !r.group.Chat() && !r.group.Temporary() {
		rules.MinAffiliated = r.group.GetMinimumNumberOfAffiliatedMembers()
	}
	info := mcinfo.Info{SessionType: r.info.SessionType, CallingUser: r.user, FunctionalAlias: r.info.FunctionalAlias, Extensions: r.info.Extensions}
	if rules.Broadcast {
		info.Broadcast = mcinfo.True
	}
	if r.group != noGroup { // a caller may have named its constituent's kind
		info.SessionType = r.group.SessionType()
	}
	record := focus.NewRecord(rules, r.user, info, r.offer.Audio)
	record.Constituents, record.Timers = r.group.GetConstituentGroupIds(), &statepb.FloorTimers{
		T1: ms(t.GetT1EndOfRtpMedia()), T2: ms(r.service.GetTransmitTimeLimit()), T3: ms(t.GetT3StopTalkingGrace()), T4: ms(r.group.GetHangTimer()),
		T7: ms(t.GetT7FloorIdle()), T8: ms(t.GetT8FloorRevoke()), T20: ms(t.GetT20FloorGranted()), C7: t.GetC7FloorIdle(), C20: t.GetC20FloorGranted(),
	}
	return record
}
