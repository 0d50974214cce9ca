package focus

import (
	"net/url"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Incoming is a leg whose INVITE has no final response yet.
type Incoming struct {
	*Leg
	// Answer is what Accept will send. The Role may add floor parameters.
	Answer sdp.Description
}

// Receive adds a leg for an INVITE. With an error, the caller refuses the request.
func (c *Call) Receive(tx *stack.ServerTx, party Party, offer sdp.Description) (*Incoming, error) {
	leg := c.newLeg(party)
	answer, err := leg.answer(offer)
	if err == nil {
		leg.session, err = session.Receive(&c.Queue, tx, c.contact, session.UAC, leg.events())
	}
	if err != nil {
		leg.plain.Close()
		return nil, err
	}
	c.add(leg)
	return &Incoming{leg, answer}, nil
}

// Accept sends the 200 (6.3.3.2.3.2) with these values of Warning. If a CANCEL came first, Left follows.
func (in *Incoming) Accept(warnings ...string) {
	res := sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.PAssertedIdentity, "<"+in.call.psi+">").
		Add(sipmsg.Supported, "tdialog, norefersub")
	for _, warning := range warnings {
		res.Add(sipmsg.Warning, warning)
	}
	in.call.unconfirmed[in.Leg] = struct{}{}
	in.listen()
	in.session.Accept(res, in.Answer)
}

// Reject takes the leg out of the call with a final response. The Role is not told.
func (in *Incoming) Reject(res *sipmsg.Message) {
	in.remove()
	in.session.Reject(res)
}

// Invitation is what the INVITEs to a call's members have in common.
type Invitation struct {
	// Target is the public service identity of the members' participating function.
	Target string
	// Info names the caller and the kind of call.
	Info mcinfo.Info
	// Audio is the caller's form of speech, which is offered first so that few packets need adapting.
	Audio            sdp.Audio
	ResourcePriority string
}

// Invite adds a leg by inviting a member through the flow (10.1.1.4.1.1).
func (c *Call) Invite(party Party, flow transport.Flow, invitation Invitation) (*Leg, error) {
	leg := c.newLeg(party)
	leg.Invited = true
	if err := leg.openPlain(); err != nil {
		return nil, err
	}
	var control sdp.Floor
	if !party.ReceiveOnly && party.Priority > 0 {
		control.Priority = &party.Priority
	}
	offer := leg.plain.Offer(sdp.Audio{PayloadType: invitation.Audio.PayloadType, OctetAligned: invitation.Audio.OctetAligned, ModeSet: invitation.Audio.ModeSet}, &control)
	offer.Trunk = c.bridge.trunkFor(leg.ID)

	info := invitation.Info
	info.RequestURI, info.CallingGroup = string(party.User), c.Group
	headers := new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PAssertedService, sipmsg.ICSI).
		Add(sipmsg.PAssertedIdentity, "<"+c.psi+">").Add(sipmsg.ResourcePriority, invitation.ResourcePriority)
	// The parameter tells our participating function which of the user's clients is meant.
	target := invitation.Target + ";" + sipmsg.ClientParameter + "=" + url.QueryEscape(string(party.Client))
	dialog := stack.NewDialog(c.psi, invitation.Target, target, c.contact, flow)
	leg.session = session.Invite(c.link.SIP, &c.Queue, dialog,
		session.Invitation{Headers: headers.Headers, Offer: offer, Parts: body.Parts{content.Info(info)}}, leg.events())
	c.add(leg)
	return leg, nil
}
