package participating

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// preEstablished is what a relay has more if its session with the client outlasts its calls (clause 8).
// Connect and Disconnect then stand for the INVITE and BYE of each (TS 24.380 9.3).
type preEstablished struct {
	// record has the timers, and the session identity of the call.
	record *statepb.PreEstablished
	// offer is the client's latest.
	offer sdp.Description
	// own is the session's form of speech while a REFER's call differs from it in protection, and is otherwise zero.
	own   sdp.Audio
	ssrc  uint32
	state sessionState
	// repeat is T55 or T56, and acknowledged what waits for their Acknowledge.
	repeat       serial.Timer
	acknowledged func(mcpc.ReasonCode)
	// unserved bounds the Acknowledges on the queue.
	unserved atomic.Int32
	// calls counts the calls that have ended, so that a late response is not taken for the next one's.
	calls int
	// incoming is set if the client was called.
	incoming bool
	// priority is the Resource-Priority that the client has to be told, and informed what waits for the call's INFO.
	priority string
	informed func(mcinfo.Info)
}

type sessionState uint8

const (
	notInUse sessionState = iota
	inUse
	callReleasing
)

// preEstablish is 8.2.2.
func (s *Service) preEstablish(ctx context.Context, r *request) error {
	const clause = "8.2.2"
	if err := r.identify(clause); err != nil {
		return err
	}
	limit := s.config.Policy.PreEstablishedSessions
	if limit == 0 {
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, clause, "pre-established session not supported")
	}
	sharing, err := s.checkSharing(ctx, r)
	if err == nil {
		err = r.read()
	}
	if err != nil {
		return err
	}
	offer, err := preEstablishedOffer(r.parts)
	if err != nil {
		return err
	}
	service, err := s.config.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return refusal.Later(clause, "the service configuration is unavailable", err)
	}
	t := service.GetFloorTimers()
	pre := &preEstablished{offer: offer, ssrc: rand.Uint32(), record: &statepb.PreEstablished{
		T55: t.GetT55Connect().AsDuration().Milliseconds(), T56: t.GetT56Disconnect().AsDuration().Milliseconds(), C55: t.GetC55Connect(), C56: t.GetC56Disconnect(),
	}}
	s.start(&relay{device: r.sender, pre: pre}, func(relay *relay) error {
		if len(s.registry.sessionsOf(r.sender)) > limit {
			return refusal.Later(clause, fmt.Sprintf("the client has the %d sessions that the setting pre-established-sessions allows", limit), nil)
		}
		return relay.acceptSession(r.tx, sharing)
	}, r.refuse)
	return nil
}

func preEstablishedOffer(parts body.Parts) (sdp.Description, error) {
	offer, err := content.Description(parts, "8.2.2")
	if err == nil && offer.Floor == nil {
		err = needsControl()
	}
	return offer, err
}

func needsControl() error {
	return refusal.New(sipmsg.NotAcceptableHere, "8.2.2", "a pre-established session needs m=application ... udp MCPTT, which carries Connect")
}

func (r *relay) acceptSession(tx *stack.ServerTx, sharing string) error {
	if err := r.openClient(tx.Origin()); err != nil {
		return err
	}
	answer, err := r.answerSession(r.pre.offer)
	if err != nil {
		return err
	}
	answer.Floor.ImplicitRequest = r.pre.offer.Floor.ImplicitRequest
	if r.access, err = session.Receive(&r.queue, tx, "", session.UAC, r.accessEvents()); err != nil {
		return err
	}
	r.access.Dialog.Contact, r.access.KeysOnce = sipmsg.FocusContact(r.service.preEstablishedURI(r.access.Dialog)), true
	r.attach(nil)
	r.access.Accept(sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.PAssertedIdentity, "<"+r.service.config.Identities.PreEstablished+">").
		Add(sipmsg.Supported, "tdialog, norefersub, multiple-refer").Add(sipmsg.ResourceShare, sharing), answer)
	return nil
}

