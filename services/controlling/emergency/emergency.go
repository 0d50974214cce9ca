// Package emergency decides what a request does to a group's emergency state and
// alerts, and who is told (TS 24.379 10.1.1.4.2, 10.1.1.4.7, 12.1.3). It has no socket, store or clock.
package emergency

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/state/emergencies"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// The classes, by shorter names.
const (
	Normal        = statepb.Class_CLASS_UNSPECIFIED
	ImminentPeril = statepb.Class_CLASS_IMMINENT_PERIL
	Emergency     = statepb.Class_CLASS_EMERGENCY
)

// Kind is the request that carries the indications.
type Kind uint8

// The kinds. An initial INVITE cancels nothing, and a MESSAGE starts no call.
const (
	Invite Kind = iota
	Reinvite
	Message
)

// maxLocation bounds what an alert keeps of its request.
const maxLocation = 8 << 10

// Request is what a member asks for.
type Request struct {
	Kind         Kind
	User         ident.User
	Info         mcinfo.Info
	Rights       rights.Rights
	Organisation string
	Location     []byte
	// TimeLimit is the length of TNG2, or 0.
	TimeLimit time.Duration
	// Private is set if the state is that of two users.
	Private bool
}

func forbid(clause refusal.Clause, reason string, info mcinfo.Info) *refusal.Error {
	return refusal.New(sipmsg.Forbidden, clause, reason).WithBody(body.Parts{content.Info(info)}.Marshal())
}

// Authorise refuses what the member may not ask for. The body says how things stand instead.
func (r Request) Authorise(state *statepb.Emergency) *refusal.Error {
	clause := [...]refusal.Clause{Invite: "10.1.1.4.2 steps 10 and 11", Reinvite: "10.1.1.4.7", Message: "12.1.3"}[r.Kind]
	switch info := r.Info; {
	case r.Kind == Message && (info.Emergency == mcinfo.True || info.ImminentPeril == mcinfo.True) && info.Alert != mcinfo.True:
		return refusal.New(sipmsg.Forbidden, clause, "only a call can start an emergency or imminent peril")
	case r.Kind != Message && info.Emergency == mcinfo.True && !r.Rights.Emergency: // 6.3.3.1.14
		return forbid(clause, "the user may not make an emergency call", mcinfo.Info{Emergency: mcinfo.False, Alert: mcinfo.False})
	case r.Kind != Message && info.ImminentPeril == mcinfo.True && !r.Rights.ImminentPeril:
		return forbid(clause, "the user may not make an imminent peril call", mcinfo.Info{ImminentPeril: mcinfo.False})
	case r.Kind == Invite:
	case info.Emergency == mcinfo.False && state.GetClass() == Emergency && !r.Rights.CancelEmergency:
		standing := mcinfo.Info{Emergency: mcinfo.True}
		if info.Alert == mcinfo.False && alertIndex(state, r.alerter()) >= 0 {
			standing.Alert = mcinfo.True
		}
		if r.Private {
			return forbid(clause, "the user's profile lacks allow-cancel-private-emergency-call", standing)
		}
		return forbid(clause, "the user's profile lacks allow-cancel-group-emergency", standing)
	case info.ImminentPeril == mcinfo.False && state.GetClass() == ImminentPeril && !r.Rights.CancelImminentPeril:
		return forbid(clause, "the user's profile lacks allow-cancel-imminent-peril", mcinfo.Info{ImminentPeril: mcinfo.True})
	case r.Kind == Message && info.Alert == mcinfo.True && !r.Rights.Alert:
		return forbid(clause, "the user may not raise an emergency alert in the group", mcinfo.Info{Alert: mcinfo.False})
	case r.Kind == Message && info.Alert == mcinfo.False && !r.Rights.CancelAlert:
		return forbid(clause, "the user's profile lacks allow-cancel-emergency-alert", mcinfo.Info{Alert: mcinfo.True})
	}
	return nil
}

// alerter is the user whose alert a cancellation is about.
func (r Request) alerter() ident.User {
	if r.Info.OriginatedBy != "" {
		return r.Info.OriginatedBy
	}
	return r.User
}

func alertIndex(state *statepb.Emergency, user ident.User) int {
	return slices.IndexFunc(state.GetAlerts(), func(a *statepb.Alert) bool { return a.GetUser() == string(user) })
}

// News is what the other members are told.
type News struct {
	// Info has the indications and who caused them.
	Info     mcinfo.Info
	Location []byte
}

// Parts returns the bodies that follow mcptt-info.
func (n News) Parts() body.Parts {
	if len(n.Location) == 0 {
		return nil
	}
	return body.Parts{{Type: body.Location, Data: n.Location}}
}

