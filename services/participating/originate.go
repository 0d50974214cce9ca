package participating

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// origination is a client's request for a call, by INVITE or by REFER.
type origination struct {
	*request
	// headers are those of the INVITE, or of the one that a REFER describes.
	headers *sipmsg.Message
	// via is a REFER's pre-established session, and entries whom it names.
	via     *relay
	entries []string
	member  membership
	offer   sdp.Description
	callees []ident.User
	// cutToOne makes a private call of a first-to-answer call.
	cutToOne bool
	// clause is the step that is being checked.
	clause refusal.Clause
	// target is the session identity of a call to rejoin, and controlling the way to the function.
	target      string
	controlling route
	// raised is set if the request asks for more than normal priority.
	raised bool
	// exempt is set for an authorised priority call that passes overload and the limits on a user's calls and groups.
	exempt bool
	// leave ends the call's turn at the turnstile, and settle its implicit affiliation.
	leave  func()
	settle func(keep bool)
}

// originate is the originating procedures up to where a relay takes over.
func (s *Service) originate(ctx context.Context, r *request) error {
	o := &origination{request: r, headers: r.tx.Request, leave: func() {}, settle: func(bool) {}}
	failed := func(err error) {
		o.leave()
		o.settle(false)
		r.refuse(err)
	}
	switch err := s.admit(ctx, o); {
	case err != nil:
		failed(err)
	case o.via != nil:
		o.via.queue.Do(func() {
			if err := o.via.placeReferred(o); err != nil {
				failed(err)
			}
		})
	default:
		s.start(&relay{device: r.sender, purpose: o.purpose()}, o.forward, failed)
	}
	return nil
}

// focus is the Request-URI towards the controlling function.
func (o *origination) focus() string { return cmp.Or(o.target, o.controlling.psi) }

func (o *origination) purpose() purpose {
	return purpose{o.group, o.info.SessionType, o.info.SessionType == mcinfo.AmbientListeningSession && o.info.AmbientListening == mcinfo.LocalInit, ""}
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
	p := o.procedure()
	if err := cmp.Or(o.identify(p.step(p.identify)), unreadable); err != nil {
		return err
	}
	o.member = s.membership(ctx, o.sender, o.group)
	if o.exempt = s.config.Policy.PriorityExceptions && o.member.rights.PriorityCall(o.info); urgent && !o.exempt {
		if err := s.takeTurn(ctx, o); err != nil {
			return err
		}
	}
	for _, step := range p.steps {
		o.clause = p.step(step.number)
		if err := step.check(s, ctx, o); err != nil {
			return err
		}
	}
	o.info, o.raised = s.asserted(ctx, o.sender, o.group, o.info), o.via != nil && s.asksForPriority(ctx, o)
	return nil
}

