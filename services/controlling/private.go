package controlling

import (
	"cmp"
	"context"
	"time"

	"github.com/mcptt/mcptt/internal/state/emergencies"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// private is the role of a private, first-to-answer or ambient listening call. It invites
// every client that was called, and the first to answer is the only one that stays.
type private struct {
	*call
	terms *statepb.PrivateCall
	kind  mcinfo.SessionType
	// alerted is set once the caller has been told that somebody is rung.
	alerted bool
	// first is the request that began the call, until it is answered.
	first                  *request
	expiry, grant, ringing serial.Timer
}

func newPrivate(c *call) *private {
	info, _ := mcinfo.Parse(c.record.GetInvitation()) // it was written here
	return &private{call: c, terms: c.record.GetPrivate(), kind: info.SessionType}
}

// initiate is 11.1.1.4.2 steps 10 to 12.
func (p *private) initiate(r *request, callees []focus.Invitee) {
	caller, err := p.receive(r)
	if err != nil {
		r.refuse(err)
		p.End(focus.EndCancelled)
		return
	}
	p.first, p.news, p.setup = r, r.outcome.News, &setup{Muster: focus.NewMuster(noGroup), received: r.received, callers: []*callerLeg{caller}}
	p.service.host.SettingUp.Add(1)
	p.service.metrics.private.WithLabelValues(string(p.kind)).Inc()
	p.Log.Info("call begins", "user", string(r.user), "type", string(p.kind), "invited", len(callees))
	if p.kind != mcinfo.FirstToAnswer {
		p.Called = callees[0].User
	}
	p.Report(mcpttv1.CallAction_CALL_ACTION_BEGAN, r.user, "")
	p.recordListening("ambient listening is asked for", callees[0].User)
	for _, callee := range callees {
		callee.ReceiveOnly = p.listens(callee.User)
		if _, err := p.Invite(callee.Party, callee.Address, p.invitationTo(r, callee)); err != nil {
			p.Log.Warn("a user could not be invited", "user", string(callee.User), "error", err)
		}
	}
	if caller.ReceiveOnly = p.listens(r.user); caller.ReceiveOnly || p.terms.GetDuplex() {
		p.keepFirstWords(caller)
	}
	p.ringing.Set(&p.Queue, p.service.config.Policy.RingTime, p.giveUp)
	if p.Size() == 1 {
		p.End(focus.EndFailed)
	}
}

// firstWords is the most that is kept of what a callee says before the caller has its answer.
const firstWords = time.Second

// keepFirstWords is for a callee who needs no grant, and so speaks as soon as it has answered.
func (p *private) keepFirstWords(caller *callerLeg) {
	var callees []floor.ParticipantID
	for leg := range p.Legs {
		if leg.Invited {
			callees = append(callees, leg.ID)
		}
	}
	p.Buffer(firstWords)
	p.Forward(callees)
	caller.Ready = p.Play
}

// invitationTo is 11.1.1.4.1.
func (p *private) invitationTo(r *request, callee focus.Invitee) focus.Invitation {
	invitation := p.firstInvitation(r)
	invitation.Info.CalledAlias, invitation.NoFloor, invitation.KeyMgmt = callee.Alias, r.offer.Floor == nil, r.offer.KeyMgmt
	headers := new(sipmsg.Message)
	switch p.kind {
	case mcinfo.FirstToAnswer: // or the choice would fall on whoever answers automatically
		headers.Add(sipmsg.PrivAnswerMode, "Manual")
	case mcinfo.AmbientListeningSession:
		p.inviteAmbient(headers, &invitation, callee.User)
	default:
		headers.Copy(r.tx.Request, sipmsg.AnswerMode, sipmsg.PrivAnswerMode)
	}
	invitation.Headers = headers.Headers
	return invitation
}

// Progress implements focus.Role.
func (p *private) Progress(_ *focus.Leg, res *sipmsg.Message) {
	progress := sipmsg.NewResponse(res.Status)
	switch rings := res.Status == sipmsg.Ringing; {
	case p.setup == nil || rings && p.alerted || res.Status == sipmsg.Trying || res.Status == sipmsg.SessionProgress: // 183 only vouches for an automatic answer
		return
	case rings && p.kind == mcinfo.FirstToAnswer:
		p.alerted, progress = true, sipmsg.NewResponse(sipmsg.SessionProgress)
	case rings:
		p.alerted = true
	}
	p.setup.callers[0].Session().Progress(progress.Copy(res, sipmsg.Warning).Add(sipmsg.PAssertedIdentity, "<"+p.service.config.Identities.Controlling+">"))
}

// Answered implements focus.Role. The others are gone before the next event, so only one is ever answered.
func (p *private) Answered(winner *focus.Leg, _ *sipmsg.Message) {
	p.ringing.Stop()
	for leg := range p.Legs {
		if leg.Invited && leg != winner { // step 7: a CANCEL, and a BYE if a 200 crosses it
			leg.Hangup(p.ByeHeaders(content.ReleasedFor(mcinfo.NotSelected), string(mcinfo.NotSelected)), nil)
		}
	}
	p.terms.Callee, p.terms.Duplex = string(winner.User), p.terms.GetDuplex() || winner.Remote.Floor == nil
	r := p.first
	if r.applied || p.ambient() {
		p.start(winner)
		return
	}
	p.service.host.Live.Go(func() { // step 3
		ctx, cancel := context.WithTimeout(p.service.host.Life, work.Timeout)
		defer cancel()
		state, err := p.service.storePair(ctx, r.emergency(), winner.User)
		if err != nil { // the call goes ahead
			p.Log.Error("the two users' emergency state is unavailable", "error", err)
		}
		p.Queue.Do(func() {
			p.state = cmp.Or(state, p.state)
			p.start(winner)
			p.tell(winner) // it was invited before anybody knew whose state counts
		})
	})
}

// start answers the caller.
func (p *private) start(callee *focus.Leg) {
	if p.Ended {
		return
	}
	r, caller, res := p.first, p.setup.callers[0], sipmsg.NewResponse(sipmsg.OK)
	p.first, p.setup = nil, nil
	p.service.host.SettingUp.Done()
	limit := r.service.GetPrivateCall().GetMaxDurationWithFloorControl()
	caller.Answer.KeyMgmt = callee.Remote.KeyMgmt
	p.arbiter.setClass(p.state.GetClass())
	switch {
	case p.terms.GetDuplex():
		limit, caller.Answer.Floor = r.service.GetPrivateCall().GetMaxDurationWithoutFloorControl(), nil
		p.openBothWays()
	case p.ambient():
		p.startAmbient(caller, callee, res)
	default:
		p.enter(caller, true)
		p.arbiter.join(callee, floor.Plain)
	}
	info := emergencies.Transition(caller.Told, p.state.GetClass())
	info.CalledParty, info.CalledAlias = callee.User, callee.Alias
	p.answer(caller, res, body.Parts{content.Info(info)})
	p.rules.MaxDuration = limit.AsDuration().Milliseconds()
	p.restartTNG3()
	p.awaitExpiry()
	p.recordListening("ambient listening begins", callee.User)
}

// openBothWays lets each be heard at any time, in a call without floor control (11.1.2).
func (p *private) openBothWays() {
	var both []floor.ParticipantID
	for leg := range p.Legs {
		if !p.ambient() || !p.listens(leg.User) {
			both = append(both, leg.ID)
		}
	}
	p.Forward(both)
}

// Left implements focus.Role.
func (p *private) Left(leg *focus.Leg, end session.End) {
	switch s := p.setup; {
	case s == nil:
		p.forgetUnauthenticated(leg, end)
		p.arbiter.leave(leg)
		p.releaseIfOver(leg, end)
	case !leg.Invited:
		p.End(focus.EndCancelled)
	default:
		res := end.Message
		if end.Cause != session.Refused {
			res = nil
		}
		if s.refusal = betterRefusal(s.refusal, res); s.refusal == nil && aboutTheCallee(res) {
			s.refusal = res
		}
		if res != nil && declines(res) { // the user has spoken for all its devices
			p.stopRingingUser(leg.User)
		}
		if p.Size() == 1 {
			p.giveUp()
			p.forgetUnreached(leg.User, s.refusal)
		}
	}
}

func (p *private) stopRingingUser(user ident.User) {
	for leg := range p.Legs {
		if leg.User == user {
			leg.Hangup(nil, nil)
		}
	}
}

func (p *private) giveUp() {
	if p.setup.refusal == nil {
		p.setup.refusal = refusal.New(sipmsg.TemporarilyUnavailable, "11.1.1.4.2", "nobody answered").Response(p.service.config.Link.SIP.Agent())
	}
	p.End(focus.EndUnanswered)
}

// Modified implements focus.Role. A new key is the other user's to know.
func (p *private) Modified(leg *focus.Leg, m *session.Modification) {
	p.call.Modified(leg, m)
	for other := range p.Legs {
		if m.Offer != nil && other != leg && p.setup == nil {
			other.Session().Rekey(m.Offer.KeyMgmt)
		}
	}
}

// Floor implements focus.Role.
func (p *private) Floor(leg *focus.Leg, message floormsg.Message) {
	if !p.terms.GetDuplex() && (!p.ambient() || message.Type != floormsg.Release || p.listens(leg.User)) {
		p.call.Floor(leg, message)
	}
}

// resume is the end of an adoption.
func (p *private) resume() {
	if p.terms.GetDuplex() {
		p.openBothWays()
	} else {
		p.arbiter.resume(p.record.GetFloor())
	}
	p.runTNG3()
	p.awaitExpiry()
}

func (p *private) other(user ident.User) ident.User {
	if string(user) == p.terms.GetCallee() {
		return ident.User(p.record.GetOriginator())
	}
	return ident.User(p.terms.GetCallee())
}
