package client

import (
	"cmp"
	"maps"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

// standing is what the client has been told of a group's priority and alerts. The server
// says the same thing in many ways and more than once; only what is new becomes an event.
type standing struct {
	// It is about a group, or else about the private calls with a peer.
	group    ident.Group
	peer     ident.User
	priority Priority
	// causes are the users who are known to have asked for that priority.
	causes map[ident.User]bool
	alerts map[ident.User]alert
	// acknowledged is the alert-ind that the server has confirmed since the user last sent one.
	acknowledged mcinfo.Flag
}

type alert struct {
	raised   bool
	position *Position
}

func newStanding(group ident.Group, peer ident.User) *standing {
	return &standing{group: group, peer: peer, causes: map[ident.User]bool{}, alerts: map[ident.User]alert{}}
}

// saved returns a function that brings back the standing as it is now.
func (s *standing) saved() func() []Event {
	priority, causes, alerts := s.priority, maps.Clone(s.causes), maps.Clone(s.alerts)
	return func() []Event {
		events := s.move(priority, mcinfo.Info{})
		s.causes, s.alerts = causes, alerts
		return events
	}
}

// told takes in the indications of a MESSAGE, or of a request within a call.
func (s *standing) told(info mcinfo.Info, position *Position) []Event {
	return append(s.move(s.indicated(info), info), s.alerted(info, position)...)
}

// entered takes in the indications with which a call begins, where no indication means no priority.
func (s *standing) entered(info mcinfo.Info, position *Position) []Event {
	if info.Emergency != mcinfo.True && info.ImminentPeril != mcinfo.True {
		return append(s.move(Normal, mcinfo.Info{}), s.alerted(info, position)...)
	}
	if s.indicated(info) == s.priority { // the caller may only have inherited it
		return s.alerted(info, position)
	}
	return s.told(info, position)
}

func (s *standing) indicated(info mcinfo.Info) Priority {
	switch {
	case info.Emergency == mcinfo.True:
		return Emergency
	case info.ImminentPeril == mcinfo.True:
		return ImminentPeril
	case info.Emergency == mcinfo.False && s.priority == Emergency, info.ImminentPeril == mcinfo.False && s.priority == ImminentPeril:
		return Normal
	}
	return s.priority
}

func (s *standing) move(to Priority, info mcinfo.Info) []Event {
	by := info.CallingUser
	asked := info.Emergency == mcinfo.True || info.ImminentPeril == mcinfo.True
	if to != s.priority {
		clear(s.causes)
	} else if !asked || by == "" || s.causes[by] {
		return nil
	}
	s.priority, s.causes[by] = to, true
	return []Event{PriorityChanged{Group: string(s.group), Peer: string(s.peer), Priority: to, By: string(by)}}
}

func (s *standing) alerted(info mcinfo.Info, position *Position) []Event {
	user := cmp.Or(info.OriginatedBy, info.CallingUser)
	was, known := s.alerts[user]
	switch {
	case info.Alert == mcinfo.Absent:
	case info.AlertReceived == mcinfo.True:
		if s.acknowledged != info.Alert {
			s.acknowledged = info.Alert
			return []Event{AlertAcknowledged{Group: string(s.group), Cancelled: info.Alert == mcinfo.False}}
		}
	case user == "":
	case info.Alert == mcinfo.True:
		if !was.raised || position != nil && (was.position == nil || *was.position != *position) {
			s.alerts[user] = alert{true, position.clone()}
			return []Event{AlertRaised{Group: string(s.group), User: string(user), Organisation: info.Organisation, Position: position}}
		}
	case info.Emergency == mcinfo.True: // 6.3.3.1.17: false here only says that this call comes without an alert
	case was.raised || !known && info.Emergency == mcinfo.Absent:
		s.alerts[user] = alert{}
		return []Event{AlertCancelled{Group: string(s.group), User: string(user), By: string(info.CallingUser)}}
	}
	return nil
}
