package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// payloadType is the one that this client offers. Any dynamic one would do.
const payloadType = 97

// Call calls a group, or joins the call that it has, and returns once connected. If the client
// is in that call already, or rung for it, it returns that Call, upgraded if options has a Priority.
// A refusal is a *RefusedError. If ctx ends first, the attempt is cancelled.
func (c *Client) Call(ctx context.Context, group string, options CallOptions) (*Call, error) {
	id, err := ident.ParseGroup(group)
	if err != nil {
		return nil, err
	}
	return c.join(ctx, id, c.services.Participating, options)
}

// Rejoin is Call for a call that the user has left, declined or lost (10.1.1.2.4.1). It never begins
// a new call: if that one is over for everybody, the error is ErrCallEnded, and a *RefusedError too.
func (c *Client) Rejoin(ctx context.Context, earlier *Call, options CallOptions) (*Call, error) {
	var identity string
	earlier.client.queue.Wait(func() {
		identity, options.Chat, options.Broadcast = earlier.identity, earlier.chat, false
		options.Constituent = string(earlier.info().AssociatedGroup)
	})
	if identity == "" {
		return nil, errors.New("the server gave that call no session identity")
	}
	call, err := c.join(ctx, earlier.group, identity, options)
	if refused, ok := errors.AsType[*RefusedError](err); ok && refused.Status == int(sipmsg.NotFound) {
		return nil, fmt.Errorf("%w: %w", ErrCallEnded, err)
	}
	return call, err
}

// plan is a call that is to be placed.
type plan struct {
	kind               Kind
	group, constituent ident.Group
	callees            []ident.User
	// target is the INVITE's Request-URI.
	target  string
	options CallOptions
	// inherited is the priority that the group, or the pair of users, is known to have already.
	inherited Priority
	secrets   secrets
}

func (c *Client) join(ctx context.Context, group ident.Group, target string, options CallOptions) (*Call, error) {
	if err := options.check(GroupCall); err != nil {
		return nil, err
	}
	p := plan{group: group, target: target, options: options}
	if options.Constituent != "" {
		var err error
		if p.constituent, err = ident.ParseGroup(options.Constituent); err != nil {
			return nil, fmt.Errorf("constituent group: %w", err)
		}
	}
	return c.place(ctx, p)
}

// place gives an ordinary call the Resource-Priority of an emergency or imminent peril
// that is in progress (10.1.2.2.2.1 steps 5 and 7, 11.1.1.2.1.1 step 16).
func (c *Client) place(ctx context.Context, p plan) (*Call, error) {
	c.queue.Wait(func() {
		switch {
		case p.options.Priority != Normal:
		case p.kind == GroupCall:
			p.inherited = c.standingOf(p.group).priority
		case p.kind == PrivateCall:
			p.inherited = c.standingWith(p.callees[0]).priority
		}
	})
	call, err := c.dial(ctx, p)
	if refused, ok := errors.AsType[*RefusedError](err); ok && p.inherited != Normal && refused.Warning == 0 &&
		(refused.Status == int(sipmsg.Forbidden) || refused.Status == 0 && strings.Contains(refused.Text, string(sipmsg.ResourcePriority))) {
		p.inherited = Normal // it may have ended without the client being told
		return c.dial(ctx, p)
	}
	return call, err
}

// dial uses a pre-established session if one is idle and the clauses allow it.
func (c *Client) dial(ctx context.Context, p plan) (*Call, error) {
	// A REFER cannot rejoin, and takes a lone entry for a private call.
	mayRefer := p.target == c.services.Participating && (p.kind == GroupCall || p.kind == PrivateCall || len(p.callees) > 1)
	call, err := c.attempt(ctx, p, mayRefer)
	if errors.Is(err, errSessionTaken) {
		return c.attempt(ctx, p, false)
	}
	return call, err
}

func (c *Client) attempt(ctx context.Context, p plan, mayRefer bool) (call *Call, err error) {
	if p.secrets, err = c.secretsToPlace(ctx, p); err != nil {
		return nil, err
	}
	placed := false
	c.queue.Wait(func() {
		var via *Session
		if mayRefer {
			via = c.idleSession(p.secrets.encrypted)
		}
		if call = c.callTo(p.group); call != nil {
			call.accept()
		} else if call, err = c.newCall(p.kind, p.group, c.user, calling, via); err == nil {
			placed = true
			call.begin(p)
		}
	})
	if err == nil {
		err = call.wait(ctx)
	}
	if err == nil && !placed && p.options.Priority != Normal {
		err = call.Upgrade(ctx, p.options)
	}
	if err != nil {
		if placed {
			c.queue.Wait(func() { call.hangUp(nil) })
		}
		return nil, err
	}
	return call, nil
}

