package participating

import (
	"cmp"
	"context"
	"strings"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// terminate is 10.1.1.3.2, 11.1.1.3.2 and 11.1.6.3.2.1. A call of one of our groups needs nothing but memory, so it runs on the link's reader.
func (s *Service) terminate(r *request) {
	if err := r.readInvitation(); err != nil {
		r.refuse(err)
		return
	}
	serve := func(ctx context.Context) error {
		return s.withAddressee(ctx, r, func(callee *device) error { return s.terminateAt(ctx, r, callee) })
	}
	switch {
	case r.partner == nil && !r.info.SessionType.Personal():
		if err := serve(s.life); err != nil {
			r.refuse(err)
		}
	case r.info.Emergency == mcinfo.True:
		s.urgentRequests.Go(serve, r.refuse)
	default:
		s.callRequests.Go(serve, r.refuse)
	}
}

// terminatingClause names the steps that check isfocus, the settings and the binding.
func terminatingClause(kind mcinfo.SessionType) (isfocus, settings, binding refusal.Clause) {
	switch kind {
	case mcinfo.Private:
		return "11.1.1.3.2 step 2", "11.1.1.3.2 step 3", "11.1.1.3.2 step 5"
	case mcinfo.FirstToAnswer:
		return "11.1.1.3.2 step 2", "", "11.1.1.3.2 step 5"
	case mcinfo.AmbientListeningSession:
		return "11.1.6.3.2.1 step 2", "", "11.1.6.3.2.1 step 4"
	case mcinfo.Chat:
		return "10.1.2.3.1.3 step 2", "", "10.1.2.3.1.3 step 6"
	default:
		return "10.1.1.3.2 step 2", "10.1.1.3.2 step 3", "10.1.1.3.2 step 5"
	}
}

func (r *request) readInvitation() (err error) {
	if err = r.read(); err == nil {
		r.user, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseUser)
	}
	if !r.info.SessionType.Personal() {
		r.group = cmp.Or(r.info.AssociatedGroup, r.info.CallingGroup)
	}
	if isfocus, _, _ := terminatingClause(r.info.SessionType); !r.tx.Request.IsFocus() {
		return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusNotAssigned, isfocus, "Contact lacks isfocus")
	}
	return err
}

func (s *Service) terminateAt(ctx context.Context, r *request, callee *device) error {
	switch _, settings, binding := terminatingClause(r.info.SessionType); {
	case settings != "" && (callee == nil || callee.binding.Load().GetAnswerMode() == statepb.AnswerMode_ANSWER_MODE_UNSPECIFIED):
		return refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.NoServiceSettings, settings, "the client has published no answer mode")
	case callee == nil:
		return refusal.New(sipmsg.NotFound, binding, "the user is not signed on")
	}
	err := s.checkPartner(ctx, r, callee)
	if err == nil && r.info.SessionType.Personal() {
		err = s.mayBeCalled(ctx, r, callee)
	}
	if err == nil {
		s.commence(r, callee)
	}
	return err
}

// mayBeCalled is 11.1.1.3.2 step 6 and 11.1.6.3.2.1 step 5, and then who may call the user and how often.
func (s *Service) mayBeCalled(ctx context.Context, r *request, callee *device) error {
	clause := refusal.Clause("11.1.1.3.2 step 6")
	if r.info.SessionType == mcinfo.AmbientListeningSession {
		clause = "11.1.6.3.2.1 step 5"
	}
	switch profile, err := s.currentProfile(ctx, r.user, clause); {
	case err != nil:
		return err
	case !profile.GetPermissions().GetPrivateCallParticipation():
		return refusal.Warn(sipmsg.Forbidden, refusal.MayNotBeCalled, clause, "the callee's profile lacks allow-private-call-participation")
	case !rights.MayBeCalledBy(profile, r.info.CallingUser):
		return refusal.Warn(sipmsg.Forbidden, refusal.NotByThisCaller, clause, "the callee's IncomingPrivateCallList lacks the caller")
	}
	return s.roomForPrivateCall(callee.user, s.config.Policy.PriorityExceptions && r.info.Emergency == mcinfo.True, "11.1.1.3.2 step 1")
}

