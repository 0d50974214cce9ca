package participating

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// unless refuses with 403 and the warning, under the step that is being checked.
func (o *origination) unless(ok bool, warning refusal.Warning, reason string) error {
	if ok {
		return nil
	}
	return refusal.Warn(sipmsg.Forbidden, warning, o.clause, reason)
}

func (o *origination) permissions() *mcpttv1.UserPermissions {
	return o.member.profile.GetPermissions()
}

func (s *Service) mayCallGroups(ctx context.Context, o *origination) error {
	id, barred, warning, setting := o.sender.user.id, s.config.Policy.NoGroupCalls, refusal.NoPrearrangedCalls, "no-group-calls"
	if o.info.SessionType == mcinfo.Chat {
		barred, warning, setting = s.config.Policy.NoChatCalls, refusal.NoChatCalls, "no-chat-calls"
	}
	if slices.Contains(barred, id) {
		return o.unless(false, warning, "the setting "+setting+" names the user")
	}
	// The profile was enabled at sign-on, which stands while it cannot be fetched.
	profile, err := s.config.Documents.Profile(ctx, id)
	return o.unless(errors.Is(err, documents.ErrUnavailable) || profile.GetEnabled(), warning, "the user no longer has an enabled profile")
}

// readOffer lets a REFER go without one, since its session has an offer (6.3.2.1.4 step 8).
func (*Service) readOffer(_ context.Context, o *origination) (err error) {
	if o.via != nil && len(o.parts.Find(body.SDP)) == 0 {
		return nil
	}
	if o.offer, err = content.Description(o.parts, o.clause); err != nil {
		return err
	}
	return content.Ambient(o.info, o.offer)
}

func (s *Service) checkN6(_ context.Context, o *origination) error {
	if limit := int(o.member.profile.GetMaxSimultaneousCallsN6()); limit > 0 && !o.exempt && s.registry.otherCalls(o.sender.user, o.group) >= limit {
		return refusal.Warn(sipmsg.BusyHere, refusal.TooManyCalls, o.clause, "the profile's MaxSimultaneousCallsN6 is reached")
	}
	return nil
}

func (s *Service) affiliateCaller(ctx context.Context, o *origination) (err error) {
	if o.info.SessionType == mcinfo.Chat || o.member.rights.PriorityCall(o.info) {
		o.settle, err = s.affiliateImplicitly(ctx, o.member, o.exempt, o.clause)
	}
	return err
}

func (s *Service) route(ctx context.Context, o *origination) (err error) {
	if o.group == "" {
		o.controlling, err = s.controllingForUser(ctx, o.sender, o.clause)
	} else if err = s.mayRaiseAbroad(ctx, o.sender, o.group, o.info, o.clause); err == nil {
		o.controlling, err = s.findControlling(ctx, o.group, o.clause)
	}
	return err
}

func (*Service) validateIndications(_ context.Context, o *origination) error {
	if refused := rights.Validate(o.info); refused != nil {
		refused.Clause = o.clause
		return refused
	}
	return nil
}

// mayAskForPriority leaves it to the controlling function if a document is missing, so that the refusal names that.
func (*Service) mayAskForPriority(_ context.Context, o *origination) error {
	may, info := o.member.rights, o.info
	lacks := info.Emergency == mcinfo.True && !may.Emergency || info.ImminentPeril == mcinfo.True && !may.ImminentPeril || info.Alert == mcinfo.True && !may.Alert
	return o.unless(!lacks || !o.member.known, 0, "the user may not make this emergency or imminent peril call, or raise its alert")
}

func (s *Service) limitPrivateCalls(_ context.Context, o *origination) error {
	return s.roomForPrivateCall(o.sender.user, o.exempt, o.clause)
}

func (s *Service) roomForPrivateCall(u *user, exempt bool, clause refusal.Clause) error {
	if !exempt && s.registry.privateCalls(u) >= s.config.Policy.MaxPrivateCalls {
		return refusal.Warn(sipmsg.BusyHere, refusal.TooManyPrivateCalls, clause, "the setting max-private-calls is reached")
	}
	return nil
}

