package client

import (
	"errors"
	"fmt"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

// CallOptions changes how a call is placed. The zero value places an ordinary one.
type CallOptions struct {
	// RequestFloor asks for the floor along with the call. FloorGranted tells if that
	// worked; it does not if the group is in a call already. Press may follow in any case.
	RequestFloor bool
	// Chat joins a chat group, which affiliates the client to it. Nobody is invited.
	Chat bool
	// Broadcast places a call in which only the caller may talk.
	Broadcast bool
	// Constituent is, in a call to a temporary group or group regroup, the group through which the user belongs to it.
	// The default leaves that to the server.
	Constituent string
	// Priority puts the group in an emergency or imminent peril, and affiliates the client to it.
	// A private call can only be an emergency, which is then that of its two users.
	Priority Priority
	// Alert raises an emergency alert too. It needs the priority Emergency.
	Alert bool
	// Alias is a functional alias to call as. The others see it only if it is active.
	Alias string
	// Position, if set, is where the user is.
	Position *Position
	// FullDuplex places a private or first-to-answer call without floor control.
	FullDuplex bool
	// Commencement is for a private call.
	Commencement Commencement
	// Plain places the call without encryption, although the client has Config.KMS.
	// A group whose document asks for protection refuses that.
	Plain bool
}

func (o CallOptions) check(kind Kind) error {
	switch {
	case kind == GroupCall && (o.FullDuplex || o.Commencement != AsSet):
		return errors.New("full duplex and the commencement mode are for private calls")
	case kind != GroupCall && (o.Chat || o.Broadcast || o.Priority == ImminentPeril):
		return errors.New("chat, broadcast and imminent peril are for group calls")
	case kind != GroupCall && o.Constituent != "":
		return errors.New("a constituent group is for group calls")
	case o.Commencement > Forced || kind == FirstToAnswer && o.Commencement != AsSet:
		return errors.New("there is no such commencement mode for this call")
	case o.Priority > Emergency:
		return fmt.Errorf("there is no %v", o.Priority)
	case o.Alert && o.Priority != Emergency:
		return errors.New("a call can carry an alert only if it is an emergency call")
	case o.Chat && o.Broadcast:
		return errors.New("a call cannot be both a chat and a broadcast")
	case o.Alias != "":
		if _, err := parseAlias(o.Alias); err != nil {
			return err
		}
	}
	return o.Position.check()
}

// parts returns the bodies for an INVITE or re-INVITE, with the indications that 6.3.3.1.17 allows together.
func (o CallOptions) parts(info mcinfo.Info) body.Parts {
	info = o.Priority.indicate(info, mcinfo.True)
	if o.Priority == Emergency {
		info.Alert = mcinfo.FlagOf(o.Alert)
	}
	info.FunctionalAlias = o.Alias
	return append(body.Parts{content.Info(info)}, o.Position.parts(o.Priority == Emergency)...)
}
