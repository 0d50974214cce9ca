package participating

import (
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// infoOf returns a message's mcptt-info as it is passed on: written anew, so that it is valid and
// has no token or MKFC-GKTPs. An unreadable one is left out. A client's may name only its own user.
func infoOf(m *sipmsg.Message, from ...*device) body.Parts {
	parts, info, err := content.Read(m)
	if err != nil || len(parts.Find(body.Info)) == 0 {
		return nil
	}
	if len(from) > 0 && info.CallingUser != "" {
		info.CallingUser = from[0].user.id
	}
	if len(from) > 0 && (info.ReleaseReason == mcinfo.CallForListenedTo || info.ReleaseReason == mcinfo.CallByListenedTo) { // only this function can know
		info.ReleaseReason = ""
	}
	return body.Parts{content.Info(withoutToken(info))}
}

func (r *relay) relayedInfo(m *sipmsg.Message, toClient bool) body.Parts {
	if toClient {
		return infoOf(m)
	}
	return infoOf(m, r.device)
}

func withoutToken(info mcinfo.Info) mcinfo.Info {
	info.AccessToken = ""
	return info
}

// relayedRefusal returns the final response that stands for one from the other side.
func (r *relay) relayedRefusal(res *sipmsg.Message, toClient bool) *sipmsg.Message {
	s := r.service
	silent := stack.Unanswered(res) && res.Status != sipmsg.NotAcceptableHere
	switch {
	case toClient && (silent || res.Status == sipmsg.ServiceUnavailable || res.Status < sipmsg.BadRequest):
		_, cause := refusal.WarningOf(res)
		s.config.Log.Warn("the controlling function did not take a call", "user", string(r.device.user.id), "group", string(r.group), "status", int(res.Status), "reason", cause)
		return refusal.Later("10.1.1.3.1.1 step 1", "the controlling function cannot be reached", nil).Response(s.access.Agent())
	case silent || res.Status < sipmsg.BadRequest: // a client does not redirect a group's call
		return refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.3.2", "the client cannot be reached").Response(s.config.Link.SIP.Agent())
	}
	return content.Attach(sipmsg.NewResponse(res.Status).Copy(res, sipmsg.Warning, sipmsg.RetryAfter), r.relayedInfo(res, toClient)...)
}

// relayProgress passes a provisional response on, reliably if it came so. Only a controlling function may assert an identity in it.
func relayProgress(to *session.Session, from *sipmsg.Message, asserted bool) {
	res := sipmsg.NewResponse(from.Status).Copy(from, sipmsg.Warning, sipmsg.PAnswerState)
	if asserted {
		res.Copy(from, sipmsg.PAssertedIdentity)
	}
	if session.Reliable(from) {
		to.ProgressReliably(res)
	} else {
		to.Progress(res)
	}
}

// relayedAudio returns the form of speech to offer for one that was offered: the
// same, so that packets pass as they are. Holds stay on the client's side.
func (r *relay) relayedAudio(offered sdp.Audio) sdp.Audio {
	audio := sdp.Audio{PayloadType: offered.PayloadType, OctetAligned: offered.OctetAligned, ModeSet: offered.ModeSet, Secure: offered.Secure}
	if r.kind == mcinfo.AmbientListeningSession { // there the direction is the call's
		audio.Direction = offered.Direction
	}
	return audio
}
