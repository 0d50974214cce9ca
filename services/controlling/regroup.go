package controlling

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

const (
	createClause = "16.2.3.1"
	removeClause = "16.2.3.2"
	// The most groups and users in one regroup.
	maxRegroupGroups = 256
	maxRegroupUsers  = 10_000
)

// regrouping is a request to create or remove a regroup, by SIP or through the admin API.
type regrouping struct {
	regroup.Notice
	by ident.User
	// headers are those that the other functions get too.
	headers *sipmsg.Message
	info    mcinfo.Info
}

// regroupBySIP serves a MESSAGE with a regroup body.
func (s *Service) regroupBySIP(ctx context.Context, r *request, data []byte) error {
	notice, err := regroup.Parse(data)
	if err != nil {
		return refusal.Malformed(err)
	}
	r.groupID = notice.ID
	if err := s.mayRegroup(ctx, r, notice.Action); err != nil {
		return err
	}
	q := regrouping{Notice: notice, by: r.user, headers: r.tx.Request, info: r.info}
	if notice.Action == regroup.Create {
		err = s.createRegroup(ctx, q)
	} else {
		err = s.removeRegroup(ctx, q)
	}
	if err == nil {
		r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	}
	return err
}

// mayRegroup repeats the participating function's check, which may be another vendor's. A partner's user needs a profile here.
func (s *Service) mayRegroup(ctx context.Context, r *request, action regroup.Action) error {
	profile, err := s.config.Documents.Profile(ctx, r.user)
	if errors.Is(err, documents.ErrUnavailable) {
		return refusal.Later(createClause, "the user profile is unavailable", err)
	}
	return rights.MayRegroup(profile, action)
}

func (s *Service) checkRegroup(ctx context.Context, q regrouping) error {
	switch {
	case q.Preconfigured == "":
		return refusal.Malformed(errors.New("the regroup names no preconfigured group"))
	case len(q.Groups) > 0 == (len(q.Users) > 0):
		return refusal.Malformed(errors.New("a regroup lists either groups or users"))
	case len(q.Groups) > maxRegroupGroups || len(q.Users) > maxRegroupUsers:
		return refusal.New(sipmsg.RequestEntityTooLarge, createClause, fmt.Sprintf("the limit of a regroup is %d groups or %d users", maxRegroupGroups, maxRegroupUsers))
	case s.partners.OfGroup(q.ID) != nil:
		return refusal.New(sipmsg.TemporarilyUnavailable, createClause, "the regroup's URI is a partner system's")
	}
	if _, err := s.config.Documents.Group(ctx, q.ID); err == nil {
		return refusal.Warn(sipmsg.Forbidden, refusal.RegroupInUse, createClause, "a group document has the regroup's URI")
	} else if !errors.Is(err, documents.ErrNotFound) {
		return refusal.Later(createClause, "the group documents are unavailable", err)
	}
	preconfigured := new(request)
	preconfigured.group, preconfigured.groupErr = s.config.Documents.Group(ctx, q.Preconfigured)
	if err := preconfigured.pass([]step{{createClause, hasGroupDocument}, {createClause, groupIsEnabled}}); err != nil {
		refused := refusal.From(err)
		refused.Reason = "the preconfigured group: " + refused.Reason
		return refused
	}
	return nil
}

func names[T ~string](ids []T) (sorted []string) {
	for _, id := range ids {
		sorted = append(sorted, string(id))
	}
	slices.Sort(sorted)
	return slices.Compact(sorted)
}

