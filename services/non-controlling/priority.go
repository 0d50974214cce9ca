package noncontrolling

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// The temporary group's controlling function owns its emergency state. Members' requests go up, and its news comes down (10.1.1.5.6, 10.1.2.5.1.7).

// classAfter returns the class that indications lead to.
func classAfter(class statepb.Class, info mcinfo.Info) statepb.Class {
	switch {
	case info.Emergency == mcinfo.True:
		return statepb.Class_CLASS_EMERGENCY
	case info.ImminentPeril == mcinfo.True:
		return statepb.Class_CLASS_IMMINENT_PERIL
	case info.Emergency == mcinfo.False && class == statepb.Class_CLASS_EMERGENCY, info.ImminentPeril == mcinfo.False && class == statepb.Class_CLASS_IMMINENT_PERIL:
		return statepb.Class_CLASS_UNSPECIFIED
	}
	return class
}

// Modified implements focus.Role.
func (c *call) Modified(leg *focus.Leg, m *session.Modification) {
	switch {
	case leg.Upstream:
		if m.Accept(sipmsg.NewResponse(sipmsg.OK), nil) && m.Info.Indicates() {
			news := c.service.vouched(c.service.partners.Named(leg.Partner), c.Present(m.Info.CallingUser), m.Info)
			c.follow(classAfter(c.class, m.Info), news, content.Kept(m.Parts, body.Location))
		}
	case !m.Info.Indicates():
		if m.Accept(sipmsg.NewResponse(sipmsg.OK), nil) {
			c.enter(leg)
		}
	default:
		c.askUpstream(leg, m.Tx.Request, m.Info, m.Parts, m.Offer != nil && m.Offer.Floor != nil && m.Offer.Floor.ImplicitRequest, m)
	}
}

// askUpstream makes a member's request on its behalf. m, if set, is answered with the outcome.
func (c *call) askUpstream(leg *focus.Leg, req *sipmsg.Message, info mcinfo.Info, parts body.Parts, wantsFloor bool, m *session.Modification) {
	if err := c.mayAskUpstream(leg, info); err != nil {
		if m != nil {
			m.Refuse(err, slog.String("user", string(leg.User)), slog.String("group", string(c.Group)))
		} else {
			c.disabuse(leg, info)
		}
		return
	}
	info.RequestURI, info.CallingUser, info.CallingGroup, info.AssociatedGroup = string(c.temporary), leg.User, c.Group, ""
	location := content.Kept(parts, body.Location)
	c.upstream.Session().Reinvite(session.Change{
		Headers: new(sipmsg.Message).Copy(req, sipmsg.ResourcePriority).Headers, Parts: append(body.Parts{content.Info(info)}, location...),
		Done: func(from *sipmsg.Message) {
			c.asking = leg
			granted := from.Status.Success()
			raised := granted && (info.Emergency == mcinfo.True || info.ImminentPeril == mcinfo.True && c.class != statepb.Class_CLASS_EMERGENCY)
			if m != nil {
				answerMember(m, from, raised && wantsFloor)
			} else if !granted {
				c.disabuse(leg, info)
			}
			if !granted || c.Ended {
				return
			}
			if class := classAfter(c.class, info); class != c.class && (raised || class == statepb.Class_CLASS_UNSPECIFIED) { // the asking leg is not told
				news := mcinfo.Info{CallingUser: leg.User}
				if !refusal.Has(from, refusal.InfoPending) && info.Alert == mcinfo.True {
					news.Alert = mcinfo.True
				} else {
					location = nil
				}
				leg.Told = class
				c.follow(class, news, location)
			}
			if raised && wantsFloor {
				c.Floor(leg, floormsg.Message{Type: floormsg.Request, Priority: floormsg.Some(uint8(math.MaxUint8))})
			}
		},
	})
}

