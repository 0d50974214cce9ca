package participating

import (
	"context"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// clientModified answers a re-INVITE or UPDATE here, since media is anchored, unless
// it is about the call's priority. That is for the controlling function (10.1.1.3.1.3).
func (r *relay) clientModified(m *session.Modification) {
	from := m.Tx.Request
	defer r.passKey(m, r.network)
	if r.network == nil && m.Info.Indicates() { // a 200 would say that the priority was granted
		m.Refuse(noCall())
		return
	}
	if from.Method != sipmsg.INVITE || r.network == nil || !m.Info.Indicates() && from.Get(sipmsg.ResourcePriority) == "" {
		m.Accept(sipmsg.NewResponse(sipmsg.OK), nil)
		return
	}
	m.Tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
	ctx, cancel := context.WithTimeout(r.service.life, work.Timeout)
	defer cancel()
	if err := r.service.mayRaiseAbroad(ctx, r.device, r.group, m.Info, "10.1.1.3.1.3"); err != nil {
		m.Refuse(err)
		return
	}
	change := session.Change{
		Headers: new(sipmsg.Message).Copy(from, sipmsg.ResourcePriority).Add(sipmsg.PAssertedIdentity, "<"+r.device.binding.Load().GetPublicIdentity()+">").Headers,
		Parts:   append(body.Parts{content.Info(r.service.asserted(ctx, r.device, r.group, m.Info))}, content.Kept(m.Parts, body.Location)...),
		Done:    func(res *sipmsg.Message) { r.modified(m, res) },
	}
	if m.Offer != nil && m.Offer.Floor != nil {
		change.RequestFloor, change.GrantInAnswer = m.Offer.Floor.ImplicitRequest, m.Offer.Floor.Granted
	}
	r.network.Reinvite(change)
}

func noCall() error {
	return refusal.New(sipmsg.Forbidden, "10.1.1.3.1.3", "the pre-established session has no call")
}

func (r *relay) modified(m *session.Modification, from *sipmsg.Message) {
	res := r.service.responseForClient(from)
	if r.pre != nil && (from.Status == sipmsg.DoesNotExist || r.network == nil) { // a 481 would end the session with the call
		m.Refuse(noCall())
		return
	}
	if !res.Status.Success() {
		m.Reject(res)
		return
	}
	m.Accept(res, func(answer *sdp.Description) {
		if theirs := r.network.Remote().Floor; answer.Floor != nil && theirs != nil {
			answer.Floor.ImplicitRequest, answer.Floor.Granted = theirs.ImplicitRequest, theirs.Granted
		}
	}, infoOf(from)...)
}

// networkModified answers at once, so that one slow client holds nobody up, and then tells the client what is for it to know.
func (r *relay) networkModified(m *session.Modification) {
	from := m.Tx.Request
	if err := r.checkMerge(m.Info); err != nil {
		m.Refuse(err)
		return
	}
	defer r.passKey(m, r.access)
	merged := r.noteMerge(m.Info) // before the 200, which lets another constituent invite the client
	if !m.Accept(sipmsg.NewResponse(sipmsg.OK), nil) || r.access == nil || merged && !r.outlastsMerge(m.Info) {
		return
	}
	r.passForm()
	switch priority := from.Get(sipmsg.ResourcePriority); {
	case from.Method == sipmsg.UPDATE && priority != "" && r.pre != nil && r.pre.record.GetIdentity() == "": // it follows Connect
		r.pre.priority = priority
	case from.Method == sipmsg.UPDATE && priority != "":
		r.access.Correct(priority)
	case m.Info.Indicates() || priority != "" || m.Info.AssociatedGroup != "":
		r.access.Reinvite(session.Change{
			Headers: new(sipmsg.Message).Add(sipmsg.ResourcePriority, priority).Headers,
			Parts:   append(infoOf(from), content.Kept(m.Parts, body.Location)...),
		})
	}
}

// passKey takes a private call's new key to the other side.
func (r *relay) passKey(m *session.Modification, to *session.Session) {
	if m.Offer != nil && to != nil && r.kind.Personal() {
		to.Rekey(m.Offer.KeyMgmt)
	}
}

func (r *relay) networkInformed(info mcinfo.Info) {
	if r.pre != nil && r.pre.informed != nil && info.Indicates() {
		r.pre.informed(info)
	} else if r.access != nil {
		r.access.Inform(content.Info(withoutToken(info)))
	}
}

// clientOffered takes a client's later offer.
func (r *relay) clientOffered(_ *sipmsg.Message, offer sdp.Description) (sdp.Description, error) {
	if err := r.checkForm(offer); err != nil {
		return offer, err
	}
	if r.pre != nil {
		return r.answerSession(offer)
	}
	answer, err := r.client.Answer(offer)
	keepFloorParameters(&answer, offer, r.access.Local())
	return answer, noPort(err)
}

// keepFloorParameters repeats in a later answer what was agreed, as far as it is offered again.
func keepFloorParameters(answer *sdp.Description, offer, agreed sdp.Description) {
	copyFloorParameters(answer, offer, agreed)
	if answer.Floor != nil {
		answer.Floor.Granted, answer.Floor.ImplicitRequest = false, false
	}
}

// copyFloorParameters gives an answer the parameters of the other side's, but none that was not offered.
func copyFloorParameters(answer *sdp.Description, offer, other sdp.Description) {
	if answer.Floor == nil || other.Floor == nil {
		return
	}
	to, offered, from := answer.Floor, offer.Floor, other.Floor
	to.Queueing, to.Granted, to.ImplicitRequest = offered.Queueing && from.Queueing, offered.Granted && from.Granted, offered.ImplicitRequest && from.ImplicitRequest
	if offered.Priority != nil && from.Priority != nil {
		to.Priority = new(min(*offered.Priority, *from.Priority))
	}
}