// createRegroup is all or nothing. The record comes first, so that any replica can undo what a crash has left half done.
func (s *Service) createRegroup(ctx context.Context, q regrouping) error {
	if err := s.checkRegroup(ctx, q); err != nil {
		return err
	}
	if last, err := s.regroups.Get(ctx, q.ID); err == nil && last.GetState() == regroups.Removing { // a second try need not wait for the sweep
		s.dismantle(ctx, last, storedHeaders(last))
	}
	attempt := stack.NewToken()
	record, err := s.regroups.Update(ctx, q.ID, func(record *statepb.Regroup) error {
		if regroups.Counts(record) {
			return refusal.Warn(sipmsg.Forbidden, refusal.RegroupInUse, createClause, "a regroup has this URI")
		} else if record.GetState() == regroups.Removing {
			return refusal.Warn(sipmsg.Forbidden, refusal.RegroupInUse, createClause, "not every function has confirmed the removal of the last regroup with this URI")
		}
		record.Preconfigured, record.Groups, record.Users, record.Creator, record.Attempt = string(q.Preconfigured), names(q.Groups), names(q.Users), string(q.by), attempt
		q.enter(record, regroups.Creating)
		return nil
	})
	if err != nil {
		return refusal.Or(err, focus.StoreDown(err))
	}
	s.config.Bus.Publish(bus.RegroupChanged, string(q.ID))
	if err = verdict(record, s.spread(ctx, record, regroup.Create, q.headers)); err == nil {
		err = s.advance(ctx, record, regroups.Standing)
	}
	if err != nil {
		s.metrics.regroups.WithLabelValues("refused").Inc()
		s.undo(record)
		return err
	}
	s.reportRegroup(mcpttv1.RegroupAction_REGROUP_ACTION_CREATED, record, q.by)
	return nil
}

func (q regrouping) enter(record *statepb.Regroup, state statepb.RegroupState) {
	record.State, record.Since, record.Info, record.Asserted = state, time.Now().UnixMilli(), q.info.Marshal(), q.headers.Get(sipmsg.PAssertedIdentity)
}

// advance moves a regroup on from the state that was read, unless it has left that.
func (s *Service) advance(ctx context.Context, record *statepb.Regroup, to statepb.RegroupState) error {
	_, err := s.regroups.Update(ctx, ident.Group(record.GetId()), func(stored *statepb.Regroup) error {
		if stored.GetAttempt() != record.GetAttempt() || stored.GetState() != record.GetState() {
			return refusal.Later(createClause, "the regroup has been changed meanwhile", nil)
		}
		stored.State, stored.Since = to, time.Now().UnixMilli()
		return nil
	})
	if err != nil {
		return refusal.Or(err, focus.StoreDown(err))
	}
	record.State = to
	s.config.Bus.Publish(bus.RegroupChanged, record.GetId())
	return nil
}

// spread sends the MESSAGEs: to each non-controlling function for a group regroup, else to each participating function.
func (s *Service) spread(ctx context.Context, record *statepb.Regroup, action regroup.Action, headers *sipmsg.Message) map[*partners.Partner]*sipmsg.Message {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	psi, notice := s.config.Identities.Controlling, noticeOf(record, action)
	if len(notice.Groups) == 0 {
		return s.directory.Notify(ctx, psi, headers, record.GetInfo(), notice, notice.Users)
	}
	systems := map[*partners.Partner]struct{}{}
	for _, group := range notice.Groups {
		systems[s.partners.OfGroup(group)] = struct{}{}
	}
	return focus.AskAll(systems, func(partner *partners.Partner, _ struct{}) *sipmsg.Message {
		return s.directory.Ask(ctx, roster.NonControlling, partner, record.GetId(), psi, focus.NoticeMessage(headers, record.GetInfo(), notice))
	})
}

func noticeOf(record *statepb.Regroup, action regroup.Action) regroup.Notice {
	notice := regroup.Notice{Action: action, ID: ident.Group(record.GetId()), Preconfigured: ident.Group(record.GetPreconfigured()), Groups: constituentIDs(record.GetGroups())}
	for _, user := range record.GetUsers() {
		notice.Users = append(notice.Users, ident.User(user))
	}
	return notice
}

func storedHeaders(record *statepb.Regroup) *sipmsg.Message {
	return new(sipmsg.Message).Add(sipmsg.PAssertedIdentity, record.GetAsserted())
}