func (r *request) calleePurpose() purpose {
	kind := cmp.Or(r.info.SessionType, mcinfo.Prearranged)
	p := purpose{group: r.group, kind: kind, listenedTo: kind == mcinfo.AmbientListeningSession && r.info.AmbientListening == mcinfo.RemoteInit}
	if r.group != "" && r.group != r.info.CallingGroup {
		p.temporary = r.info.CallingGroup
	}
	return p
}

// commence connects a client that answers automatically over the first of its sessions that will do, and else invites it.
// Connect cannot say that a call is ambient listening or first-to-answer.
func (s *Service) commence(r *request, callee *device) {
	offer, err := content.Description(r.parts, "6.3.2.2.1")
	if err != nil {
		r.refuse(err)
		return
	}
	var try func(sessions []*relay)
	try = func(sessions []*relay) {
		if len(sessions) == 0 {
			s.start(&relay{device: callee, purpose: r.calleePurpose()}, func(relay *relay) error { return relay.inviteClient(r, offer) }, r.refuse)
			return
		}
		sessions[0].queue.Do(func() {
			if !sessions[0].offerCall(r, offer) {
				try(sessions[1:])
			}
		})
	}
	if kind := r.info.SessionType; kind != mcinfo.AmbientListeningSession && kind != mcinfo.FirstToAnswer && commencesAutomatically(r, callee.binding.Load()) {
		try(s.registry.sessionsOf(callee))
	} else {
		try(nil)
	}
}

// addressee returns the client that a request from a controlling function names, or else the user's most fitting one.
func (s *Service) addressee(r *request) *device {
	if client, named := uriParameter(r.tx.Request, sipmsg.ClientParameter); named {
		return s.registry.device(r.user, ident.Client(client))
	}
	return s.registry.callee(r.user, r.group)
}

// targetOf returns the Request-URI for a client: its registered Contact, as a registrar would give, or else its public identity.
func targetOf(binding *statepb.Client) string {
	return cmp.Or(binding.GetContact(), binding.GetPublicIdentity())
}

// The values of Answer-Mode and Priv-Answer-Mode.
const auto, manual = "Auto", "Manual"

// commencesAutomatically is steps 7 and 8. An answer mode in the request goes before the client's setting, and in a private call a privileged one before both.
func commencesAutomatically(r *request, binding *statepb.Client) bool {
	if r.info.SessionType == mcinfo.AmbientListeningSession { // 11.1.6.3.2.1 step 6
		return true
	}
	if mode := answerMode(r.tx.Request, sipmsg.PrivAnswerMode); mode != "" && r.info.SessionType.Personal() {
		return mode == auto
	}
	if mode := answerMode(r.tx.Request, sipmsg.AnswerMode); mode != "" {
		return mode == auto
	}
	return binding.GetAnswerMode() == statepb.AnswerMode_ANSWER_MODE_AUTOMATIC
}

// answerMode returns Answer-Mode or Priv-Answer-Mode in the one spelling that every client knows, or "".
func answerMode(req *sipmsg.Message, name sipmsg.Name) string {
	switch mode, _ := sipmsg.CutParams(req.Get(name)); {
	case mode == "":
		return ""
	case strings.HasPrefix(strings.ToLower(mode), "auto"):
		return auto
	}
	return manual
}

func (r *relay) answerInvitation(req *request, offer sdp.Description) (sdp.Description, error) {
	if err := r.checkOnce(); err != nil {
		return sdp.Description{}, err
	}
	r.partner = req.partner.Domain()
	return r.answerNetwork(offer)
}

