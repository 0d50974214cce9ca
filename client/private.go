package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Kind is what sort of call a Call is.
type Kind uint8

// The kinds. Later releases may add more.
const (
	// GroupCall is a prearranged, chat or broadcast call.
	GroupCall Kind = iota
	PrivateCall
	// FirstToAnswer is a private call for which several users were rung.
	FirstToAnswer
	// Listening is ambient listening in which the user hears the peer.
	Listening
	// ListenedTo is ambient listening in which the user is heard: Send works at any time.
	// If the peer has placed it, the standard wants nothing shown or sounded.
	ListenedTo
)

func (k Kind) String() string {
	if names := [...]string{"group", "private", "first-to-answer", "listening", "listened-to"}; int(k) < len(names) {
		return names[k]
	}
	return fmt.Sprintf("kind %d", uint8(k))
}

// Commencement is how the callee of a private call is to answer.
type Commencement uint8

// The commencement modes. Each but the first needs a right in the caller's profile.
const (
	// AsSet leaves it to the callee's setting.
	AsSet Commencement = iota
	// Automatic asks for an answer at once. A callee that is set to manual may still ring.
	Automatic
	Manual
	// Forced has the callee answer at once, whatever its setting.
	Forced
)

func (c Commencement) header() sipmsg.Header {
	return [...]sipmsg.Header{
		Automatic: {Name: sipmsg.AnswerMode, Value: "Auto"}, Manual: {Name: sipmsg.AnswerMode, Value: "Manual"}, Forced: {Name: sipmsg.PrivAnswerMode, Value: "Auto"},
	}[c]
}

// CallUser places a private call to a user or a functional alias, and returns once it is answered.
// A refusal is a *RefusedError. If ctx ends first, the attempt is cancelled.
func (c *Client) CallUser(ctx context.Context, user string, options CallOptions) (*Call, error) {
	return c.callUsers(ctx, PrivateCall, []string{user}, options)
}

// CallFirst rings all the users, and is connected to the first who answers. It is otherwise like CallUser.
func (c *Client) CallFirst(ctx context.Context, users []string, options CallOptions) (*Call, error) {
	return c.callUsers(ctx, FirstToAnswer, users, options)
}

// ListenTo has another user's client send what it hears, without a sign to that user.
func (c *Client) ListenTo(ctx context.Context, user string) (*Call, error) {
	return c.callUsers(ctx, Listening, []string{user}, CallOptions{RequestFloor: true, Commencement: Forced})
}

// BeHeardBy has another user listen to this one. Send works until the call ends.
func (c *Client) BeHeardBy(ctx context.Context, user string) (*Call, error) {
	return c.callUsers(ctx, ListenedTo, []string{user}, CallOptions{RequestFloor: true, Commencement: Forced})
}

// callUsers is 11.1.1.2.1.1 and 11.1.1.2.2.1.
func (c *Client) callUsers(ctx context.Context, kind Kind, names []string, options CallOptions) (*Call, error) {
	callees, err := recipients.Users(names)
	if err = cmp.Or(err, options.check(kind)); err != nil {
		return nil, err
	}
	if len(callees) == 0 {
		return nil, errors.New("no user is given")
	}
	return c.place(ctx, plan{kind: kind, callees: callees, target: c.services.Participating, options: options})
}

// Kind returns what sort of call it is. One that was taken over a pre-established session is never FirstToAnswer.
func (c *Call) Kind() Kind { return c.kind }

// Peer returns the other user of a call that has no group, or "".
func (c *Call) Peer() (user string) {
	c.client.queue.Wait(func() { user = string(c.peer) })
	return user
}

// FullDuplex reports whether the call has no floor control, so that Send works at any time.
func (c *Call) FullDuplex() (duplex bool) {
	c.client.queue.Wait(func() { duplex = c.duplex })
	return duplex
}

func kindOf(info mcinfo.Info) Kind {
	switch {
	case info.SessionType == mcinfo.AmbientListeningSession && info.AmbientListening == mcinfo.LocalInit:
		return Listening
	case info.SessionType == mcinfo.AmbientListeningSession:
		return ListenedTo
	case info.SessionType == mcinfo.FirstToAnswer:
		return FirstToAnswer
	case info.SessionType == mcinfo.Private || info.CallingGroup == "":
		return PrivateCall
	}
	return GroupCall
}

// busy reports whether the user has a call with another user. Group calls do not count, since some never end.
func (c *Client) busy() bool {
	for call := range c.calls {
		if call.kind == PrivateCall || call.kind == FirstToAnswer {
			return true
		}
	}
	return false
}

// ringTime is how long a first-to-answer call rings, unless the server ends that sooner.
const ringTime = 2 * time.Minute

// rangOut is 11.1.1.2.1.2 step 8 d.
func (c *Call) rangOut() {
	if c.state == ringing {
		c.session.Reject(refusal.New(sipmsg.TemporarilyUnavailable, "11.1.1.2.1.2", "the user has not answered").Response(c.client.sip.Agent()))
		c.notChosen()
		c.release(nil, errors.New("not answered"), nil)
	}
}

// notChosen takes back the emergency of a first-to-answer call that has gone to somebody else (11.1.1.2.1.2).
func (c *Call) notChosen() {
	if c.restore != nil {
		c.client.announce(c.restore())
		c.restore = nil
	}
}