func (s *Service) asksForPriority(ctx context.Context, o *origination) bool {
	service, _ := s.config.Documents.ServiceConfiguration(ctx) // without it, the indications decide
	return o.info.Emergency == mcinfo.True || o.info.ImminentPeril == mcinfo.True ||
		o.headers.Lists(sipmsg.ResourcePriority, documents.PriorityValue(service.GetEmergencyResourcePriority())) ||
		o.headers.Lists(sipmsg.ResourcePriority, documents.PriorityValue(service.GetImminentPerilResourcePriority()))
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
	if o.tx.Request.Method == sipmsg.REFER {
		return s.readRefer(o)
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
	if kind := o.info.SessionType; named == "" && o.sender != nil && kind != mcinfo.FirstToAnswer && kind != mcinfo.AmbientListeningSession {
		named = s.groupNamedElsewhere(ctx, o)
	}
	switch o.info.SessionType {
	case "":
		o.info.SessionType = mcinfo.Prearranged
	case mcinfo.Prearranged, mcinfo.Chat:
	case mcinfo.Private, mcinfo.FirstToAnswer, mcinfo.AmbientListeningSession:
		o.target = ""
		return nil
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

// forward places an INVITE's call.
func (o *origination) forward(r *relay) error {
	if err := r.openClient(o.tx.Origin()); err != nil {
		return err
	}
	answer, err := r.client.Answer(o.offer)
	if err != nil {
		return noPort(err)
	}
	if err := r.openPlain(); err != nil {
		return err
	}
	if r.access, err = session.Receive(&r.queue, o.tx, r.service.sessionContact(sessionIdentity{r.group, o.focus()}, o.tx.Origin().Protocol), session.UAC, r.accessEvents()); err != nil {
		return err
	}
	events := r.networkEvents()
	events.Progress = func(res *sipmsg.Message) { relayProgress(r.access, res, true) }
	offer := o.offer // the events outlive the request, and must not keep it
	events.Answered = func(res *sipmsg.Message) { r.answerCaller(res, offer, answer) }
	o.send(r, events)
	return nil
}

// send has the relay invite the controlling function.
func (o *origination) send(r *relay, events session.Events) {
	settle := o.settle
	r.settled = append(r.settled, o.leave, func() { settle(!r.ended && r.network != nil) })
	r.interruptListening(mcinfo.CallByListenedTo)
	answered := events.Answered
	events.Answered = func(res *sipmsg.Message) {
		if _, info, _ := content.Read(res); info.AssociatedGroup == r.group && r.group != "" && r.checkMerge(info) == nil { // a non-controlling function has let it in
			r.service.registry.merge(r, info.CallingGroup)
		}
		r.dropTwins()
		answered(res)
	}
	invitation := session.Invitation{Headers: o.relayedHeaders(), Parts: o.relayedParts(), Offer: r.plain.Offer(r.relayedAudio(o.offer.Audio), o.offer.Floor)}
	r.partner = o.controlling.partner.Domain()
	invitation.Offer.Trunk, invitation.Offer.KeyMgmt = r.offeredTrunk(), o.offer.KeyMgmt
	r.search(o.focus(), o.controlling, invitation, events)
}

// relayedHeaders keeps the answer modes back from all but a private call (10.1.1.3.1.1 step 11, 11.1.1.3.1.1 and 11.1.1.3.1.2 step 18).
func (o *origination) relayedHeaders() []sipmsg.Header {
	headers := new(sipmsg.Message)
	if o.via == nil {
		headers.Copy(o.headers, sipmsg.AcceptContact, sipmsg.RejectContact, sipmsg.ResourcePriority)
	} else { // 6.3.2.1.4 steps 1 and 7
		headers.Headers = slices.Clone(o.headers.Headers)
		headers.Set(sipmsg.AnswerMode, "").Set(sipmsg.PrivAnswerMode, "").Add(sipmsg.Supported, "tdialog")
	}
	switch {
	case o.asksFor(sipmsg.PrivAnswerMode, auto):
		headers.Add(sipmsg.PrivAnswerMode, auto)
	case o.asksFor(sipmsg.PrivAnswerMode, manual) && o.via != nil:
		headers.Add(sipmsg.PrivAnswerMode, manual).Add(sipmsg.AnswerMode, answerMode(o.headers, sipmsg.AnswerMode))
	case o.info.SessionType == mcinfo.Private:
		headers.Add(sipmsg.AnswerMode, answerMode(o.headers, sipmsg.AnswerMode))
	}
	return headers.Add(sipmsg.PAssertedIdentity, "<"+o.sender.binding.Load().GetPublicIdentity()+">").Add(sipmsg.PAssertedService, sipmsg.ICSI).Headers
}

// relayedParts passes on the location in a group call's INVITE. Any other goes only with an implicit floor request and the right to show it.
func (o *origination) relayedParts() body.Parts {
	info, location := o.info, content.Kept(o.parts, body.Location)
	talks := o.offer.Floor != nil && o.offer.Floor.ImplicitRequest && o.permissions().GetLocationInfoWhenTalking()
	if stored := o.sender.binding.Load().GetLocation(); talks && location == nil && len(stored) > 0 {
		location = body.Parts{{Type: body.Location, Data: stored}}
	} else if !talks && (o.via != nil || o.group == "") {
		location = nil
	}
	if o.cutToOne {
		info.SessionType = mcinfo.Private
	}
	if o.group == "" {
		location = append(body.Parts{recipients.Part(o.callees...)}, location...)
	} else if o.via != nil { // 6.3.2.1.4 step 13. In a private call it could name callees that were not checked.
		location = append(content.Kept(o.parts, body.ResourceLists), location...)
	}
	return append(body.Parts{content.Info(info)}, location...)
}

// answerCaller is the procedure for a 2xx from the controlling function.
func (r *relay) answerCaller(from *sipmsg.Message, offer, answer sdp.Description) {
	remote := r.network.Remote()
	copyFloorParameters(&answer, offer, remote)
	if answer.KeyMgmt = remote.KeyMgmt; remote.Floor == nil {
		answer.Floor = nil
	}
	r.access.Dialog.Contact = r.service.sessionContact(r.identityOf(from), r.access.Dialog.Flow.Protocol)
	res := sipmsg.NewResponse(sipmsg.OK).Copy(from, sipmsg.Warning, sipmsg.PAssertedIdentity, sipmsg.PAnswerState, sipmsg.FeatureCaps).
		Add(sipmsg.Supported, "tdialog, norefersub")
	r.access.Accept(res, answer, r.relayedInfo(from, true)...)
}
