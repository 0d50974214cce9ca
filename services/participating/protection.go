package participating

import (
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// cskOf returns a client's CSK, or nil if it has sent none.
func (s *Service) cskOf(c *statepb.Client) (*keys.Key, error) {
	if len(c.GetCsk()) == 0 {
		return nil, nil
	}
	return keys.Unwrap(s.config.Link.SPK, c.GetCsk())
}

// protectClient puts the client's floor control and call control under its CSK, which is new if it has signed on anew.
func (r *relay) protectClient() error {
	csk, err := r.service.cskOf(r.device.binding.Load())
	if err != nil {
		return refusal.Later("TS 33.180 9.4", "the client has to send its CSK again", err)
	}
	if csk == nil && r.keyed { // the call may be one that admits no plain floor control
		return refusal.New(sipmsg.NotAcceptableHere, "TS 33.180 9.4", "the client has signed on again without a CSK")
	}
	r.keyed = csk != nil
	r.client.Protect(csk, r.service.config.Link.Nonces)
	return nil
}

// checkForm refuses a client's later offer that its call could not go on with, since a protected call's packets pass untouched.
func (r *relay) checkForm(offer sdp.Description) error {
	if r.network == nil || offer.Audio.Fits(r.network.Local().Audio) || offer.Audio.Fits(r.access.Local().Audio) {
		return nil
	}
	return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 8", "a call keeps its protection, and a protected one its payload type and packing")
}

// passForm offers the client the form of speech that the controlling function has changed to. One that refuses is out of the call.
func (r *relay) passForm() {
	form, network := r.network.Local().Audio, r.network
	if form.Fits(r.access.Local().Audio) {
		return
	}
	r.access.Reinvite(session.Change{
		Edit: func(offer *sdp.Description) { offer.Audio = offer.Audio.In(form) },
		Done: func(res *sipmsg.Message) {
			switch {
			case res.Status.Success() && r.pre != nil:
				r.pre.offer.Audio, r.pre.own = r.pre.offer.Audio.In(form), sdp.Audio{}
			case res.Status.Success():
			default:
				if r.network == network {
					r.leaveCall()
				}
				if r.pre != nil && !r.ended { // or each later offer on the session would repeat the refused one
					r.access.Reinvite(session.Change{Edit: func(offer *sdp.Description) { offer.Audio = offer.Audio.In(r.pre.offer.Audio) }})
				}
			}
		},
	})
}
