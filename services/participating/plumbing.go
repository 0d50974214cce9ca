package participating

import (
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func (r *relay) answerNetwork(offer sdp.Description) (sdp.Description, error) {
	if err := r.service.trunks.check(offer.Trunk); err != nil {
		return sdp.Description{}, err
	}
	if s := r.service; r.onTrunk(offer.Trunk) {
		// The peer ignores the m-lines' addresses, which only have to be valid.
		answer := offer.Answer(s.trunks.socket.Addr(), s.trunks.socket.Addr())
		answer.Trunk = &sdp.Trunk{Addr: s.trunks.socket.Addr()}
		return answer, nil
	}
	if err := r.openPlain(); err != nil {
		return sdp.Description{}, err
	}
	answer, err := r.plain.Answer(offer)
	return answer, noPort(err)
}

func (r *relay) networkAgreed(answer sdp.Description) error {
	if err := r.service.trunks.check(answer.Trunk); err != nil {
		return err
	}
	if !r.onTrunk(answer.Trunk) {
		if r.plain == nil {
			return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 8", "the answer leaves the trunk")
		}
		r.plain.Connect(r.network.Local(), answer)
	}
	r.connect(answer)
	return nil
}

// connect joins the client's media to the controlling function's, in the way that its description asks for.
func (r *relay) connect(remote sdp.Description) {
	old := r.uplink
	if r.onTrunk(remote.Trunk) {
		r.uplink = r.service.trunks.join(*remote.Trunk, r.client)
		r.attach(r.uplink)
		r.plain.Close()
		r.plain = nil
	} else {
		r.uplink = nil
		r.plain.Protect(r.service.config.Link.KeyFor(r.partner), r.service.config.Link.Nonces)
		r.attach(toLeg{r.plain})
		r.plain.Attach(toLeg{r.client})
	}
	r.service.trunks.leave(old, r.uplink)
	r.trace()
	if r.ours = r.uplink != nil; r.ours {
		r.fence.Store(remote.Trunk.Fence)
	}
}

// unplug frees the media towards the controlling function.
func (r *relay) unplug() {
	r.service.trunks.leave(r.uplink, nil)
	r.plain.Close()
	r.uplink, r.plain, r.ours = nil, nil, false
	r.fence.Store(0)
}

// onTrunk reports whether the controlling function's description has a trunk that the relay may join.
func (r *relay) onTrunk(remote *sdp.Trunk) bool {
	return r.partner == "" && r.service.trunks.usable(remote)
}

func (r *relay) offeredTrunk() *sdp.Trunk {
	if r.partner != "" {
		return nil
	}
	return &sdp.Trunk{Addr: r.service.trunks.socket.Addr()}
}