// answerSession takes the client's offer, the first or a later one (8.3.2). Each call's controlling function has the last word on its floor parameters.
func (r *relay) answerSession(offer sdp.Description) (sdp.Description, error) {
	if offer.Floor == nil {
		return offer, needsControl()
	}
	answer, err := r.client.Answer(offer)
	if err != nil {
		return answer, noPort(err)
	}
	answer.Floor.Queueing, answer.Floor.Priority = offer.Floor.Queueing, offer.Floor.Priority
	control := *offer.Floor
	control.ImplicitRequest = r.pre.offer.Floor.ImplicitRequest // as the session was set up: a refresh lacks it, and an upgrade has it
	offer.Floor, r.pre.offer.Floor = &control, &control
	r.pre.offer = offer
	return answer, nil
}

func (s *Service) preEstablishedURI(d *stack.Dialog) string {
	return s.access.URI("pre-established", d.Flow.Protocol) + ";gr=" + d.LocalTag
}

// beginCall puts the session in use. A Disconnect that has no Acknowledge yet is given up.
func (r *relay) beginCall(p purpose) error {
	if !r.service.registry.assign(r, p) {
		return leaving()
	}
	r.settled = append(r.settled, r.service.settingUp.Done)
	r.pre.repeat.Stop()
	r.pre.state, r.pre.acknowledged, r.pre.record.Identity = inUse, nil, ""
	r.service.metrics.relays.Inc()
	return nil
}

// endCall leaves the call, with extras in the BYE, and keeps the session. The client is not told.
func (r *relay) endCall(extras *sipmsg.Message) {
	p := r.pre
	if r.network != nil {
		r.service.live.Add(1)
		r.network.Hangup(extras, r.service.live.Done)
	}
	r.network = nil
	r.settle()
	r.timer.Stop()
	p.repeat.Stop()
	r.unplug()
	r.attach(nil)
	r.adoptFormat(p.own)
	r.service.registry.unassign(r)
	r.service.metrics.relays.Dec()
	p.state, p.acknowledged, p.informed, p.priority, p.incoming = notInUse, nil, nil, "", false
	p.own = sdp.Audio{}
	p.calls++
	r.save()
}

// clientLeft serves a REFER with method=BYE. One that names an earlier call changes nothing.
// One that names no call gives up the client's own, which has no identity before Connect.
func (r *relay) clientLeft(named sipmsg.URI, parts body.Parts) {
	current, _ := sipmsg.ParseURI(r.pre.record.GetIdentity())
	ours, _ := current.Params.Get("gr")
	theirs, _ := named.Params.Get("gr")
	if r.pre.state == inUse && (theirs == ours && ours != "" || named.User != sessionUser && !r.pre.incoming) {
		r.endCall(content.Attach(new(sipmsg.Message).Add(sipmsg.PAssertedIdentity, "<"+r.device.binding.Load().GetPublicIdentity()+">"), parts...))
	}
}

// callEnded follows the end of the call from the controlling function's side. Disconnect says why as far as it can.
func (r *relay) callEnded(end session.End) {
	end.Done()
	var message mcpc.Message
	switch end.Cause {
	case session.Refused:
		res := r.relayedRefusal(end.Message, true)
		if message.Warning = strings.Join(res.WarningTexts(), "; "); res.Status == sipmsg.BusyHere {
			message.ReasonCause = floormsg.Some(mcpc.CauseBusy)
		} else if refusal.Has(res, refusal.KeyNotAuthentic) {
			message.ReasonCause = floormsg.Some(mcpc.CauseAuthentication)
		}
	case session.Released:
		_, params := sipmsg.CutParams(end.Message.Get(sipmsg.Reason))
		text, _ := params.Get("text")
		_, info, _ := content.Read(end.Message) // a BYE counts whatever its body
		message.Warning = cmp.Or(string(info.ReleaseReason), text)
	case session.Cancelled, session.Lost:
	}
	r.endCall(nil)
	r.sendDisconnect(message)
}

