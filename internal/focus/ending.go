package focus

import (
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Ending is why a call was released.
type Ending string

// The reasons.
const (
	EndAlone          Ending = "one participant left"
	EndEmpty          Ending = "no participant left"
	EndInactive       Ending = "floor idle"
	EndCancelled      Ending = "caller gave up"
	EndUnanswered     Ending = "not answered"
	EndAbandoned      Ending = "required members missing"
	EndTooFew         Ending = "too few members affiliated"
	EndTooLong        Ending = "maximum duration reached"
	EndBroadcast      Ending = "broadcast over"
	EndShutdown       Ending = "shutdown"
	EndSuperseded     Ending = "the group has another call"
	EndFailed         Ending = "server failure"
	EndAdministrator  Ending = "administrator action"
	EndDisabled       Ending = "the group is disabled or gone"
	EndUnprotected    Ending = "the group now asks for protection"
	EndRegroupRemoved Ending = "regroup removed"
	EndTemporary      Ending = "the temporary group's call is over"
)

// ByeHeaders adds who ends a leg, and why (RFC 3326), to the extras of a BYE.
func (c *Call) ByeHeaders(extras *sipmsg.Message, reason string) *sipmsg.Message {
	return extras.Add(sipmsg.PAssertedIdentity, "<"+c.psi+">").Add(sipmsg.Reason, "SIP;cause=200;text="+sipmsg.Quote(reason))
}

// Warn adds an MCPTT warning to a response.
func (c *Call) Warn(res *sipmsg.Message, warning refusal.Warning) *sipmsg.Message {
	return res.Add(sipmsg.Warning, warning.Value(c.link.SIP.Agent()))
}

// Remove ends one member's part in the call (10.1.1.4.4.3).
func (c *Call) Remove(leg *Leg, reason string) {
	c.Log.Info("participant removed", "user", string(leg.User), "reason", reason)
	leg.Hangup(c.ByeHeaders(new(sipmsg.Message), reason), nil)
	c.role.Left(leg, session.End{Cause: session.Lost})
}

// EndedFor reports whether a leg's BYE gives one of these reasons.
func EndedFor(end session.End, reasons ...Ending) bool {
	return end.Cause == session.Released && slices.ContainsFunc(reasons, func(reason Ending) bool {
		return strings.Contains(end.Message.Get(sipmsg.Reason), sipmsg.Quote(string(reason)))
	})
}