// disabuse tells a member who has had its 200 that the priority with which it joined was not granted.
func (c *call) disabuse(leg *focus.Leg, asked mcinfo.Info) {
	if c.Ended || c.splitting || c.Leg(leg.ID) != leg {
		return
	}
	var news mcinfo.Info
	if asked.Alert == mcinfo.True {
		news.Alert, news.CallingUser = mcinfo.False, leg.User
	}
	if leg.Told = classAfter(c.class, asked); leg.Told != c.class {
		c.reinvite(leg, news, nil, nil)
	}
}

// mayAskUpstream stands in for a partner's controlling function, which has neither the member's profile nor the group's document.
func (c *call) mayAskUpstream(leg *focus.Leg, info mcinfo.Info) error {
	const clause = "10.1.1.5.6"
	if c.upstream == nil || c.setup != nil {
		return refusal.Later(clause, "the temporary group's call is being set up", nil)
	}
	if c.upstream.Partner == "" || leg.Partner != "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.service.host.Life, time.Second) // the documents are cached, since the call began with them
	defer cancel()
	profile, _ := c.service.config.Documents.Profile(ctx, leg.User)
	group, err := c.service.config.Documents.Group(ctx, c.Group)
	if err != nil {
		return refusal.Later(clause, "the group document is unavailable", err)
	}
	return rights.Of(profile, c.temporary, group.Member(leg.User), c.Group).Cover(info, clause)
}

func answerMember(m *session.Modification, from *sipmsg.Message, floorRequested bool) {
	parts, _ := content.Parts(from) // the status counts whatever its body
	res := sipmsg.NewResponse(from.Status).Copy(from, sipmsg.Warning, sipmsg.RetryAfter)
	switch {
	case from.Status == sipmsg.DoesNotExist || from.Status == sipmsg.RequestTimeout: // either would end the member's session
		m.Refuse(focus.Moving())
	case !from.Status.Success():
		m.Reject(content.Attach(res, content.Kept(parts, body.Info)...))
	default:
		m.Accept(res, func(answer *sdp.Description) {
			if answer.Floor != nil {
				answer.Floor.ImplicitRequest = floorRequested
			}
		})
	}
}

// Informed implements focus.PeerRole. The INFO after warning 149 is for the member who has asked.
func (c *call) Informed(_ *focus.Leg, info mcinfo.Info) {
	if leg := c.asking; leg != nil && c.Leg(leg.ID) == leg {
		leg.Session().Inform(content.Info(info))
	}
}

// follow takes on the call's class, and tells the members. Those of a chat group who are outside it are invited if it has risen.
func (c *call) follow(class statepb.Class, news mcinfo.Info, parts body.Parts) {
	invited := c.invites()
	c.class = class
	for leg := range c.Legs {
		c.tell(leg, news, parts)
	}
	if c.Save(); !invited && c.invites() {
		c.invitations.Reconsider()
	}
}

func (c *call) tell(leg *focus.Leg, news mcinfo.Info, parts body.Parts) {
	if c.Leg(leg.ID) == leg && leg.Connected() && !leg.Upstream && leg.Told != c.class {
		c.reinvite(leg, news, parts, nil)
	}
}

// reinvite tells a member which call it is in, and any change of its class.
func (c *call) reinvite(leg *focus.Leg, news mcinfo.Info, parts body.Parts, done func(*sipmsg.Message)) {
	var headers []sipmsg.Header
	if leg.Told != c.class {
		change := emergencies.Transition(leg.Told, c.class)
		if news.Emergency, news.ImminentPeril = change.Emergency, change.ImminentPeril; news.Emergency == mcinfo.True {
			news.Alert = cmp.Or(news.Alert, mcinfo.False)
		}
		headers = []sipmsg.Header{{Name: sipmsg.ResourcePriority, Value: focus.PriorityOf(c.record, c.class)}}
	}
	call := c.invitation().Info
	news.SessionType, news.RequestURI, news.CallingGroup, news.AssociatedGroup = call.SessionType, string(leg.User), call.CallingGroup, call.AssociatedGroup
	leg.Told = c.class
	leg.Session().Reinvite(session.Change{Headers: headers, Parts: append(body.Parts{content.Info(news)}, parts...), Done: done})
}