// Outcome is what a request has done.
type Outcome struct {
	News
	// Changed is set if the group's class has.
	Changed bool
	// Class is the group's class afterwards.
	Class statepb.Class
	// Pending, if set, is the part that was not granted. The response has warning 149, and an INFO follows (6.3.3.1.18).
	Pending *mcinfo.Info
}

// Raised reports whether the request has been granted an emergency or imminent peril call.
func (o Outcome) Raised() bool {
	return o.Info.Emergency == mcinfo.True || o.Info.ImminentPeril == mcinfo.True
}

// Apply changes the state for a request that Authorise has let pass.
func (r Request) Apply(state *statepb.Emergency, now time.Time) (o Outcome) {
	before, cancels := state.GetClass(), r.Kind != Invite
	switch info := r.Info; {
	case r.Kind != Message && info.Emergency == mcinfo.True:
		r.raise(state, Emergency, now)
		o.Info.Emergency = mcinfo.True
	case r.Kind == Message && info.ImminentPeril == mcinfo.True:
	case info.ImminentPeril == mcinfo.True && before == Emergency:
		o.Pending = &mcinfo.Info{ImminentPeril: mcinfo.False, Emergency: mcinfo.True}
	case info.ImminentPeril == mcinfo.True:
		r.raise(state, ImminentPeril, now)
		o.Info.ImminentPeril = mcinfo.True
	case cancels && info.Emergency == mcinfo.False && before == Emergency, cancels && info.ImminentPeril == mcinfo.False && before == ImminentPeril:
		o.Info = End(state)
	}
	r.applyAlert(state, &o, now)
	o.Changed, o.Class = state.GetClass() != before, state.GetClass()
	if o.Info.Indicates() {
		o.Info.CallingUser = r.User
	}
	return o
}

// raise replaces a lower class. A second caller does not start TNG2 again.
func (r Request) raise(state *statepb.Emergency, class statepb.Class, now time.Time) {
	if state.GetClass() != class {
		state.Class, state.Callers, state.Tng2 = class, nil, 0
		if class == Emergency && r.TimeLimit > 0 {
			state.Tng2 = now.Add(r.TimeLimit).UnixMilli()
		}
	}
	if !slices.Contains(state.GetCallers(), string(r.User)) {
		state.Callers = append(state.Callers, string(r.User))
	}
}

// End returns the group to normal, and returns the indication of that. Alerts stay.
func End(state *statepb.Emergency) mcinfo.Info {
	info := emergencies.Transition(state.GetClass(), Normal)
	state.Class, state.Callers, state.Tng2 = Normal, nil, 0
	return info
}

func (r Request) applyAlert(state *statepb.Emergency, o *Outcome, now time.Time) {
	standing := alertIndex(state, r.alerter())
	switch info := r.Info; {
	case info.Alert == mcinfo.True && !r.Rights.Alert:
		o.Pending = &mcinfo.Info{Emergency: o.Info.Emergency, Alert: mcinfo.False}
	case info.Alert == mcinfo.True:
		alert := &statepb.Alert{User: string(r.User), Organisation: r.Organisation, Raised: now.UnixMicro()}
		if len(r.Location) <= maxLocation {
			alert.Location = r.Location
		}
		state.Alerts = append(slices.DeleteFunc(state.Alerts, func(a *statepb.Alert) bool { return a.GetUser() == alert.GetUser() }), alert)
		o.Info.Alert, o.Info.Organisation, o.Location = mcinfo.True, r.Organisation, alert.GetLocation()
	case info.Alert == mcinfo.Absent || standing < 0 || r.Kind == Invite || info.Emergency == mcinfo.True:
		// Beside emergency-ind true, alert-ind false only says that no alert is wanted.
	case !r.Rights.CancelAlert:
		o.Pending = &mcinfo.Info{Alert: mcinfo.True}
	default:
		state.Alerts = slices.Delete(state.Alerts, standing, standing+1)
		o.Info.Alert, o.Info.OriginatedBy = mcinfo.False, info.OriginatedBy
	}
}

// NewsOf returns a standing alert as it is delivered to a member who arrives later.
func NewsOf(alert *statepb.Alert) News {
	return News{mcinfo.Info{Alert: mcinfo.True, CallingUser: ident.User(alert.GetUser()), Organisation: alert.GetOrganisation()}, alert.GetLocation()}
}

// ClassOf returns the class of a user's floor requests.
func ClassOf(state *statepb.Emergency, user ident.User) statepb.Class {
	if slices.Contains(state.GetCallers(), string(user)) {
		return state.GetClass()
	}
	return Normal
}
