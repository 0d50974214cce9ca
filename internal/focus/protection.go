package focus

import (
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// SRTP authenticates the RTP header, so a protected call's packets pass untouched, and all of its legs have one payload type and packing.

// CheckProtection refuses what a group's document does not allow: plain speech, or floor control on a hop that has no key.
func CheckProtection(group *documents.Group, offer sdp.Description, keyed bool) *refusal.Error {
	const clause, relax = "TS 33.180 7", "; the setting allow-plain would let it pass"
	switch {
	case group.GetProtectMedia() && !offer.Audio.Secure:
		return refusal.New(sipmsg.NotAcceptableHere, clause, "the group document asks for protect-media, and the offer is not RTP/SAVP"+relax)
	case group.GetProtectFloorControlSignalling() && !keyed:
		return refusal.New(sipmsg.NotAcceptableHere, clause, "the group document asks for protect-floor-control-signalling, and there is no CSK or SPK for the caller"+relax)
	}
	return nil
}

// Keyed reports whether floor control to a user's client is protected from the first hop on. Of another vendor's own hop nothing is known.
func (d Directory) Keyed(user ident.User, client *statepb.Client) bool {
	if partner := d.Link.Partners.OfUser(user); partner != nil {
		return partner.SPK != nil
	}
	return len(client.GetCsk()) > 0 || d.Participating != ""
}

// SetForm makes an offer's form of speech the call's.
func SetForm(record *statepb.Call, audio sdp.Audio) {
	record.PayloadType, record.OctetAligned, record.ModeSet, record.Secure = uint32(audio.PayloadType), audio.OctetAligned, uint32(audio.ModeSet), audio.Secure
}

func formOf(record *statepb.Call) sdp.Audio {
	return sdp.Audio{PayloadType: uint8(record.GetPayloadType()), OctetAligned: record.GetOctetAligned(), ModeSet: sdp.ModeSet(record.GetModeSet()), Secure: record.GetSecure()}
}

// checkForm refuses an offer that cannot be part of the call. A first one that only has another payload type or packing is offered the call's anew.
func (l *Leg) checkForm(offer sdp.Description) error {
	switch form := formOf(l.call.record); {
	case form.Secure && !offer.Audio.Secure:
		return refusal.New(sipmsg.NotAcceptableHere, "TS 33.180 7", "the call is protected, and the offer is not RTP/SAVP")
	case !form.Secure && offer.Audio.Secure:
		return refusal.New(sipmsg.NotAcceptableHere, "TS 33.180 7", "the call is not protected, and the offer is RTP/SAVP")
	case l.connected && !offer.Audio.Fits(form) && !offer.Audio.Fits(l.Remote.Audio):
		return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 8", "a protected call keeps its payload type and packing")
	}
	return nil
}

// reform offers a leg the call's form of speech if it has another, and removes one that will not have it.
func (l *Leg) reform() {
	c := l.call
	if l.Remote.Audio.Fits(formOf(c.record)) {
		return
	}
	l.session.Reinvite(session.Change{
		Edit: func(offer *sdp.Description) { offer.Audio = offer.Audio.In(formOf(c.record)) },
		Done: func(res *sipmsg.Message) {
			if !res.Status.Success() && c.legs[l.ID] == l {
				c.Remove(l, "it cannot take the protected call's payload type and packing")
			}
		},
	})
}
