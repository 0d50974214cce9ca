package participating

import (
	"context"
	"errors"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// origination is a client's request for a group call.
type origination struct {
	*request
	member membership
	offer  sdp.Description
	// target is the Request-URI towards the controlling function, and controlling the way there.
	target      string
	controlling transport.Flow
	// exempt is set for an authorised priority call that passes overload, N2 and N6.
	exempt bool
	// leave ends the call's turn at the turnstile, and settle its implicit affiliation.
	leave  func()
	settle func(keep bool)
}

// step names a step of 10.1.1.3.1.1, or of 10.1.2.3.1.1 for a chat group. They are numbered alike.
func (o *origination) step(number string) refusal.Clause {
	if o.info.SessionType == mcinfo.Chat {
		return refusal.Clause("10.1.2.3.1.1 step " + number)
	}
	return refusal.Clause("10.1.1.3.1.1 step " + number)
}

// originate is those procedures up to where a relay takes over.
func (s *Service) originate(ctx context.Context, r *request) error {
	o := &origination{request: r, target: s.config.Identities.Controlling, leave: func() {}, settle: func(bool) {}}
	failed := func(err error) {
		o.leave()
		o.settle(false)
		r.refuse(err)
	}
	if err := s.admit(ctx, o); err != nil {
		failed(err)
	} else {
		s.newRelay(r.sender, r.group, nil, o.forward, failed)
	}
	return nil
}

func (s *Service) admit(ctx context.Context, o *origination) error {
	// Step 1 comes before the body is read, unless that may make it an exception.
	urgent := mcinfo.MayBeUrgent(o.tx.Request.Body)
	if !urgent {
		if err := s.takeTurn(ctx, o); err != nil {
			return err
		}
	}
	unreadable := s.readCall(ctx, o) // first, so that the log has the group
	if err := o.identify(o.step("2")); err != nil {
		return err
	}
	if unreadable != nil {
		return unreadable
	}
	o.member = s.membership(ctx, o.sender, o.group)
	o.exempt = s.config.Policy.PriorityExceptions && o.member.rights.PriorityCall(o.info)
	checks := []func(context.Context, *origination) error{s.takeTurn, s.mayCallGroups, readOffer, s.checkN6, s.affiliateCaller, s.route}
	if !urgent || o.exempt {
		checks = checks[1:]
	}
	for _, check := range checks {
		if err := check(ctx, o); err != nil {
			return err
		}
	}
	o.info = s.asserted(ctx, o.sender, o.group, o.info)
	return nil
}

func (s *Service) takeTurn(ctx context.Context, o *origination) error {
	leave, err := s.turnstile.enter(ctx)
	if err == nil {
		o.leave = leave
	}
	return err
}

// readCall finds the group and the kind of call, wherever real clients put them.
func (s *Service) readCall(ctx context.Context, o *origination) (err error) {
	if publicIdentity(o.tx.Request.URI) == s.config.Identities.PreEstablished {
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, "8.2.2", "pre-established session not supported")
	}
	if err := o.read(); err != nil {
		return err
	}
	named := o.info.RequestURI
	if identity, ok := parseSessionIdentity(o.tx.Request.URI); ok { // 10.1.1.3.5.1: rejoining
		named, o.target = string(identity.group), identity.focus
	} else if namesSession(o.tx.Request.URI) {
		return refusal.New(sipmsg.NotFound, "10.1.1.3.5.1", "there is no call with this session identity")
	}
	if named == "" && o.sender != nil {
		named = s.groupNamedElsewhere(ctx, o)
	}
	switch o.info.SessionType {
	case "":
		o.info.SessionType = mcinfo.Prearranged
	case mcinfo.Prearranged, mcinfo.Chat:
	default:
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, "6.3.1.1", "lack of support for this session-type")
	}
	o.group, err = content.Identity("mcptt-request-uri", named, ident.ParseGroup)
	return err
}

// groupNamedElsewhere returns a known group that stands in the Request-URI, or alone in a list of callees.
func (s *Service) groupNamedElsewhere(ctx context.Context, o *origination) string {
	candidates := []string{publicIdentity(o.tx.Request.URI)}
	if listed, _ := recipients.Parse(o.parts.Find(body.ResourceLists)); len(listed) == 1 {
		candidates = append(candidates, listed[0])
	}
	for _, candidate := range candidates {
		id, err := ident.ParseGroup(candidate)
		if err == nil {
			_, err = s.config.Documents.Group(ctx, id)
		}
		if err == nil {
			if o.info.SessionType == mcinfo.Private {
				o.info.SessionType = mcinfo.Prearranged
			}
			return candidate
		}
	}
	return ""
}

