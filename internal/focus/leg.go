package focus

import (
	"net/netip"
	"slices"
	"time"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// maxHeld bounds the floor messages kept for a leg that is not ready. The latest matter most.
const maxHeld = 8

// Party is the member at the far end of a leg.
type Party struct {
	User   ident.User
	Client ident.Client
	// Priority is the highest floor priority that the member may have.
	Priority    uint8
	ReceiveOnly bool
	MultiTalker bool
	// Alias is the functional alias that the member has called under.
	Alias string
	// ShowLocation is set if the others may see where the member is while it talks.
	ShowLocation bool
	// Type is the member's participant-type.
	Type string
	// Partner is the domain of the other system that the leg leads to, if it does.
	Partner string
	// Group is set, and stands in User too, if the far end is no member but the function that hosts this group's call.
	Group ident.Group
	// Upstream is set if that is the controlling function of the temporary group.
	Upstream bool
}

// Key names the party's client.
func (p Party) Key() ClientKey { return ClientKey{p.User, p.Client} }

// Leg is one member's session with the call.
type Leg struct {
	Party
	ID floor.ParticipantID
	// Invited is set if the call sent the INVITE.
	Invited bool
	// Remote is the peer's latest description, once there is one.
	Remote sdp.Description
	// Told is the class of call that the member knows of.
	Told statepb.Class
	// Ready, if set, is called once, when the peer can take media.
	Ready func()
	// Began is when the leg's INVITE was sent or received.
	Began time.Time
	// Asked is when the Floor Request arrived that the Role is serving. At other times it is zero.
	Asked time.Time

	call      *Call
	session   *session.Session
	mouth     *mouth
	plain     *media.Leg     // nil once the peer has chosen the trunk
	trunk     netip.AddrPort // the peer's, while the leg is on it
	connected bool
	// late is set, until it can take media, for a member who has come while somebody has the floor.
	late      bool
	held      [][]byte
	following *following
}

func (c *Call) newLeg(party Party) *Leg {
	c.lastLeg++
	leg := &Leg{Party: party, ID: c.lastLeg, call: c, Began: time.Now(), late: party.Group == "" && len(c.bridge.talkers) > 0}
	leg.mouth = newMouth(leg)
	return leg
}

func (c *Call) add(leg *Leg) {
	c.legs[leg.ID], c.byClient[ClientKey{leg.User, leg.Client}] = leg, leg
	c.bridge.mouths.Put(uint32(leg.ID), leg.mouth)
	if leg.Group != "" {
		c.peers[leg] = struct{}{}
	}
	leg.trace()
}

func (l *Leg) events() session.Events {
	events := session.Events{
		Answered:  func(res *sipmsg.Message) { l.call.role.Answered(l, res) },
		Confirmed: l.confirmed,
		Progress:  l.progress,
		Modified:  func(m *session.Modification) { l.call.role.Modified(l, m) },
		Offered:   l.offered,
		Agreed:    l.agreed,
		Changed:   l.save,
		Detour:    l.detour,
		Ended: func(end session.End) {
			l.remove()
			end.Done() // 6.3.3.2.4 steps 1 and 2
			l.call.role.Left(l, end)
		},
	}
	if l.Group != "" {
		events.Informed = func(info mcinfo.Info) { l.call.peer.Informed(l, info) }
		events.FloorRequested = func(request floormsg.Message) { l.call.peer.FloorRequested(l, request) }
		events.Changed = func() {
			l.save()
			l.refollow()
		}
	}
	return events
}

func (l *Leg) progress(res *sipmsg.Message) {
	l.late = l.late && res.Status != sipmsg.Ringing // how long a person takes to answer is no delay of ours
	l.call.role.Progress(l, res)
}

// detour finds another of our own replicas for a far end that is gone.
func (l *Leg) detour(peer netip.AddrPort) (transport.Flow, bool) {
	service, ours := roster.Participating, l.Remote.Trunk != nil
	if l.Group != "" {
		service, ours = roster.Controlling, l.call.link.WasReplica(peer)
	}
	flow, ok := l.call.link.Detour(service, peer)
	return flow, ok && ours && l.Partner == ""
}

// count tells the watchers that the leg has connected, or has left.
func (l *Leg) count(delta int) {
	if l.Group == "" {
		l.call.watchers.count(l.User, l.Alias, delta)
		if l.call.ownWatchers != nil {
			l.call.ownWatchers.count(l.User, l.Alias, delta)
		}
	}
}

// Connected reports whether the leg's INVITE has had a 2xx.
func (l *Leg) Connected() bool { return l.connected }

// Session returns the leg's session, for the Role's own requests within it.
func (l *Leg) Session() *session.Session { return l.session }

// Queueing reports whether mc_queueing has been negotiated.
func (l *Leg) Queueing() bool {
	return l.call.Queueing && l.Remote.Floor != nil && l.Remote.Floor.Queueing
}

// LastVoice returns when speech last came from the leg, if it ever has.
func (l *Leg) LastVoice() (time.Time, bool) { return l.mouth.lastVoice() }

// FloorPriority returns the negotiated mc_priority.
func (l *Leg) FloorPriority() uint8 {
	if l.Remote.Floor == nil || l.Remote.Floor.Priority == nil {
		return 0
	}
	return min(*l.Remote.Floor.Priority, l.Priority)
}

// answer takes an offer. Only parameters that were offered are in the result (TS 24.380 14.3).
func (l *Leg) answer(offer sdp.Description) (answer sdp.Description, err error) {
	if err := l.checkForm(offer); err != nil {
		return answer, err
	}
	if l.usesTrunk(offer) {
		// The peer ignores the m-lines' addresses, which only have to be valid.
		answer = offer.Answer(l.call.link.Trunk.Addr(), l.call.link.Trunk.Addr())
		answer.Trunk = l.call.bridge.trunkFor(l.ID)
	} else {
		if err = l.openPlain(); err == nil {
			answer, err = l.plain.Answer(offer)
		}
		if err != nil {
			return answer, refusal.Later("10.1.1.4.2 step 1", err.Error(), nil)
		}
	}
	if l.Remote = offer; offer.Floor != nil {
		answer.Floor.Queueing = l.Queueing()
	}
	if offer.Floor != nil && offer.Floor.Priority != nil && !l.ReceiveOnly {
		answer.Floor.Priority = new(l.FloorPriority())
	}
	return answer, nil
}

func (l *Leg) usesTrunk(remote sdp.Description) bool {
	return l.mayUseTrunk() && remote.Trunk != nil && l.call.link.Trunk.Route(remote.Trunk.Addr) != nil
}

// mayUseTrunk keeps the trunk within this system. A leg to a function that hosts a call is one stream in any case.
func (l *Leg) mayUseTrunk() bool { return l.Partner == "" && l.Group == "" }

func (l *Leg) offeredTrunk() *sdp.Trunk {
	if !l.mayUseTrunk() {
		return nil
	}
	return l.call.bridge.trunkFor(l.ID)
}

func (l *Leg) fanout() *media.Fanout {
	if l.Upstream {
		return &l.call.bridge.upstream
	}
	return &l.call.bridge.plain
}

func (l *Leg) openPlain() (err error) {
	if l.plain == nil {
		l.plain, err = l.call.link.Plain.Open(media.Peer{})
	}
	return err
}

// offered also serves a participating replica that has taken the leg over.
func (l *Leg) offered(_ *sipmsg.Message, offer sdp.Description) (sdp.Description, error) {
	answer, err := l.answer(offer)
	if err == nil {
		l.listen()
	}
	return answer, err
}

func (l *Leg) agreed(answer sdp.Description) error {
	if !l.usesTrunk(answer) {
		if l.plain == nil {
			return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 8", "the answer leaves the trunk")
		}
		l.plain.Connect(l.session.Local(), answer)
	}
	l.Remote = answer
	l.listen()
	l.confirmed()
	if probed := l.call.probed; probed != nil {
		l.call.probed = nil
		probed()
	}
	return nil
}

// listen puts the leg on the bridge, in the way that Remote asks for.
func (l *Leg) listen() {
	if !l.connected {
		l.connected = true
		l.call.connected++
		l.count(1)
		l.report(mcpttv1.CallAction_CALL_ACTION_JOINED)
	}
	b, old := l.call.bridge, l.trunk
	if l.usesTrunk(l.Remote) {
		l.trunk = l.Remote.Trunk.Addr
		b.addReplica(l.trunk)
		l.closePlain()
	} else {
		l.trunk = netip.AddrPort{}
		l.plain.Protect(l.call.link.KeyFor(l.Partner), l.call.link.Nonces)
		l.plain.Attach(l.mouth)
		l.fanout().Add(uint32(l.ID), l.plain)
	}
	b.removeReplica(old)
	l.trace()
}

func (l *Leg) closePlain() {
	l.fanout().Remove(uint32(l.ID), l.plain)
	l.plain.Close()
	l.plain = nil
}

// Send sends a floor message to the leg, as soon as its peer is ready for one.
func (l *Leg) Send(message floormsg.Message) {
	datagram := message.Append(nil)
	if _, waiting := l.call.unconfirmed[l]; waiting || !l.connected {
		l.hold(datagram)
	} else {
		l.call.bridge.floorTo(l, datagram)
	}
}

func (l *Leg) hold(datagram []byte) {
	l.held = append(l.held[max(0, len(l.held)-maxHeld+1):], datagram)
}

func (l *Leg) confirmed() {
	delete(l.call.unconfirmed, l)
	for _, datagram := range l.held {
		l.call.bridge.floorTo(l, datagram)
	}
	if b := l.call.bridge; l.late && len(b.talkers) > 0 && !slices.Contains(b.talkers, l.mouth) {
		b.entrants.add(l.Began)
	}
	l.held, l.late = nil, false
	if ready := l.Ready; ready != nil {
		l.Ready = nil
		ready()
	}
}

// Hangup takes the leg out of the call and ends its session. The Role is not told.
func (l *Leg) Hangup(extras *sipmsg.Message, done func()) {
	l.remove()
	l.session.Hangup(extras, done)
}

func (l *Leg) remove() {
	c := l.call
	if c.legs[l.ID] != l {
		return
	}
	delete(c.legs, l.ID)
	delete(c.unconfirmed, l)
	l.unfollow()
	delete(c.peers, l)
	if key := l.Key(); c.byClient[key] == l {
		delete(c.byClient, key)
		if l.Group != "" {
			l.audience().dismiss(key)
		}
	}
	if l.connected {
		c.connected--
		l.count(-1)
		l.report(mcpttv1.CallAction_CALL_ACTION_LEFT)
		c.Held().DropLeg(uint32(l.ID))
	}
	c.bridge.mouths.Remove(uint32(l.ID), l.mouth)
	c.bridge.removeReplica(l.trunk)
	l.closePlain()
}

// Participant returns what floor control needs to know of the leg.
func (l *Leg) Participant() floor.Participant {
	p := floor.Participant{
		ID: l.ID, User: l.User, MaxPriority: l.FloorPriority(), ReceiveOnly: l.ReceiveOnly, Queueing: l.Queueing(), MultiTalker: l.MultiTalker,
		Alias: l.Alias, ShowLocation: l.ShowLocation,
	}
	if l.Invited && p.MaxPriority == sdp.OneDigitPriority { // its offer was capped
		p.Priority = l.Priority
	}
	return p
}