func (r *relay) inviteClient(req *request, offer sdp.Description) error {
	flow, reachable := r.service.registry.flowOf(r.device)
	if !reachable {
		return refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.3.2", "the client's connection is closed")
	}
	answer, err := r.answerInvitation(req, offer)
	if err != nil {
		return err
	}
	if err := r.openClient(flow); err != nil {
		return err
	}
	if r.network, err = session.Receive(&r.queue, req.tx, r.service.networkContact(), session.UAS, r.networkEvents()); err != nil {
		return err
	}
	from, binding := req.tx.Request, r.device.binding.Load()
	mode, progress := manual, sipmsg.NewResponse(sipmsg.Trying) // 6.3.2.2.6.1
	if commencesAutomatically(req, binding) {                   // 6.3.2.2.5.1
		mode, progress = auto, sipmsg.NewResponse(sipmsg.SessionProgress).Add(sipmsg.PAnswerState, sipmsg.Unconfirmed)
	}
	r.network.Progress(progress)
	r.interruptListening(mcinfo.CallForListenedTo)

	headers := new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PAssertedService, sipmsg.ICSI).
		Add(sipmsg.Supported, "timer, tdialog, norefersub").Add(sipmsg.AnswerMode, mode).
		Add(sipmsg.PrivAnswerMode, answerMode(from, sipmsg.PrivAnswerMode)).Copy(from, sipmsg.PAssertedIdentity, sipmsg.AlertInfo, sipmsg.FeatureCaps)
	for _, priority := range from.List(sipmsg.ResourcePriority) { // some clients read one value a line
		headers.Add(sipmsg.ResourcePriority, priority)
	}
	invitation := session.Invitation{Headers: headers.Headers, Offer: r.clientOffer(offer), Parts: append(body.Parts{content.Info(withoutToken(req.info))}, content.Kept(req.parts, body.Location)...)}
	contact := r.service.sessionContact(r.identityOf(from), flow.Protocol)
	dialog := stack.NewDialog(strings.Clone(from.Address(sipmsg.From).URI), binding.GetPublicIdentity(), targetOf(binding), contact, flow)

	events := r.accessEvents()
	events.Progress = func(res *sipmsg.Message) { relayProgress(r.network, res, false) }
	events.Answered = func(res *sipmsg.Message) { r.answerControlling(res, offer, answer) }
	r.access = session.Invite(r.service.towards(r.device), &r.queue, dialog, invitation, events)
	return nil
}

// clientOffer offers the other packing as well, since a client may know only one. Protected speech cannot be repacked.
func (r *relay) clientOffer(from sdp.Description) sdp.Description {
	audio := r.relayedAudio(from.Audio)
	other := sdp.Format{PayloadType: audio.PayloadType + 1, OctetAligned: !audio.OctetAligned, ModeSet: audio.ModeSet}
	if other.PayloadType < 96 || other.PayloadType > 127 {
		other.PayloadType = 96
	}
	if !audio.Secure {
		audio.Alternatives = []sdp.Format{other}
	}
	offer := r.client.Offer(audio, from.Floor)
	offer.KeyMgmt = from.KeyMgmt
	if offer.Floor != nil && offer.Floor.Priority != nil {
		offer.Floor.Priority = new(min(*offer.Floor.Priority, sdp.OneDigitPriority))
	}
	return offer
}

// answerControlling passes the client's 2xx on. Media flows before it is sent.
func (r *relay) answerControlling(from *sipmsg.Message, offer, answer sdp.Description) {
	remote := r.access.Remote()
	copyFloorParameters(&answer, offer, remote)
	if answer.KeyMgmt = remote.KeyMgmt; remote.Floor == nil && r.kind.Personal() {
		answer.Floor = nil
	}
	r.acceptNetwork(sipmsg.NewResponse(sipmsg.OK).Copy(from, sipmsg.Warning), offer, answer)
}

func (r *relay) acceptNetwork(res *sipmsg.Message, offer, answer sdp.Description) {
	r.connect(offer)
	res.Add(sipmsg.PAssertedIdentity, "<"+r.device.binding.Load().GetPublicIdentity()+">")
	r.network.Accept(res, answer, content.Info(mcinfo.Info{CalledParty: r.device.user.id}))
}