func (s *Service) mayCallGroups(ctx context.Context, o *origination) error {
	id, barred, warning, setting := o.sender.user.id, s.config.Policy.NoGroupCalls, refusal.NoPrearrangedCalls, "no-group-calls"
	if o.info.SessionType == mcinfo.Chat {
		barred, warning, setting = s.config.Policy.NoChatCalls, refusal.NoChatCalls, "no-chat-calls"
	}
	if slices.Contains(barred, id) {
		return refusal.Warn(sipmsg.Forbidden, warning, o.step("3"), "the setting "+setting+" names the user")
	}
	// The profile was enabled at sign-on, which stands while it cannot be fetched.
	if profile, err := s.config.Documents.Profile(ctx, id); !errors.Is(err, documents.ErrUnavailable) && !profile.GetEnabled() {
		return refusal.Warn(sipmsg.Forbidden, warning, o.step("3"), "the user no longer has an enabled profile")
	}
	return nil
}

func readOffer(_ context.Context, o *origination) (err error) {
	o.offer, err = content.Description(o.parts, o.step("4"))
	return err
}

func (s *Service) checkN6(_ context.Context, o *origination) error {
	if limit := int(o.member.profile.GetMaxSimultaneousCallsN6()); limit > 0 && !o.exempt && s.registry.otherCalls(o.sender.user, o.group) >= limit {
		return refusal.Warn(sipmsg.BusyHere, refusal.TooManyCalls, o.step("5"), "the profile's MaxSimultaneousCallsN6 is reached")
	}
	return nil
}

// affiliateCaller is steps 6 and 7.
func (s *Service) affiliateCaller(ctx context.Context, o *origination) (err error) {
	if o.info.SessionType == mcinfo.Chat || o.member.rights.PriorityCall(o.info) {
		o.settle, err = s.affiliateImplicitly(ctx, o.member, o.exempt, o.step("7"))
	}
	return err
}

func (s *Service) route(ctx context.Context, o *origination) (err error) {
	o.controlling, err = s.findControlling(ctx, o.group, o.step("8"))
	return err
}

// forward is steps 9 to 17.
func (o *origination) forward(r *relay) error {
	settle := o.settle
	r.settled = append(r.settled, o.leave, func() { settle(!r.ended) })
	if err := r.openClient(o.tx.Flow); err != nil {
		return err
	}
	answer, err := r.client.Answer(o.offer)
	if err != nil {
		return noPort(err)
	}
	if err := r.openPlain(); err != nil {
		return err
	}
	if r.access, err = session.Receive(&r.queue, o.tx, r.service.sessionContact(sessionIdentity{r.group, o.target}, o.tx.Flow.Protocol), session.UAC, r.accessEvents()); err != nil {
		return err
	}
	s, identity := r.service, r.device.binding.Load().GetPublicIdentity()
	invitation := o.invitation(identity)
	invitation.Offer = r.plain.Offer(relayedAudio(o.offer.Audio), o.offer.Floor)
	invitation.Offer.Trunk, invitation.Offer.KeyMgmt = &sdp.Trunk{Addr: s.trunks.socket.Addr()}, o.offer.KeyMgmt

	events := r.networkEvents()
	events.Progress = func(res *sipmsg.Message) { relayProgress(r.access, res) }
	offer := o.offer // the events outlive the request, and must not keep it
	events.Answered = func(res *sipmsg.Message) { r.answerCaller(res, offer, answer) }
	r.search(o.target, o.controlling, invitation, events)
	return nil
}

func (o *origination) invitation(identity string) session.Invitation {
	// Step 11 keeps the answer modes back; step 15 passes the priority on.
	headers := new(sipmsg.Message).Copy(o.tx.Request, sipmsg.AcceptContact, sipmsg.RejectContact, sipmsg.ResourcePriority).
		Add(sipmsg.PAssertedIdentity, "<"+identity+">").Add(sipmsg.PAssertedService, sipmsg.ICSI)
	parts := content.Kept(o.parts, body.Location) // step 14
	implicit, stored := o.offer.Floor != nil && o.offer.Floor.ImplicitRequest, o.sender.binding.Load().GetLocation()
	talks := implicit && o.member.profile.GetPermissions().GetLocationInfoWhenTalking() // step 16
	if parts == nil && len(stored) > 0 && talks {
		parts = body.Parts{{Type: body.Location, Data: stored}}
	}
	return session.Invitation{Headers: headers.Headers, Parts: append(body.Parts{content.Info(o.info)}, parts...)}
}

// answerCaller is the procedure for a 2xx from the controlling function.
func (r *relay) answerCaller(from *sipmsg.Message, offer, answer sdp.Description) {
	remote := r.network.Remote()
	copyFloorParameters(&answer, offer, remote)
	if answer.KeyMgmt = remote.KeyMgmt; remote.Floor == nil {
		answer.Floor = nil
	}
	r.access.Dialog.Contact = r.service.sessionContact(sessionIdentity{r.group, from.Address(sipmsg.Contact).URI}, r.access.Dialog.Flow.Protocol)
	res := sipmsg.NewResponse(sipmsg.OK).Copy(from, sipmsg.Warning, sipmsg.PAssertedIdentity, sipmsg.PAnswerState).
		Add(sipmsg.Supported, "tdialog, norefersub")
	r.access.Accept(res, answer, r.relayedInfo(from, true)...)
}
