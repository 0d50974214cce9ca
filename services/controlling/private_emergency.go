package controlling

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// applyToPair takes in a re-INVITE that modifyPrivate has let pass.
func (p *private) applyToPair(r *request) {
	state := proto.CloneOf(p.state)
	r.outcome = r.emergency().Apply(state, time.Now())
	p.setState(state, r.outcome)
	p.Save()
	p.awaitExpiry()
	if r.outcome.Changed || r.outcome.Info.Alert == mcinfo.Absent {
		return
	}
	for leg := range p.Legs { // an alert alone changes no class, so setState has told nobody
		if leg.User != r.user {
			p.reinvite(leg, r.outcome.News)
		}
	}
}

// awaitExpiry runs private-cancel-timeout. The stored state ends by its own time.
func (p *private) awaitExpiry() {
	if p.expiry.Stop(); p.state.GetTng2() == 0 || p.Ended {
		return
	}
	p.expiry.Set(&p.Queue, time.Until(time.UnixMilli(p.state.GetTng2())), func() {
		state := proto.CloneOf(p.state)
		p.setState(state, emergency.Outcome{News: emergency.News{Info: emergency.End(state)}})
		p.editPair(ident.User(p.terms.GetCallee()), nil)
	})
}

// forgetUnauthenticated ends the emergency with a callee whom the caller could not authenticate (11.1.1.4.2, last procedure).
func (p *private) forgetUnauthenticated(leg *focus.Leg, end session.End) {
	if end.Cause != session.Released || leg.Invited || p.kind != mcinfo.FirstToAnswer || !p.terms.GetRaised() {
		return
	}
	if _, info, _ := content.Read(end.Message); info.ReleaseReason == mcinfo.AuthenticationFailed {
		p.withdraw(ident.User(p.terms.GetCallee()))
	}
}

// forgetUnreached takes back an emergency that the callee was never told of: it is unknown, not signed on, bars the caller, or cannot take the key.
func (p *private) forgetUnreached(callee ident.User, res *sipmsg.Message) {
	warning, _ := refusal.WarningOf(res)
	unreached := res.Status == sipmsg.NotFound || res.Status == sipmsg.NotAcceptableHere || warning == refusal.NoServiceSettings || warning == refusal.MayNotBeCalled || warning == refusal.NotByThisCaller
	if unreached && !p.alerted && p.first.applied && p.first.outcome.Changed {
		p.withdraw(callee)
	}
}

// withdraw takes back what the first INVITE has raised, and nothing of the callee's.
func (p *private) withdraw(callee ident.User) {
	caller, alerted := p.record.GetOriginator(), p.terms.GetAlerted()
	p.editPair(callee, func(state *statepb.Emergency) {
		if state.Callers = slices.DeleteFunc(state.Callers, func(user string) bool { return user == caller }); len(state.GetCallers()) == 0 {
			emergency.End(state)
		}
		state.Alerts = slices.DeleteFunc(state.Alerts, func(a *statepb.Alert) bool { return alerted && a.GetUser() == caller })
	})
}

func (p *private) editPair(callee ident.User, edit func(*statepb.Emergency)) {
	caller := ident.User(p.record.GetOriginator())
	p.service.host.Live.Go(func() {
		ctx, cancel := context.WithTimeout(p.service.host.Life, work.Timeout)
		defer cancel()
		if _, err := p.service.emergencies.records.Pair(ctx, caller, callee, edit); err != nil {
			p.Log.Warn("the end of an emergency could not be stored", "error", err)
		}
	})
}
