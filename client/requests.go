package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
)

// Service is what one user can ask of another without a call.
type Service uint8

// The services. Each needs a right in the asking user's profile.
const (
	// CallBack asks for a private call when the user has time.
	CallBack Service = iota + 1
	// CancelCallBack takes that back.
	CancelCallBack
	// SelectGroup changes the user's selected group.
	SelectGroup
	// RemoteGroupCall has the user's client call a group.
	RemoteGroupCall
	// RemotePrivateCall has the user's client call another user.
	RemotePrivateCall
)

var requestTypes = []mcinfo.RequestType{
	CallBack: mcinfo.CallBackRequest, CancelCallBack: mcinfo.CallBackCancelRequest, SelectGroup: mcinfo.GroupChangeRequest,
	RemoteGroupCall: mcinfo.RemoteGroupCallRequest, RemotePrivateCall: mcinfo.RemotePrivateCallRequest,
}

func (s Service) String() string {
	if names := [...]string{"", "call-back", "call-back cancellation", "group selection", "remote group call", "remote private call"}; s > 0 && int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("service %d", uint8(s))
}

// Urgency is that of a call-back.
type Urgency int8

// The urgencies. The zero value is the middle one.
const (
	LowUrgency Urgency = iota - 1
	NormalUrgency
	HighUrgency
)

var urgencies = map[Urgency]mcinfo.Urgency{LowUrgency: mcinfo.UrgencyLow, NormalUrgency: mcinfo.UrgencyNormal, HighUrgency: mcinfo.UrgencyHigh}

func (u Urgency) String() string {
	return cmp.Or(string(urgencies[u]), fmt.Sprintf("urgency %d", int8(u)))
}

// Request is a service that is asked for.
type Request struct {
	Service Service
	// User is the other user: who is asked, or who has asked.
	User string
	// Group is for SelectGroup and RemoteGroupCall.
	Group string
	// Callee is whom a RemotePrivateCall is for. Empty is the user who asks.
	Callee string
	// Urgency and Time are for CallBack. A zero Time is now.
	Urgency Urgency
	Time    time.Time
	// Notify says that the asked user is to be shown a remote call.
	Notify bool
}

// Asked reports another user's request. The client replies by itself to those about a call-back;
// for the others, the application calls Obey or Decline.
type Asked struct{ Request }

// Replied reports a reply. Any user can send one, so see that User is the one who was asked.
type Replied struct {
	Service Service
	User    string
	Success bool
}

func (Asked) event()   {}
func (Replied) event() {}

// Ask sends another user a request, and returns once that user's client has it. A refusal is a *RefusedError; otherwise Replied follows.
func (c *Client) Ask(ctx context.Context, r Request) error {
	if r.Service == 0 || int(r.Service) >= len(requestTypes) || urgencies[r.Urgency] == "" {
		return fmt.Errorf("there is no %v with %v", r.Service, r.Urgency)
	}
	info := mcinfo.Info{RequestType: requestTypes[r.Service]}
	switch r.Service {
	case CallBack:
		info.Urgency, info.TimeOfRequest = urgencies[r.Urgency], cmp.Or(r.Time, time.Now())
	case RemoteGroupCall, RemotePrivateCall:
		info.NotifyRemoteUser = mcinfo.FlagOf(r.Notify)
	case CancelCallBack, SelectGroup:
	}
	return c.address(ctx, r, info)
}

func (c *Client) address(ctx context.Context, r Request, info mcinfo.Info) error {
	user, err := ident.ParseUser(r.User)
	if err != nil {
		return err
	}
	if r.Service == SelectGroup || r.Service == RemoteGroupCall {
		group, err := ident.ParseGroup(r.Group)
		if err != nil {
			return err
		}
		info.RequestURI = string(group)
	}
	if r.Service == RemotePrivateCall {
		asker := c.User()
		if info.RequestType == "" {
			asker = r.User
		}
		if info.CalledParty, err = ident.ParseUser(cmp.Or(r.Callee, asker)); err != nil {
			return err
		}
	}
	return c.message(ctx, body.Parts{content.Info(info), recipients.Part(user)})
}

