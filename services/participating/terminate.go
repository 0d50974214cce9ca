package participating

import (
	"cmp"
	"strings"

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

// terminate is 10.1.1.3.2. It needs nothing but memory, so it runs on the link's reader.
func (s *Service) terminate(r *request) {
	callee, err := s.findCallee(r)
	if err != nil {
		r.refuse(err)
		return
	}
	s.newRelay(callee, r.group, nil, func(relay *relay) error { return relay.inviteClient(r) }, r.refuse)
}

func (s *Service) findCallee(r *request) (callee *device, err error) {
	req := r.tx.Request
	if err = r.read(); err == nil {
		r.user, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseUser)
		r.group = r.info.CallingGroup
	}
	if !req.IsFocus() {
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.IsfocusNotAssigned, "10.1.1.3.2 step 2", "Contact lacks isfocus")
	}
	if err != nil {
		return nil, err
	}
	if callee = s.addressee(r); r.info.SessionType == mcinfo.Chat && callee != nil { // 10.1.2.3.1.3 asks for no settings
		return callee, nil
	}
	// Settings and binding come and go together, so this also covers step 5.
	if callee == nil || callee.binding.Load().GetAnswerMode() == statepb.AnswerMode_ANSWER_MODE_UNSPECIFIED {
		return nil, refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.NoServiceSettings, "10.1.1.3.2 step 3", "the client has published no answer mode")
	}
	return callee, nil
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

// commencesAutomatically is steps 7 and 8. An answer mode in the request goes before the client's setting.
func commencesAutomatically(req *sipmsg.Message, binding *statepb.Client) bool {
	if mode := answerMode(req, sipmsg.AnswerMode); mode != "" {
		return mode == "Auto"
	}
	return binding.GetAnswerMode() == statepb.AnswerMode_ANSWER_MODE_AUTOMATIC
}

// answerMode returns Answer-Mode or Priv-Answer-Mode in the one spelling that every client knows, or "".
func answerMode(req *sipmsg.Message, name sipmsg.Name) string {
	switch mode, _ := sipmsg.CutParams(req.Get(name)); {
	case mode == "":
		return ""
	case strings.HasPrefix(strings.ToLower(mode), "auto"):
		return "Auto"
	}
	return "Manual"
}

func (r *relay) inviteClient(req *request) error {
	offer, err := content.Description(req.parts, "6.3.2.2.1")
	if err != nil {
		return err
	}
	flow, reachable := r.service.registry.flowOf(r.device)
	if !reachable {
		return refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.3.2", "the client's connection is closed")
	}
	answer, err := r.answerNetwork(offer)
	if err != nil {
		return err
	}
	if err := r.openClient(flow); err != nil {
		return err
	}
	if r.network, err = session.Receive(&r.queue, req.tx, r.networkContact(), session.UAS, r.networkEvents()); err != nil {
		return err
	}
	from, binding := req.tx.Request, r.device.binding.Load()
	mode, progress := "Manual", sipmsg.NewResponse(sipmsg.Trying) // 6.3.2.2.6.1
	if commencesAutomatically(from, binding) {                    // 6.3.2.2.5.1
		mode, progress = "Auto", sipmsg.NewResponse(sipmsg.SessionProgress).Add(sipmsg.PAnswerState, sipmsg.Unconfirmed)
	}
	r.network.Progress(progress)

	headers := new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PAssertedService, sipmsg.ICSI).
		Add(sipmsg.Supported, "timer, tdialog, norefersub").Add(sipmsg.AnswerMode, mode).
		Add(sipmsg.PrivAnswerMode, answerMode(from, sipmsg.PrivAnswerMode)).Copy(from, sipmsg.PAssertedIdentity)
	for _, priority := range from.List(sipmsg.ResourcePriority) { // some clients read one value a line
		headers.Add(sipmsg.ResourcePriority, priority)
	}
	invitation := session.Invitation{Headers: headers.Headers, Offer: r.clientOffer(offer), Parts: append(body.Parts{content.Info(withoutToken(req.info))}, content.Kept(req.parts, body.Location)...)}
	contact := r.service.sessionContact(sessionIdentity{r.group, from.Address(sipmsg.Contact).URI}, flow.Protocol)
	dialog := stack.NewDialog(from.Address(sipmsg.From).URI, binding.GetPublicIdentity(), targetOf(binding), contact, flow)

	events := r.accessEvents()
	events.Progress = func(res *sipmsg.Message) { relayProgress(r.network, res) }
	events.Answered = func(res *sipmsg.Message) { r.answerControlling(res, offer, answer) }
	r.access = session.Invite(r.service.access, &r.queue, dialog, invitation, events)
	return nil
}

// clientOffer offers the other packing as well, since a client may know only one.
func (r *relay) clientOffer(from sdp.Description) sdp.Description {
	audio := relayedAudio(from.Audio)
	other := sdp.Format{PayloadType: audio.PayloadType + 1, OctetAligned: !audio.OctetAligned, ModeSet: audio.ModeSet}
	if other.PayloadType < 96 || other.PayloadType > 127 {
		other.PayloadType = 96
	}
	audio.Alternatives = []sdp.Format{other}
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
	answer.KeyMgmt = remote.KeyMgmt
	r.connect(offer)
	res := sipmsg.NewResponse(sipmsg.OK).Copy(from, sipmsg.Warning).
		Add(sipmsg.PAssertedIdentity, "<"+r.device.binding.Load().GetPublicIdentity()+">")
	r.network.Accept(res, answer, content.Info(mcinfo.Info{CalledParty: r.device.user.id}))
}
