package controlling

import (
	"slices"

	"github.com/mcptt/mcptt/internal/focus"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// rank orders invited members' refusals by what they would tell the caller. Zero
// is for those that the caller would take to be about its own request.
func rank(res *sipmsg.Message) int {
	switch {
	case res == nil:
		return 0
	case res.Status == sipmsg.ServiceUnavailable:
		return 1
	case stack.Unanswered(res) && res.Status != sipmsg.NotAcceptableHere:
		return 0
	}
	warning, _ := refusal.WarningOf(res)
	switch {
	case res.Status == sipmsg.BusyHere || declines(res):
		return 3
	case warning != 0:
		return 2
	case res.Status == sipmsg.TemporarilyUnavailable || res.Status == sipmsg.NotAcceptableHere || res.Status == sipmsg.Forbidden ||
		res.Status == sipmsg.ServerInternalError:
		return 1
	}
	return 0
}

func declines(res *sipmsg.Message) bool {
	warning, _ := refusal.WarningOf(res)
	return res.Status >= 600 || warning == refusal.Declined
}

// aboutTheCallee reports whether a private call's caller can be given a refusal that has no rank (11.1.1.4.2, "any other SIP response").
// It cannot if the status would have it repeat or forget its own request.
func aboutTheCallee(res *sipmsg.Message) bool {
	const unauthorised, proxyAuthenticationRequired = 401, 407
	return res != nil && !stack.Unanswered(res) && res.Status >= sipmsg.BadRequest && !slices.Contains([]sipmsg.Status{
		unauthorised, proxyAuthenticationRequired, sipmsg.SessionIntervalTooSmall, sipmsg.RequestTerminated, sipmsg.RequestPending,
	}, res.Status)
}

func betterRefusal(kept, next *sipmsg.Message) *sipmsg.Message {
	if rank(next) > rank(kept) {
		return next
	}
	return kept
}

// callerResponse is the final response to a caller whose call never started.
func callerResponse(reason focus.Ending, best *sipmsg.Message, agent string) *sipmsg.Message {
	switch {
	case reason == focus.EndShutdown || reason == focus.EndSuperseded:
		return focus.Stopping().Response(agent)
	case reason == focus.EndFailed:
		return refusal.Later("10.1.1.4.2 step 1", "the call ended: "+string(reason), nil).Response(agent)
	case reason == focus.EndAbandoned:
		status := sipmsg.TemporarilyUnavailable
		if best != nil && best.Status != sipmsg.ServiceUnavailable { // that of the required member who refused
			status = best.Status
		}
		return refusal.Warn(status, refusal.Abandoned, "6.3.3.3", "").Response(agent)
	case reason == focus.EndUnanswered && best != nil && best.Status == sipmsg.ServiceUnavailable: // RFC 3261 16.7 step 6
		return refusal.Later("10.1.1.4.2 step 1", "the members' participating function cannot be reached", nil).Response(agent)
	case reason == focus.EndUnanswered && best != nil:
		return sipmsg.NewResponse(best.Status).Copy(best, sipmsg.Warning, sipmsg.RetryAfter)
	}
	return refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.4.2", "too few members answered").Response(agent)
}