// info returns what each of the client's INVITEs and re-INVITEs says.
func (c *Call) info() mcinfo.Info {
	info := mcinfo.Info{SessionType: mcinfo.Prearranged, RequestURI: string(c.group), ClientID: c.client.id}
	if c.group == c.temporary {
		info.AssociatedGroup = c.constituent
	}
	switch {
	case c.chat:
		info.SessionType = mcinfo.Chat
	case c.kind == PrivateCall:
		info.SessionType = mcinfo.Private
	case c.kind == FirstToAnswer:
		info.SessionType = mcinfo.FirstToAnswer
	case c.kind == Listening:
		info.SessionType, info.AmbientListening = mcinfo.AmbientListeningSession, mcinfo.RemoteInit
	case c.kind == ListenedTo:
		info.SessionType, info.AmbientListening = mcinfo.AmbientListeningSession, mcinfo.LocalInit
	}
	return info
}

func serviceHeaders() *sipmsg.Message {
	return new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PPreferredService, sipmsg.ICSI)
}

func (c *Client) offer(media *streams) sdp.Description {
	audio, control := media.addrs()
	return sdp.Description{
		Audio: sdp.Audio{Addr: audio, PayloadType: payloadType, OctetAligned: true},
		// The answer lowers the priority to what the group allows this user.
		Floor: &sdp.Floor{Addr: control, Queueing: c.config.Queueing, Priority: new(uint8(255))},
	}
}

// priorityOf returns a plan's Resource-Priority, or "".
func (c *Client) priorityOf(p plan) string {
	switch {
	case p.inherited != Normal:
		return c.resourcePriority(p.inherited).Value
	case p.options.Priority != Normal:
		return c.resourcePriority(p.options.Priority).Value
	}
	return ""
}

// invitation is 10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1 and 11.1.2.2.
func (c *Call) invitation(p plan) session.Invitation {
	info, mode, offer := c.info(), p.options.Commencement.header(), c.client.offer(c.media)
	if p.options.Broadcast {
		info.Broadcast = mcinfo.True
	}
	offer.Audio.Direction = map[Kind]sdp.Direction{Listening: sdp.RecvOnly, ListenedTo: sdp.SendOnly}[c.kind]
	if offer.Audio.Secure = p.secrets.encrypted; p.secrets.pck != nil {
		offer.KeyMgmt = sdp.MIKEY(p.secrets.pck.message)
	}
	if offer.Floor.Granted, offer.Floor.ImplicitRequest = p.options.RequestFloor, p.options.RequestFloor; p.options.FullDuplex {
		offer.Floor = nil
	}
	invitation := session.Invitation{
		Headers: serviceHeaders().Add(sipmsg.ResourcePriority, c.client.priorityOf(p)).Add(mode.Name, mode.Value).Headers,
		Offer:   offer, Parts: p.options.parts(info),
	}
	if len(p.callees) > 0 {
		invitation.Parts = append(invitation.Parts, recipients.Part(p.callees...))
	}
	return invitation
}

func (c *Call) begin(p plan) {
	client := c.client
	c.placed, c.chat, c.alias, c.requested = true, p.options.Chat, p.options.Alias, &p.options
	c.locate(mcinfo.Info{CallingGroup: p.group, AssociatedGroup: p.constituent})
	c.encrypt(p.secrets)
	if len(p.callees) == 1 {
		c.peer = p.callees[0]
	} else {
		c.rung = p.callees
	}
	if c.via != nil {
		c.via.start(c, p)
		return
	}
	events, told := c.events(), false
	events.Progress = func(res *sipmsg.Message) {
		if !told && c.kind != GroupCall && (res.Status == sipmsg.Ringing || c.kind == FirstToAnswer && !session.Reliable(res)) {
			told = true
			client.events.put(PeerRinging{texts(p.callees)})
		}
	}
	events.Answered = func(res *sipmsg.Message) {
		c.identity = res.Address(sipmsg.Contact).URI
		_, info, _ := content.Read(res)
		c.answeredBy(info.CalledParty)
		entry := entryOf(c.remote.Floor)
		c.secureAnswered(info, keyMessageIn(c.remote), func() {
			c.placedWith(p.options, res)
			c.connect(entry)
		})
	}
	dialog := client.newDialog()
	dialog.RemoteTarget = p.target
	c.session = session.Invite(client.sip, &client.queue, dialog, c.invitation(p), events)
	c.session.KeysOnce = true
}

// answeredBy notes whom the server names as the callee. If the key was made for a user, nobody else can be the peer.
func (c *Call) answeredBy(user ident.User) {
	if c.kind != GroupCall && c.encryption.pck == nil {
		c.peer = cmp.Or(user, c.peer)
	}
}

// placedWith takes in the 200 to the request that began the call.
func (c *Call) placedWith(options CallOptions, res *sipmsg.Message) {
	c.accepted(options, res)
	c.requested, c.broadcast = nil, c.broadcast || options.Broadcast && !slices.Contains(c.warnings, sessionExists)
}

// sessionExists is the warning that an INVITE has joined a running call.
const sessionExists = 123

func entryOf(answer *sdp.Floor) floor.Entry {
	switch {
	case answer != nil && answer.Granted:
		return floor.ImplicitRequestInAnswer
	case answer != nil && answer.ImplicitRequest:
		return floor.ImplicitRequest
	}
	return floor.Plain
}
