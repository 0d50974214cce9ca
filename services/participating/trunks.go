package participating

import (
	"sync"
	"sync/atomic"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

// trunks is the calls that reach this replica's members over the trunk.
type trunks struct {
	socket *media.Trunk

	mu    sync.Mutex
	calls map[sdp.Secret]*trunkCall
}

func newTrunks(socket *media.Trunk) *trunks {
	return &trunks{socket: socket, calls: map[sdp.Secret]*trunkCall{}}
}

// trunkCall does the fan-out of one call to its members on this replica.
type trunkCall struct {
	owner   atomic.Pointer[owner]
	members media.Fanout
	count   int
	detach  func()
}

// owner is the controlling replica that has a call.
type owner struct {
	fence uint64
	route *media.Route
}

// uplink is one member's place on a trunk. It is the sink for what the client sends.
type uplink struct {
	call   *trunkCall
	secret sdp.Secret
	leg    uint32
	client *media.Leg
}

// usable reports whether the controlling function's description has a trunk that we can join.
func (t *trunks) usable(remote *sdp.Trunk) bool {
	return remote != nil && remote.Secret != sdp.Secret{} && t.socket.Route(remote.Addr) != nil
}

// check refuses a description from a call's earlier owner.
func (t *trunks) check(remote *sdp.Trunk) error {
	if remote == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if call := t.calls[remote.Secret]; call != nil && remote.Fence < call.owner.Load().fence {
		return superseded()
	}
	return nil
}

func superseded() error {
	return refusal.New(sipmsg.Forbidden, "RFC 3264 8", "another replica has taken the call over")
}

func (t *trunks) join(remote sdp.Trunk, client *media.Leg) *uplink {
	t.mu.Lock()
	defer t.mu.Unlock()
	call := t.calls[remote.Secret]
	if call == nil {
		call = &trunkCall{}
		call.owner.Store(&owner{})
		call.detach = t.socket.Attach(remote.Secret, call)
		t.calls[remote.Secret] = call
	}
	if remote.Fence >= call.owner.Load().fence {
		call.owner.Store(&owner{remote.Fence, t.socket.Route(remote.Addr)})
	}
	call.count++
	call.members.Add(remote.Leg, client)
	return &uplink{call, remote.Secret, remote.Leg, client}
}

// leave ends a member's place. next is the one that it has taken instead, or nil.
func (t *trunks) leave(u, next *uplink) {
	if u == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if next == nil || *next != *u {
		u.call.members.Remove(u.leg, u.client)
	}
	if u.call.count--; u.call.count == 0 {
		u.call.detach()
		delete(t.calls, u.secret)
	}
}

// TrunkVoice implements media.TrunkSink. What an earlier owner of the call sends is dropped.
func (c *trunkCall) TrunkVoice(out *media.Batch, header trunk.Header, v *media.Voice) {
	if header.Fence >= c.owner.Load().fence {
		c.members.Voice(out, v, header.Leg)
	}
}

// TrunkFloor implements media.TrunkSink.
func (c *trunkCall) TrunkFloor(out *media.Batch, header trunk.Header, datagram []byte) {
	if header.Fence < c.owner.Load().fence {
		return
	}
	if header.Kind == trunk.FloorToOthers {
		c.members.Floor(out, datagram, header.Leg)
	} else if leg := c.members.Leg(header.Leg); leg != nil {
		out.SendFloor(leg, datagram)
	}
}

// Voice implements media.Sink.
func (u *uplink) Voice(out *media.Batch, v *media.Voice) {
	o := u.call.owner.Load()
	out.Send(o.route, out.WrapVoice(trunk.Header{Leg: u.leg, Fence: o.fence, Secret: u.secret}, v))
}

// Floor implements media.Sink.
func (u *uplink) Floor(out *media.Batch, datagram []byte) {
	o := u.call.owner.Load()
	out.Send(o.route, out.Wrap(trunk.Header{Kind: trunk.Floor, Leg: u.leg, Fence: o.fence, Secret: u.secret}, datagram))
}

// toLeg is the sink that joins two legs where there is no trunk.
type toLeg struct{ leg *media.Leg }

// Voice implements media.Sink.
func (t toLeg) Voice(out *media.Batch, v *media.Voice) { out.SendVoice(t.leg, v) }

// Floor implements media.Sink.
func (t toLeg) Floor(out *media.Batch, datagram []byte) { out.SendFloor(t.leg, datagram) }
