package client

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

type callState uint8

const (
	calling callState = iota
	ringing
	answering
	connected
	over
)

// Call is the user's part in a call.
type Call struct {
	client *Client
	kind   Kind
	group  ident.Group
	caller ident.User
	media  *streams
	// via is the pre-established session that lends the call its media and dialog, or nil.
	via *Session
	// settled is closed when the call connects, or ends before that.
	settled chan struct{}
	done    chan struct{}
	// cipher is nil in a plain call, and until the answerer has made the key.
	cipher atomic.Pointer[speech.Cipher]

	// The rest belongs to the client's queue.
	state      callState
	err        error // why it did not connect
	session    *session.Session
	remote     sdp.Description
	encryption encryption
	// identity is the session identity (4.5).
	identity string
	// placed tells a call that this client placed or joined from one to which it was invited.
	placed, chat, broadcast bool
	peer                    ident.User
	duplex                  bool
	// temporary and constituent are set together. One of them is the group.
	temporary, constituent ident.Group
	// rung are those whom a first-to-answer call is being placed to.
	rung []ident.User
	// requested is what an INVITE, REFER or re-INVITE that has no outcome yet asks for, and raised the priority that one was granted.
	requested  *CallOptions
	raised     Priority
	cancelling bool
	// referred is set once the REFER has had its 2xx, and overtaken takes in the re-INVITEs and floor messages that came before Connect or the key.
	referred  bool
	overtaken []func()
	// restore takes back what a first-to-answer invitation has done to the emergency state.
	restore      func() []Event
	unanswered   serial.Timer
	alias        string
	warnings     []int
	lastPriority Priority
	// alertInDoubt is set while an INFO is due that may refuse the alert which came with the call.
	alertInDoubt bool
	watch        *watch // nil until WatchParticipants
	// held are invitations to the same group that came while this call was being placed.
	held      []*stack.ServerTx
	floor     *floor.Client
	floorTime serial.Timer
	keepAlive serial.Timer
	doubt     serial.Timer
	presses   []chan error
	// floorPriority is the highest with which the user wants to ask.
	floorPriority uint8
	// implicit is set while a re-INVITE asks for the floor, and early is the Floor Granted that has overtaken its 200.
	implicit bool
	early    *floormsg.Message
}

func (c *Client) newCall(kind Kind, group ident.Group, caller ident.User, state callState, via *Session) (call *Call, err error) {
	if c.life.Err() != nil {
		return nil, ErrClosed
	}
	call = &Call{
		client: c, kind: kind, group: group, caller: caller, via: via, state: state,
		floorPriority: math.MaxUint8, settled: make(chan struct{}), done: make(chan struct{}),
	}
	call.encryption.ciphers = map[keys.ID]*speech.Cipher{}
	if kind != GroupCall && state != calling {
		call.peer = caller
	}
	if via != nil {
		call.media, call.session = via.media, via.session
	} else if call.media, err = c.openStreams(); err != nil {
		return nil, err
	}
	c.calls[call] = struct{}{}
	return call, nil
}

func (c *Client) callTo(group ident.Group) *Call {
	for call := range c.calls {
		if group != "" && (call.group == group || call.temporary == group) {
			return call
		}
	}
	return nil
}

// Group returns the ID of the group for which the call began, or "" if it has none.
func (c *Call) Group() string { return string(c.group) }

// Caller returns who placed the call: the user, if it was placed or joined with Client.Call.
func (c *Call) Caller() string { return string(c.caller) }

// CallerAlias returns the functional alias as which the caller placed the call, or "".
func (c *Call) CallerAlias() (alias string) {
	c.client.queue.Wait(func() { alias = c.alias })
	return alias
}

// Broadcast reports whether only the caller may talk.
func (c *Call) Broadcast() (broadcast bool) {
	c.client.queue.Wait(func() { broadcast = c.broadcast })
	return broadcast
}

// Warnings returns the codes (TS 24.379 4.4.2) with which the server accepted the call, or the user's latest change to it:
// 111 if required members are missing, 122 if the group has too many to call them all, 123 if the call
// was running already, and 149 if the priority or the alert was not granted as asked.
func (c *Call) Warnings() (codes []int) {
	c.client.queue.Wait(func() { codes = slices.Clone(c.warnings) })
	return codes
}

// SpeechAddr returns the local address at which the call receives speech, for a packet capture or a QoS rule.
func (c *Call) SpeechAddr() netip.AddrPort {
	audio, _ := c.media.addrs()
	return audio
}

// Done is closed when the call has ended.
func (c *Call) Done() <-chan struct{} { return c.done }

// sessionEvents is what a call's and a pre-established session's dialogs have in common: they follow the client to another replica.
func (c *Client) sessionEvents(own **session.Session, doubt *serial.Timer) session.Events {
	return session.Events{
		Admit: func(tx *stack.ServerTx) error {
			if sequence, _ := tx.Request.Sequence(); sequence > (*own).Dialog.RemoteCSeq && tx.Request.Method == sipmsg.INVITE {
				doubt.Stop()
				c.follow(tx.Flow)
			}
			return nil
		},
		// Any replica serves the dialog, so the one that has the client will do.
		Detour: func(netip.AddrPort) (transport.Flow, bool) { return c.flow, true },
	}
}

func (c *Call) events() session.Events {
	events := c.client.sessionEvents(&c.session, &c.doubt)
	events.Offered = func(_ *sipmsg.Message, offer sdp.Description) (sdp.Description, error) { return c.answerTo(offer), nil }
	events.Agreed = func(answer sdp.Description) error {
		c.aim(c.session.Local(), answer)
		return nil
	}
	events.Modified, events.Informed, events.Ended = c.modified, c.informed, c.ended
	return events
}

