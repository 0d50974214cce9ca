package admin

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// statusOf returns what the caller is told, and the cause that is kept from it, if there is one.
func statusOf(err error) (told *status.Status, hidden error) {
	if refused, is := errors.AsType[*refusal.Error](err); is {
		return refusalStatus(refused), refused.Detail
	}
	if own, is := status.FromError(err); is {
		return own, nil
	}
	switch {
	case errors.Is(err, feed.ErrBadCursor):
		return status.New(codes.InvalidArgument, err.Error()), nil
	case errors.Is(err, feed.ErrNoJetStream):
		return status.New(codes.FailedPrecondition, err.Error()), nil
	case errors.Is(err, feed.ErrUnavailable):
		return status.New(codes.Unavailable, err.Error()), nil
	case errors.Is(err, context.Canceled):
		return status.FromContextError(err), nil
	}
	return status.New(codes.Unavailable, "the server cannot serve this request now; its log says why"), err
}

func refusalStatus(e *refusal.Error) *status.Status {
	detail := feed.Refusal(e)
	text := fmt.Sprintf("%s (SIP %d)", detail.GetReason(), e.Status)
	if e.Warning != 0 {
		text = fmt.Sprintf("%s (SIP %d, warning %s)", detail.GetReason(), e.Status, e.Warning)
	}
	told, _ := status.New(codeOf(e), text).WithDetails(detail) // it fails only for OK, or for text that is not UTF-8
	return told
}

// codeOf goes by the warning first, since SIP says 403 for nearly everything.
func codeOf(e *refusal.Error) codes.Code {
	switch e.Warning {
	case refusal.RegroupInUse:
		return codes.AlreadyExists
	case refusal.NoGroupDocument, refusal.NoSuchRegroup, refusal.UserUnknown:
		return codes.NotFound
	case refusal.TooManyAffiliations, refusal.TooManyDevices:
		return codes.ResourceExhausted
	case refusal.GroupDisabled, refusal.NotAffiliated, refusal.Regrouped, refusal.ConstituentInEmergency,
		refusal.PreconfiguredGroup, refusal.PreconfiguredAlert, refusal.RegroupInEmergency:
		return codes.FailedPrecondition
	default:
		return codeOfStatus(e.Status)
	}
}

func codeOfStatus(s sipmsg.Status) codes.Code {
	switch {
	case s == sipmsg.BadRequest || s == sipmsg.RequestEntityTooLarge:
		return codes.InvalidArgument
	case s == sipmsg.Forbidden:
		return codes.PermissionDenied
	case s == sipmsg.NotFound || s == sipmsg.DoesNotExist:
		return codes.NotFound
	case s == sipmsg.BusyHere:
		return codes.ResourceExhausted
	case s == sipmsg.RequestPending:
		return codes.Aborted
	case s == sipmsg.NotImplemented:
		return codes.Unimplemented
	case s == sipmsg.RequestTimeout || s/100 == 5:
		return codes.Unavailable
	}
	return codes.FailedPrecondition
}