// readCallees is stricter for a REFER, whose session-type must fit the number of entries.
func (*Service) readCallees(_ context.Context, o *origination) (err error) {
	several := o.info.SessionType == mcinfo.FirstToAnswer
	if o.via == nil {
		o.callees, err = content.Callees(o.parts, several, o.clause)
		return err
	}
	if o.callees, err = content.Users(o.entries, several, o.clause); err != nil {
		return err
	}
	return o.unless(len(o.entries) > 1 || o.info.SessionType == mcinfo.Private, refusal.NoCalledParty, "the session-type of a lone entry must be private, prearranged or chat")
}

func (s *Service) mayCallPrivately(ctx context.Context, o *origination) (err error) {
	if o.member.profile, err = s.currentProfile(ctx, o.sender.user.id, o.clause); err != nil {
		return err
	}
	return o.unless(o.permissions().GetPrivateCall(), refusal.NoPrivateCalls, "the profile lacks allow-private-call")
}

// currentProfile returns nil for a user who has no enabled profile, and so no rights.
func (s *Service) currentProfile(ctx context.Context, id ident.User, clause refusal.Clause) (*mcpttv1.UserProfile, error) {
	profile, err := s.config.Documents.Profile(ctx, id)
	if errors.Is(err, documents.ErrUnavailable) {
		return nil, refusal.Later(clause, "the user profile is unavailable", err)
	}
	if !profile.GetEnabled() {
		profile = nil
	}
	return profile, nil
}

// asksFor reports whether a private call's request has this value in Answer-Mode or Priv-Answer-Mode.
func (o *origination) asksFor(name sipmsg.Name, mode string) bool {
	return o.info.SessionType == mcinfo.Private && answerMode(o.headers, name) == mode
}

func (*Service) mayCommence(_ context.Context, o *origination) error {
	return cmp.Or(
		o.unless(!o.asksFor(sipmsg.AnswerMode, auto) || o.permissions().GetAutomaticCommencement(), refusal.NoAutomaticCommencement, "the profile lacks allow-automatic-commencement"),
		o.unless(!o.asksFor(sipmsg.AnswerMode, manual) || o.permissions().GetManualCommencement(), refusal.NoManualCommencement, "the profile lacks allow-manual-commencement"))
}

func (*Service) mayForceAnswer(_ context.Context, o *origination) error {
	return o.unless(!o.asksFor(sipmsg.PrivAnswerMode, auto) || o.permissions().GetForceAutoAnswer(), refusal.MayNotForceAnswer, "the profile lacks allow-force-auto-answer")
}

func (*Service) mayCallUser(_ context.Context, o *origination) error {
	return o.unless(o.info.SessionType == mcinfo.FirstToAnswer || rights.MayCall(o.member.profile, o.callees[0]), refusal.MayNotCallUser, "the profile's PrivateCallList lacks the callee")
}

// cutCallees leaves a first-to-answer call the users whom the caller may call.
func (*Service) cutCallees(_ context.Context, o *origination) error {
	if o.info.SessionType != mcinfo.FirstToAnswer {
		return nil
	}
	o.callees = slices.DeleteFunc(o.callees, func(callee ident.User) bool { return !rights.MayCall(o.member.profile, callee) })
	o.cutToOne = len(o.callees) == 1 && len(o.member.profile.GetPrivateCallList()) > 0 && !o.permissions().GetPrivateCallToAnyUser()
	return o.unless(len(o.callees) > 0, refusal.MayNotCallAny, "the profile's PrivateCallList has none of the callees")
}

func (*Service) mayCallFirst(_ context.Context, o *origination) error {
	return o.unless(o.info.SessionType != mcinfo.FirstToAnswer || o.permissions().GetFirstToAnswerCall(), refusal.NoFirstToAnswer, "the profile lacks allow-request-first-to-answer-call")
}

// mayListen lets a type that is neither pass, to be refused as malformed.
func (s *Service) mayListen(ctx context.Context, o *origination) (err error) {
	if o.member.profile, err = s.currentProfile(ctx, o.sender.user.id, o.clause); err != nil {
		return err
	}
	how := o.info.AmbientListening
	return cmp.Or(
		o.unless(how != mcinfo.RemoteInit || o.permissions().GetRemoteAmbientListening(), refusal.NoAmbientListening, "the profile lacks allow-request-remote-initiated-ambient-listening"),
		o.unless(how != mcinfo.LocalInit || o.permissions().GetLocalAmbientListening(), refusal.NoAmbientListening, "the profile lacks allow-request-locally-initiated-ambient-listening"))
}