// answer is SDP answer generation (6.2.2).
func (c *Client) answer(offer sdp.Description, media *streams) sdp.Description {
	answer := offer.Answer(media.addrs())
	if offer.Floor != nil {
		answer.Floor.Priority, answer.Floor.Queueing = offer.Floor.Priority, offer.Floor.Queueing && c.config.Queueing
	}
	return answer
}

func (c *Call) answerTo(offer sdp.Description) sdp.Description {
	answer := c.client.answer(offer, c.media)
	c.aim(answer, offer)
	return answer
}

func (c *Call) aim(local, remote sdp.Description) {
	c.remote = remote
	c.media.aim(local, remote)
	c.prioritise()
	c.media.keepOpen(&c.keepAlive, &c.client.queue, firstKeepAlive)
}

func (c *Call) connect(entry floor.Entry) {
	c.state, c.duplex = connected, c.duplex || c.kind != GroupCall && c.remote.Floor == nil
	if c.kind == PrivateCall || c.kind == FirstToAnswer {
		c.client.dropCallBack(string(c.peer))
	}
	c.client.events.put(Connected{c})
	c.media.serve(c)
	c.startFloor(entry)
	if c.via == nil {
		c.media.keepOpen(&c.keepAlive, &c.client.queue, firstKeepAlive)
		c.media.listen(c.receiveControl)
	}
	for _, takeIn := range c.overtaken {
		takeIn()
	}
	c.settle(nil)
	if !c.client.recovering && !c.client.signingOn {
		c.client.awaitPing()
	}
}

func (c *Call) settle(err error) {
	c.err = err
	close(c.settled)
	for _, tx := range c.held {
		if err == nil {
			tx.Refuse(alreadyJoined())
		} else {
			c.client.queue.Do(func() { c.client.invited(tx) })
		}
	}
	c.held = nil
}

func (c *Call) ended(end session.End) {
	end.Done()
	if reason := releaseReason(end); end.Cause == session.Cancelled || reason == mcinfo.NotSelected || reason == mcinfo.AuthenticationFailed {
		c.notChosen()
	}
	if end.Cause == session.Cancelled && c.kind == FirstToAnswer {
		c.finish(errors.New("somebody else has answered, or the caller gave up"))
		return
	}
	c.finish(causeOf(end))
}

func releaseReason(end session.End) mcinfo.ReleaseReason {
	if end.Cause != session.Released {
		return ""
	}
	_, info, _ := content.Read(end.Message) // a BYE counts whatever its body
	return info.ReleaseReason
}

func causeOf(end session.End) error {
	switch end.Cause {
	case session.Refused:
		return failure(end.Message)
	case session.Cancelled:
		return errors.New("the call was not answered in time, or the caller gave up")
	case session.Released:
		_, params := sipmsg.CutParams(end.Message.Get(sipmsg.Reason))
		text, _ := params.Get("text")
		return released(cmp.Or(string(releaseReason(end)), text))
	default:
		return ErrNoResponse
	}
}

func released(why string) error {
	if why == "" {
		return errors.New("released by the server")
	}
	return errors.New("released by the server: " + why)
}

func (c *Call) finish(cause error) {
	was := c.state
	if was == over {
		return
	}
	c.state, c.lastPriority = over, c.standing().priority
	c.stopWatching()
	delete(c.client.calls, c)
	c.floorTime.Stop()
	c.keepAlive.Stop()
	c.doubt.Stop()
	c.unanswered.Stop()
	c.encryption.patience.Stop()
	if c.via != nil {
		c.via.detach(c)
	} else {
		c.media.close()
	}
	c.resolvePresses(ErrCallEnded)
	if was == ringing || was == answering || was == connected {
		c.client.events.put(Ended{c, cause.Error()})
	}
	if was == calling {
		c.settle(cause)
	} else if was != connected {
		c.settle(ErrCallEnded)
	}
	close(c.done)
}

// wait waits until the call connects or fails.
func (c *Call) wait(ctx context.Context) error {
	select {
	case <-c.settled:
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// whileConnected runs f on the queue, or else gives the outcome the reason why not.
func (c *Call) whileConnected(outcome chan<- error, f func()) {
	c.client.queue.Do(func() {
		switch c.state {
		case connected:
			f()
		case over:
			outcome <- ErrCallEnded
		case calling, ringing, answering:
			outcome <- errNotConnected
		}
	})
}

func (c *Call) await(ctx context.Context, outcome <-chan error) error {
	select {
	case err := <-outcome:
		return err
	case <-c.done:
		return ErrCallEnded
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Answer accepts a ringing call, and returns once it is connected.
func (c *Call) Answer(ctx context.Context) error {
	select {
	case <-c.done:
		return ErrCallEnded
	default:
	}
	c.client.queue.Do(c.accept)
	return c.wait(ctx)
}

func (c *Call) accept() {
	if c.state != ringing {
		return
	}
	respond := func(key sdp.KeyMgmt) {
		answer := c.answerTo(c.remote)
		answer.KeyMgmt = key
		c.session.Accept(sipmsg.NewResponse(sipmsg.OK), answer, content.Info(mcinfo.Info{CalledParty: c.client.user}))
	}
	if c.state = answering; c.encryption.encrypted && c.cipher.Load() == nil {
		c.answerWithKey(respond)
	} else {
		respond(sdp.KeyMgmt{})
	}
}
