package panel

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// plainly says what has gone wrong to somebody who does not know the standard. A refusal keeps its codes, for whoever does.
func plainly(err error) string {
	if refused, ok := errors.AsType[*client.RefusedError](err); ok {
		if refused.Warning == 0 {
			return fmt.Sprintf("%s (%d)", refusal(refused), refused.Status)
		}
		return fmt.Sprintf("%s (%d/%d)", refusal(refused), refused.Status, refused.Warning)
	}
	if denied, ok := errors.AsType[*client.DeniedError](err); ok {
		if floormsg.DenyCause(denied.Cause) == floormsg.DenyReceiveOnly {
			return "you may only listen"
		}
		return denied.Text
	}
	if _, ok := errors.AsType[*client.NotAffiliatedError](err); ok {
		return "it is unknown, switched off or not yours, or you are in too many groups"
	}
	if errors.Is(err, client.ErrNoResponse) || errors.Is(err, context.DeadlineExceeded) {
		return "the server does not answer"
	}
	return err.Error()
}

// refusal goes by the warnings of TS 24.379 4.4.2 that a radio's requests can meet.
func refusal(e *client.RefusedError) string {
	switch e.Warning {
	case 0:
		return unwarned(e)
	case 101, 141:
		return "the server does not accept your sign-on"
	case 102:
		return "you are in too many groups"
	case 103:
		return "you are in too many calls"
	case 106, 108, 109, 121:
		return "you may not join this call"
	case 112, 162:
		return "a member who must be there is not"
	case 113, 142, 163:
		return "there is no such group"
	case 115:
		return "the group is switched off"
	case 116:
		return "you are not a member"
	case 119:
		return "you may not start a call in this group"
	case 120:
		return "you have not joined the group"
	case 122:
		return "the call is full"
	case 148:
		return "it is part of a regroup, so talk there"
	case 167, 168:
		return "the group is only a pattern for regroups"
	}
	return e.Text
}

func unwarned(e *client.RefusedError) string {
	switch e.Status {
	case 403:
		return "you are not allowed to"
	case 480:
		return "nobody else is listening"
	case 488:
		return "the call's encryption or codec does not fit this radio's"
	case 500, 503:
		return "the server is busy or partly down, so try again"
	}
	return e.Text
}

func revocation(e client.FloorRevoked) string {
	if floormsg.RevokeCause(e.Cause) == floormsg.RevokePreempted {
		return "someone with a higher priority took it"
	}
	return e.Text
}