// verdict needs a 200 from every function for a group regroup, and from any for a user regroup. The refusal is the most telling one.
func verdict(record *statepb.Regroup, responses map[*partners.Partner]*sipmsg.Message) error {
	var refused *refusal.Error
	for partner, res := range responses {
		if res.Status.Success() && len(record.GetUsers()) > 0 {
			return nil
		}
		if res.Status.Success() || refused != nil && refused.Warning != 0 {
			continue
		}
		warning, text := refusal.WarningOf(res)
		system := cmp.Or(partner.Domain(), "this system")
		if refused = refusal.Warn(res.Status, warning, createClause, system+" has refused: "+text); res.Status >= sipmsg.ServerInternalError || len(record.GetUsers()) > 0 {
			refused = refusal.New(sipmsg.TemporarilyUnavailable, createClause, "the function of "+system+" has not taken the regroup")
		}
	}
	if refused == nil {
		return nil
	}
	return refused
}

// removeRegroup takes effect with the record. The other functions are told until they have confirmed it.
func (s *Service) removeRegroup(ctx context.Context, q regrouping) error {
	var record *statepb.Regroup
	err := s.host.Locked(ctx, q.ID, func() error {
		state, _, err := s.changeState(ctx, q.ID, nil)
		if err != nil {
			return err
		}
		record, err = s.regroups.Update(ctx, q.ID, func(record *statepb.Regroup) error {
			if record.GetState() != regroups.Standing {
				return refusal.Warn(sipmsg.NotFound, refusal.NoSuchRegroup, removeClause, "no regroup has this URI")
			} else if state.GetClass() == emergency.Emergency || len(state.GetAlerts()) > 0 {
				return refusal.Warn(sipmsg.Forbidden, refusal.RegroupInEmergency, removeClause, "the regroup has an emergency or an alert, which must be cancelled first")
			}
			q.enter(record, regroups.Removing)
			return nil
		})
		return err
	})
	if err != nil {
		return refusal.Or(err, focus.StoreDown(err))
	}
	s.config.Bus.Publish(bus.RegroupChanged, string(q.ID))
	s.reportRegroup(mcpttv1.RegroupAction_REGROUP_ACTION_REMOVED, record, q.by)
	s.dismantle(ctx, record, q.headers)
	return nil
}

// undo takes back a creation that has failed. Its request's time may be up, and whatever is left is the sweep's.
func (s *Service) undo(record *statepb.Regroup) {
	ctx, cancel := context.WithTimeout(s.host.Life, askTime)
	defer cancel()
	if s.advance(ctx, record, regroups.Removing) == nil {
		s.dismantle(ctx, record, storedHeaders(record))
	}
}

// dismantle ends the call and the state of a regroup that is being removed, and tells the other functions.
func (s *Service) dismantle(ctx context.Context, record *statepb.Regroup, headers *sipmsg.Message) {
	id := ident.Group(record.GetId())
	claim, err := s.host.Claim(ctx, id)
	if err == nil && claim.Claim != nil {
		err = s.host.AskRelease(ctx, claim, focus.EndRegroupRemoved)
	}
	err = errors.Join(err, s.host.Locked(ctx, id, func() error {
		_, _, err := s.changeState(ctx, id, func(state *statepb.Emergency) (emergency.Outcome, error) {
			emergency.End(state)
			state.Alerts = nil
			return emergency.Outcome{}, nil
		})
		return err
	}))
	for partner, res := range s.spread(ctx, record, regroup.Remove, headers) {
		if res.Status >= sipmsg.ServerInternalError || res.Status == sipmsg.RequestTimeout {
			err = errors.Join(err, fmt.Errorf("%s has not confirmed it", cmp.Or(partner.Domain(), "this system")))
		}
	}
	if err == nil {
		err = s.advance(ctx, record, regroups.Removed)
	}
	if err != nil {
		s.config.Log.Warn("the removal of a regroup is not complete yet", "group", string(id), "error", err)
	}
}
