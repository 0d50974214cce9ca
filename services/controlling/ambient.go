package controlling

import (
	"cmp"
	"log/slog"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// mayRelease is the Feature-Caps of a party that may end an ambient listening call.
const mayRelease = "*;+g.3gpp.mcptt.ambient-listening-call-release"

// secondByeTime is the longest that the listener's BYE waits for the answer to the first.
const secondByeTime = 2 * time.Second

func (p *private) ambient() bool { return p.terms.GetListenedTo() != "" }

func (p *private) listens(user ident.User) bool {
	return p.ambient() && string(user) != p.terms.GetListenedTo()
}

// inviteAmbient keeps the call from a listened-to callee: it does not ring, and is not that user's to end.
func (p *private) inviteAmbient(headers *sipmsg.Message, invitation *focus.Invitation, callee ident.User) {
	if headers.Add(sipmsg.PrivAnswerMode, "Auto"); p.listens(callee) {
		invitation.Audio.Direction = sdp.SendOnly
		headers.Add(sipmsg.FeatureCaps, mayRelease)
	} else {
		invitation.Audio.Direction = sdp.RecvOnly
		headers.Add(sipmsg.AlertInfo, "<file:///dev/null>")
	}
}

// startAmbient gives the listened-to user the floor, whoever has asked for it.
func (p *private) startAmbient(caller *callerLeg, callee *focus.Leg, res *sipmsg.Message) {
	res.Add(sipmsg.FeatureCaps, mayRelease)
	heard, listener, entry := callee, caller.Leg, floor.ImplicitRequest
	if p.listens(callee.User) {
		if heard, listener = caller.Leg, callee; caller.Remote.Floor.Granted {
			entry = floor.ImplicitRequestInAnswer
		}
	}
	p.arbiter.join(heard, entry)
	p.arbiter.join(listener, floor.Plain)
	caller.Answer.Floor.ImplicitRequest, caller.Answer.Floor.Granted = caller.Remote.Floor.ImplicitRequest, entry == floor.ImplicitRequestInAnswer
	p.repeatGrant(heard, int(p.record.GetTimers().GetC20())-1)
}

// repeatGrant stands in for T20. The listened-to client has sent no Floor Request that it would repeat.
func (p *private) repeatGrant(heard *focus.Leg, copies int) {
	p.grant.Set(&p.Queue, time.Duration(p.record.GetTimers().GetT20())*time.Millisecond, func() {
		if _, speaks := heard.LastVoice(); !speaks && copies > 0 {
			p.arbiter.request(heard, floor.ImplicitRequest)
			p.repeatGrant(heard, copies-1)
		}
	})
}

// recordListening logs each use, since it is surveillance. No log level hides it.
func (p *private) recordListening(event string, callee ident.User, attrs ...slog.Attr) {
	if !p.ambient() {
		return
	}
	listener, how := p.record.GetOriginator(), mcinfo.RemoteInit
	if p.listens(callee) {
		listener, how = string(callee), mcinfo.LocalInit
	}
	record := slog.NewRecord(time.Now(), slog.LevelWarn, event, 0)
	record.AddAttrs(slog.String("listener", listener), slog.String("listened_to", p.terms.GetListenedTo()), slog.String("type", string(how)))
	record.AddAttrs(attrs...)
	_ = p.Log.Handler().Handle(p.service.host.Life, record) // as slog itself does
}

// releaseAmbient ends the listened-to user's leg first, and then tells the listener why.
func (p *private) releaseAmbient(reason focus.Ending, extras *sipmsg.Message) {
	why := map[focus.Ending]mcinfo.ReleaseReason{focus.EndTooLong: mcinfo.PrivateCallExpiry, focus.EndShutdown: mcinfo.AdministratorAction, focus.EndAdministrator: mcinfo.AdministratorAction}[reason]
	// A party's BYE cannot put the server's own reasons on record.
	if _, info, _ := content.Read(extras); info.ReleaseReason == mcinfo.CallForListenedTo || info.ReleaseReason == mcinfo.CallByListenedTo {
		why = info.ReleaseReason
	}
	if p.terms.GetCallee() != "" {
		p.recordListening("ambient listening ends", ident.User(p.terms.GetCallee()), slog.String("reason", cmp.Or(string(why), string(reason))))
	}
	rest := sync.OnceFunc(func() {
		p.grant.Stop()
		p.Release(p.ByeHeaders(content.ReleasedFor(why), string(reason)), p.service.host.Live.Done)
	})
	for leg := range p.Legs {
		if !p.listens(leg.User) && leg.Connected() {
			leg.Hangup(p.ByeHeaders(new(sipmsg.Message), string(reason)), rest)
			p.grant.Set(&p.Queue, secondByeTime, rest)
			return
		}
	}
	rest()
}