func beyondConnect(info mcinfo.Info) bool {
	return info.Indicates() || info.Broadcast == mcinfo.True || info.FunctionalAlias != "" || info.AssociatedGroup != ""
}

// reinviteClient tells the client what Connect has no field for: priority, indications, and a first-to-answer call's key.
// done, if set, is called once the client has accepted that.
func (r *relay) reinviteClient(info mcinfo.Info, key sdp.KeyMgmt, done func(), others ...body.Part) {
	call := r.pre.calls
	change := session.Change{
		Headers: new(sipmsg.Message).Add(sipmsg.ResourcePriority, r.pre.priority).Headers, Edit: func(offer *sdp.Description) { offer.KeyMgmt = key },
		Done: func(res *sipmsg.Message) {
			switch {
			case r.ended || r.pre.calls != call || done == nil:
			case res.Status.Success():
				done()
			default:
				r.leaveCall()
			}
		},
	}
	if beyondConnect(info) {
		change.Parts = append(body.Parts{content.Info(withoutToken(info))}, others...)
	}
	r.access.Reinvite(change)
}

// suits reports whether Connect can stand for an INVITE. It cannot ring, so a client that
// is set to manual answer keeps its say unless the caller has the right to force an answer.
func (r *relay) suits(req *request, offer sdp.Description) bool {
	_, fits := offer.KeyMgmt.MIKEY()
	if offer.Audio.Secure && offer.KeyMgmt.IsZero() && req.info.SessionType.Personal() { // the answerer makes the key, which Acknowledge cannot carry
		return false
	}
	willing := r.device.binding.Load().GetAnswerMode() == statepb.AnswerMode_ANSWER_MODE_AUTOMATIC || answerMode(req.tx.Request, sipmsg.PrivAnswerMode) == auto
	return willing && fits && offer.Audio.Fits(r.pre.offer.Audio) && (offer.KeyMgmt.IsZero() || req.info.SessionType == mcinfo.Private) &&
		(offer.Audio.ModeSet == 0 || offer.Audio.ModeSet == r.pre.offer.Audio.ModeSet)
}

// offerCall connects an invited client over this session (6.3.2.2.5.3), and reports false if that is not idle or does not match.
func (r *relay) offerCall(req *request, offer sdp.Description) bool {
	if r.ended || r.saved == nil || r.pre.state != notInUse || !r.followClient() || !r.suits(req, offer) || r.beginCall(req.calleePurpose()) != nil {
		return false
	}
	r.pre.incoming = true
	keyMessage, _ := offer.KeyMgmt.MIKEY()
	answer, err := r.answerInvitation(req, offer)
	if err == nil {
		r.network, err = session.Receive(&r.queue, req.tx, r.service.networkContact(), session.UAS, r.networkEvents())
	}
	if err != nil {
		req.refuse(err)
		r.endCall(nil)
		return true
	}
	// Its first word may overtake its Acknowledge. And if that is lost, a member on the trunk hears the others until T55 has it repeated.
	if r.interruptListening(mcinfo.CallForListenedTo); offer.Floor == nil || r.onTrunk(offer.Trunk) && !r.kind.Personal() {
		r.connect(offer)
	}
	from, info, location := req.tx.Request, req.info, content.Kept(req.parts, body.Location)
	r.network.Progress(sipmsg.NewResponse(sipmsg.SessionProgress).Add(sipmsg.PAnswerState, sipmsg.Unconfirmed))
	r.pre.priority = strings.Join(from.List(sipmsg.ResourcePriority), ", ")
	message := r.connectMessage(from, offer)
	message.Inviting, message.KeyMessage = cmp.Or(info.CallingUser, "sip:anonymous@anonymous.invalid"), keyMessage
	r.sendConnect(message, func() {
		copyFloorParameters(&answer, offer, r.pre.offer)
		r.acceptNetwork(sipmsg.NewResponse(sipmsg.OK), offer, answer)
		if beyondConnect(info) {
			r.reinviteClient(info, sdp.KeyMgmt{}, nil, location...)
		}
	})
	return true
}
