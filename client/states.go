package client

import (
	"cmp"
	"slices"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Stage is how far one of the emergency state machines of TS 24.379 annex G has come.
type Stage uint8

// The stages.
const (
	// StageNone is "capable", "no-emergency" or "no-alert".
	StageNone Stage = iota
	// StageRequested is "requested" or "confirm-pending".
	StageRequested
	// StageGranted is "granted", "in-progress" or "initiated".
	StageGranted
	// StageCancelling is "cancel-pending".
	StageCancelling
)

// EmergencyState is where the client stands towards a group or another user.
type EmergencyState struct {
	// Call is about the user's own emergency call: MEPC, or MEGC for a group.
	Call Stage
	// Priority is about the emergency itself, whoever has caused it: MEPP, or MEG.
	Priority Stage
	// Alert is about the user's own alert: MPEA, or MEA.
	Alert Stage
	// PerilCall and Peril are Call and Priority for a group's imminent peril: MIGC and MIG.
	PerilCall, Peril Stage
}

// EmergencyState returns the client's states towards a group or a user.
func (c *Client) EmergencyState(id string) (state EmergencyState) {
	subject, _ := ident.ParseGroup(id) // what is no identity has no state
	c.queue.Wait(func() {
		s := cmp.Or(c.standings[subject], newStanding(subject, ""))
		var own *Call
		for call := range c.calls {
			if (call.standing() == s || call.state == calling && slices.Contains(call.rung, ident.User(subject))) && (own == nil || call.requested != nil || call.cancelling) {
				own = call
			}
		}
		state.Call, state.Priority = stagesOf(s, own, Emergency)
		state.PerilCall, state.Peril = stagesOf(s, own, ImminentPeril)
		switch {
		case s.alerts[c.user].raised:
			state.Alert = StageGranted
		case own != nil && (own.alertInDoubt || own.requested != nil && own.requested.Alert):
			state.Alert = StageRequested
		}
	})
	return state
}

// stagesOf derives the states from the request that is under way, so that a refusal or a CANCEL restores them by itself.
func stagesOf(s *standing, own *Call, p Priority) (call, priority Stage) {
	if s.priority == p {
		priority = StageGranted
	}
	switch {
	case own == nil:
	case own.requested != nil && own.requested.Priority == p:
		call, priority = StageRequested, max(priority, StageRequested)
	case s.priority == p:
		if own.raised == p {
			call = StageGranted
		}
		if own.cancelling {
			priority = StageCancelling
		}
	}
	return call, priority
}