// Obey does what another user has asked for, and tells that user how it went. It affiliates the client
// to the request's group if need be. It returns the call that it has placed, if the request was for one.
func (c *Client) Obey(ctx context.Context, r Request) (call *Call, err error) {
	if groups := c.Affiliations(); r.Group != "" && !slices.Contains(groups, r.Group) {
		err = c.Affiliate(ctx, append(groups, r.Group)...)
	}
	switch {
	case r.Service == CallBack:
		return c.CallUser(ctx, r.User, CallOptions{})
	case err != nil:
	case r.Service == SelectGroup:
		c.queue.Wait(func() { c.selected = r.Group })
	case r.Service == RemotePrivateCall:
		call, err = c.CallUser(ctx, cmp.Or(r.Callee, r.User), CallOptions{RequestFloor: true})
	case r.Service == RemoteGroupCall:
		call, err = c.Call(ctx, r.Group, CallOptions{RequestFloor: true})
		if refused, ok := errors.AsType[*RefusedError](err); ok && refused.Warning == int(refusal.GroupIsChat) {
			call, err = c.Call(ctx, r.Group, CallOptions{Chat: true})
		}
	default:
		return nil, fmt.Errorf("a %v cannot be obeyed", r.Service)
	}
	return call, cmp.Or(err, c.reply(ctx, r, err == nil))
}

// Decline tells another user that a request will not be met. A call-back is only taken off CallBacks.
func (c *Client) Decline(ctx context.Context, r Request) error {
	if r.Service == CallBack || r.Service == CancelCallBack {
		c.queue.Wait(func() { c.dropCallBack(r.User) })
		return nil
	}
	return c.reply(ctx, r, false)
}

func (c *Client) reply(ctx context.Context, r Request, success bool) error {
	if r.Service == 0 || int(r.Service) >= len(requestTypes) {
		return fmt.Errorf("there is no %v", r.Service)
	}
	info, outcome := mcinfo.Info{ResponseType: requestTypes[r.Service].Response()}, mcinfo.Fail
	if success {
		outcome = mcinfo.Success
	}
	switch r.Service {
	case SelectGroup:
		info.GroupChangeOutcome = outcome
	case RemoteGroupCall, RemotePrivateCall:
		info.RemoteCallOutcome = outcome
	case CallBack, CancelCallBack:
	}
	return c.address(ctx, r, info)
}

// CallBacks returns the call-backs that others wait for, the oldest first. A private call with such a user settles it.
func (c *Client) CallBacks() (waiting []Request) {
	c.queue.Wait(func() { waiting = slices.Clone(c.callBacks) })
	return waiting
}

// SelectedGroup returns the group of the latest SelectGroup that was obeyed, or "".
func (c *Client) SelectedGroup() (group string) {
	c.queue.Wait(func() { group = c.selected })
	return group
}

func (c *Client) dropCallBack(user string) {
	c.callBacks = slices.DeleteFunc(c.callBacks, func(r Request) bool { return r.User == user })
}

// asked takes in another user's request or reply (10.1.4.2, 10.1.5.2, 11.1.5.2, 11.1.7.2).
func (c *Client) asked(info mcinfo.Info) {
	r := Request{Service: Service(slices.Index(requestTypes, info.Asked())), User: string(info.CallingUser), Group: string(info.CallingGroup)}
	if info.RequestType != info.Asked() {
		c.events.put(Replied{r.Service, r.User, info.GroupChangeOutcome != mcinfo.Fail && info.RemoteCallOutcome != mcinfo.Fail})
		return
	}
	r.Time, r.Notify = info.TimeOfRequest, info.NotifyRemoteUser == mcinfo.True
	if info.CalledParty != info.CallingUser {
		r.Callee = string(info.CalledParty)
	}
	for urgency, name := range urgencies {
		if name == info.Urgency {
			r.Urgency = urgency
		}
	}
	if !info.RequestType.Commands() {
		if c.dropCallBack(r.User); r.Service == CallBack {
			c.callBacks = append(c.callBacks, r)
		}
		go func() {
			if err := c.reply(c.life, r, true); err != nil {
				c.config.Log.Warn("a call-back request could not be replied to", "user", r.User, "error", err)
			}
		}()
	}
	c.events.put(Asked{r})
}
