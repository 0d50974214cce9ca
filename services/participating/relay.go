package participating

import (
	"hash/crc32"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// reconnectTime is how long a client whose connection was lost stays in its calls.
const reconnectTime = 10 * time.Second

// byeTime is the longest that a BYE waits for the other side's answer, which may be gone.
const byeTime = 2 * time.Second

// relay is one client's part in one call: a session with the client, one with
// the controlling function, and the media between them. All of it belongs to its queue.
type relay struct {
	service *Service
	device  *device
	// purpose and turn are written on the queue, under the registry's lock.
	purpose
	turn uint64
	// partner is the domain of the other function's system if that is a partner, with which there is no trunk.
	partner string
	// keyed is set once the client's floor control is under a CSK.
	keyed bool
	// pre is set if the session with the client is a pre-established one. Then the relay carries one call after another.
	pre   *preEstablished
	queue serial.Queue

	access, network *session.Session
	client          *media.Leg
	plain           *media.Leg // towards the controlling function; nil on the trunk
	uplink          *uplink
	// ours is set if the controlling function is one of our replicas, for which another can stand in.
	ours           bool
	timer, absence serial.Timer
	// settled is called when the set-up is over, however that ends.
	settled            []func()
	ended, surrendered bool
	// saved is the checkpoint. It is written on the queue, under the registry's lock.
	saved *statepb.Relay
	// fence is the fencing number of the call's owner, for any goroutine to read.
	fence atomic.Uint64
}

// start runs setup on a new relay's queue. Its error ends the relay and goes to failed.
func (s *Service) start(r *relay, setup func(*relay) error, failed func(error)) {
	r.service, r.settled, r.queue.Crew = s, []func(){s.settingUp.Done}, &s.relayCrew
	r.queue.OnPanic = func(err error) {
		s.config.Log.Error("a call's relay failed", "user", string(r.device.user.id), "group", string(r.group), "error", err)
		r.release()
	}
	r.queue.Do(func() {
		if !s.registry.attach(r) {
			if r.saved == nil {
				failed(leaving())
			}
			return
		}
		r.count(1)
		var err error
		if panicked := serial.Catch(func() { err = setup(r) }); panicked != nil {
			err = panicked
		}
		if r.trace(); err != nil {
			failed(err)
			r.release()
		}
	})
}

func leaving() error {
	return refusal.Later("10.1.1.3.1.1 step 1", "the client has logged off, or this replica is stopping", nil)
}

func (r *relay) count(change float64) {
	if r.pre != nil {
		r.service.metrics.sessions.Add(change)
	}
	if r.pre == nil || r.pre.state == inUse {
		r.service.metrics.relays.Add(change)
	}
}

func (r *relay) openClient(flow transport.Flow) (err error) {
	peer := media.Peer{Signalling: flow.Remote.Addr(), NAT: r.device.binding.Load().GetBehindNat(), Device: flow.String(), Call: crc32.ChecksumIEEE([]byte(r.subject()))}
	if flow == stack.ThroughCore { // it must be where its SDP says, since a core has its own means against NAT
		peer.Device = r.device.binding.Load().GetPublicIdentity()
	}
	if r.client, err = r.service.config.Access.Media.Open(peer); err != nil {
		return noPort(err)
	}
	return r.protectClient()
}

func (r *relay) openPlain() (err error) {
	if r.plain == nil {
		r.plain, err = r.service.config.Link.Plain.Open(media.Peer{})
	}
	return noPort(err)
}

func noPort(err error) error {
	if err != nil {
		return refusal.Later("10.1.1.3.1.1 step 1", err.Error(), nil)
	}
	return nil
}

func (r *relay) settle() {
	for _, f := range r.settled {
		f()
	}
	r.settled = nil
}

func (s *Service) networkContact() string {
	return sipmsg.ServiceContact(s.config.Link.SIP.URI("participating", transport.TCP))
}

func (r *relay) accessEvents() session.Events {
	return session.Events{
		Admit:    r.admitClient,
		Changed:  r.save,
		Offered:  r.clientOffered,
		Modified: r.clientModified,
		Referred: r.referredWithin,
		Agreed: func(answer sdp.Description) error {
			r.client.Connect(r.access.Local(), answer)
			return nil
		},
		Ended: func(end session.End) {
			r.sideEnded(r.network, end, "<"+r.device.binding.Load().GetPublicIdentity()+">")
		},
	}
}

func (r *relay) networkEvents() session.Events {
	return session.Events{
		Offered: func(_ *sipmsg.Message, offer sdp.Description) (sdp.Description, error) {
			answer, err := r.answerNetwork(offer)
			if err == nil {
				r.connect(offer)
				keepFloorParameters(&answer, offer, r.network.Local())
			}
			return answer, err
		},
		Agreed:   r.networkAgreed,
		Modified: r.networkModified,
		Informed: r.networkInformed,
		Changed:  r.save,
		Detour: func(peer netip.AddrPort) (transport.Flow, bool) {
			flow, ok := r.service.config.Link.Detour(roster.Controlling, peer)
			return flow, ok && r.ours && r.service.config.Controlling == ""
		},
		Ended: func(end session.End) {
			if r.pre != nil {
				r.callEnded(end)
				return
			}
			var asserted string
			if end.Cause == session.Released {
				asserted = end.Message.Get(sipmsg.PAssertedIdentity)
			}
			r.sideEnded(r.access, end, asserted)
		},
	}
}

// admitClient takes requests within the dialog from the client's own flow only. It follows the client to a new one.
func (r *relay) admitClient(tx *stack.ServerTx) error {
	if !r.followClient() || tx.Origin() != r.access.Dialog.Flow {
		return refusal.New(sipmsg.Forbidden, "RFC 3261 26.3.2", "the request does not come from the flow of the dialog's client")
	}
	return nil
}

func (r *relay) followClient() (reachable bool) {
	flow, reachable := r.service.registry.flowOf(r.device)
	if r.access != nil {
		r.access.Dialog.Flow = flow
	}
	return reachable
}

// reattach follows a client that has signed on again. On a new flow it may be a new run, which knows nothing of the call.
func (r *relay) reattach() {
	if r.access == nil || r.ended {
		return
	}
	if r.protectClient() != nil {
		r.release()
		return
	}
	before := r.access.Dialog.Flow
	if r.followClient(); r.access.Dialog.Flow != before {
		r.access.Refresh()
	}
}

// awaitClient ends the relay unless its client signs on again in time.
func (r *relay) awaitClient() {
	r.absence.Set(&r.queue, reconnectTime, func() {
		if !r.followClient() {
			r.release()
		}
	})
}

// sideEnded ends the other side. A BYE is answered once the other side has answered its own (6.3.2.1.6, 6.3.2.2.8.1).
func (r *relay) sideEnded(other *session.Session, end session.End, asserted string) {
	if !r.stop() {
		end.Done()
		return
	}
	if other == nil { // a pre-established session without a call
		end.Done()
		r.service.live.Done()
		return
	}
	extras := new(sipmsg.Message).Add(sipmsg.PAssertedIdentity, asserted)
	switch end.Cause {
	case session.Refused:
		other.Reject(r.relayedRefusal(end.Message, other == r.access))
	case session.Released:
		content.Attach(extras.Copy(end.Message, sipmsg.Reason), r.relayedInfo(end.Message, other == r.access)...)
	case session.Lost:
		if end.Message != nil && other == r.network {
			extras.Add(sipmsg.Reason, "SIP;cause=481;"+sipmsg.ForgottenParameter)
		}
	case session.Cancelled:
		if other == r.access && r.kind == mcinfo.FirstToAnswer { // for the BYE, should the client's 200 cross the CANCEL
			extras = content.ReleasedFor(mcinfo.NotSelected)
		}
	}
	r.timer.Set(&r.queue, byeTime, end.Done)
	other.Hangup(extras, func() {
		r.timer.Stop()
		end.Done()
		r.service.live.Done()
	})
}

// release ends both sides.
func (r *relay) release() { r.releaseWith(nil) }

// releaseWith gives the BYE to the controlling function, which goes second, these header fields and this body.
func (r *relay) releaseWith(extras *sipmsg.Message) {
	if !r.stop() {
		return
	}
	for i, side := range [...]*session.Session{r.access, r.network} {
		if side != nil {
			r.service.live.Add(1)
			side.Hangup([...]*sipmsg.Message{nil, extras}[i], r.service.live.Done)
		}
	}
	r.service.live.Done()
}

// leaveCall takes the client out of its call. A pre-established session stays.
func (r *relay) leaveCall() {
	if r.pre == nil {
		r.release()
	} else if !r.ended && r.pre.state == inUse {
		r.endCall(nil)
		r.sendDisconnect(mcpc.Message{})
	}
}

// stop frees the media, and reports whether that was still to do.
func (r *relay) stop() bool {
	if r.ended {
		return false
	}
	r.ended = true
	r.followClient()
	r.free()
	return true
}

func (r *relay) free() {
	r.settle()
	r.timer.Stop()
	r.absence.Stop()
	if r.pre != nil {
		r.pre.repeat.Stop()
	}
	r.unplug()
	r.client.Close()
	r.service.registry.detach(r)
	r.count(-1)
}
