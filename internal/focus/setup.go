package focus

import (
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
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

// Accept sends res as the 200 (6.3.3.2.3.2), with the other bodies. If a CANCEL came first, Left follows.
func (in *Incoming) Accept(res *sipmsg.Message, parts ...body.Part) {
	res.Add(sipmsg.PAssertedIdentity, "<"+in.call.psi+">").Add(sipmsg.Supported, "tdialog, norefersub")
	in.call.unconfirmed[in.Leg] = struct{}{}
	in.listen()
	in.session.Accept(res, in.Answer, parts...)
}

// Reject takes the leg out of the call with a final response. The Role is not told.
func (in *Incoming) Reject(res *sipmsg.Message) {
	in.remove()
	in.session.Reject(res)
}

// Invitation is what the INVITEs to a call's members have in common.
type Invitation struct {
	// Info names the caller, the group and the kind of call.
	Info  mcinfo.Info
	Parts body.Parts
	// Class is what Info tells the member.
	Class statepb.Class
	// Audio is the caller's form of speech, which is offered first so that few packets need adapting.
	Audio            sdp.Audio
	ResourcePriority string
	// These are for a private call.
	Headers []sipmsg.Header
	KeyMgmt sdp.KeyMgmt
	NoFloor bool
}

// Invite adds a leg by inviting a member (10.1.1.4.1.1).
func (c *Call) Invite(party Party, to Address, invitation Invitation) (*Leg, error) {
	leg := c.newLeg(party)
	leg.Invited, leg.Told = true, invitation.Class
	if err := leg.openPlain(); err != nil {
		return nil, err
	}
	control := &sdp.Floor{Queueing: c.Queueing}
	if invitation.NoFloor {
		control = nil
	} else if !party.ReceiveOnly && party.Priority > 0 {
		control.Priority = &party.Priority
	}
	offer := leg.plain.Offer(invitation.Audio, control)
	offer.Trunk, offer.KeyMgmt = c.bridge.trunkFor(leg.ID), invitation.KeyMgmt

	info := invitation.Info
	info.RequestURI = string(party.User)
	headers := serviceHeaders(c.psi).Add(sipmsg.ResourcePriority, invitation.ResourcePriority)
	leg.session = session.Invite(c.link.SIP, &c.Queue, to.dialog(c.psi, c.contact),
		session.Invitation{Headers: append(headers.Headers, invitation.Headers...), Offer: offer, Parts: append(body.Parts{content.Info(info)}, invitation.Parts...)}, leg.events())
	c.add(leg)
	return leg, nil
}
