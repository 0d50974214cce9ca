package focus

import (
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Incoming is a leg whose INVITE has no final response yet.
type Incoming struct {
	*Leg
	// Answer is what Accept will send. The Role may add floor parameters.
	Answer sdp.Description
}

// Receive adds a leg for an INVITE. With an error, the caller refuses the request.
func (c *Call) Receive(tx *stack.ServerTx, party Party, offer sdp.Description) (*Incoming, error) {
	party.Partner = c.link.PartnerAt(tx).Domain()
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
	in.call.start()
	if in.session.Accept(res, in.Answer, parts...) {
		in.reform()
	}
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

	// reached, if set, is told of the first response.
	reached func()
}

// InvitationOf returns what a call's record says that members are invited with, in a call of that class.
func InvitationOf(record *statepb.Call, class statepb.Class) Invitation {
	info, _ := mcinfo.Parse(record.GetInvitation()) // it was written here
	invitation := Invitation{Info: info, Class: class, Audio: formOf(record)}
	switch class {
	case statepb.Class_CLASS_EMERGENCY:
		invitation.Info.Emergency, invitation.Info.Alert = mcinfo.True, mcinfo.False
	case statepb.Class_CLASS_IMMINENT_PERIL:
		invitation.Info.ImminentPeril = mcinfo.True
	case statepb.Class_CLASS_UNSPECIFIED:
		return invitation
	}
	invitation.ResourcePriority = PriorityOf(record, class)
	return invitation
}

// PriorityOf returns the Resource-Priority that a call has in a class.
func PriorityOf(record *statepb.Call, class statepb.Class) string {
	if values := record.GetRules().GetPriorities(); int(class) < len(values) {
		return values[class]
	}
	return ""
}

// PriorityValues returns the Resource-Priority of each class, in their order.
func PriorityValues(service *mcpttv1.ServiceConfiguration) []string {
	return []string{
		statepb.Class_CLASS_UNSPECIFIED:    documents.PriorityValue(service.GetNormalResourcePriority()),
		statepb.Class_CLASS_IMMINENT_PERIL: documents.PriorityValue(service.GetImminentPerilResourcePriority()),
		statepb.Class_CLASS_EMERGENCY:      documents.PriorityValue(service.GetEmergencyResourcePriority()),
	}
}

// NewRecord returns the record of a call that begins now with this offer.
func NewRecord(rules *statepb.Rules, originator ident.User, invitation mcinfo.Info, audio sdp.Audio) *statepb.Call {
	record := &statepb.Call{Version: statepb.Version, TrunkSecret: newSecret(), Began: time.Now().UnixMilli(), Rules: rules, Originator: string(originator), Invitation: invitation.Marshal()}
	SetForm(record, audio)
	return record
}

// Invite adds a leg by inviting a member or a constituent group (10.1.1.4.1.1, 10.1.1.4.1.2).
func (c *Call) Invite(party Party, to Address, invitation Invitation) (*Leg, error) {
	leg := c.newLeg(party)
	leg.Invited, leg.Told, leg.Partner = true, invitation.Class, to.Partner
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
	offer.Trunk, offer.KeyMgmt = leg.offeredTrunk(), invitation.KeyMgmt

	info := invitation.Info
	info.RequestURI = string(party.User)
	headers := ServiceHeaders(c.psi).Add(sipmsg.ResourcePriority, invitation.ResourcePriority)
	events := leg.events()
	events.Reached = invitation.reached
	leg.session = session.Invite(c.link.SIP, &c.Queue, to.dialog(c.psi, c.contact),
		session.Invitation{Headers: append(headers.Headers, invitation.Headers...), Offer: offer, Parts: append(body.Parts{content.Info(info)}, invitation.Parts...)}, events)
	c.add(leg)
	return leg, nil
}
