package handset

import (
	"cmp"
	"strings"

	"github.com/mcptt/mcptt/client"
)

// follow reports each event and shows it to see. The function that it returns logs off, and waits for the last report.
func (h *handset) follow(see func(client.Event)) (signOff func()) {
	reported := make(chan struct{})
	go func() {
		defer close(reported)
		for event := range h.Events() {
			h.report(event)
			see(event)
		}
	}()
	return func() {
		h.signOff()
		<-reported
	}
}

// optional returns the text after its prefix, or nothing if there is no text.
func optional(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}

func (h *handset) report(event client.Event) {
	switch e := event.(type) {
	case client.Connected:
		kind := "call"
		if e.Call.Broadcast() {
			kind = "broadcast"
		}
		h.say("%s: in the %s of %s%s", e.Call.Group(), kind, e.Call.Caller(), optional(" as ", e.Call.CallerAlias()))
	case client.Ended:
		h.say("%s: the call has ended (%s)", e.Call.Group(), e.Reason)
	case client.MembersMissing:
		h.say("%s: the call has begun without %s", e.Call.Group(), strings.Join(e.Users, ", "))
	case client.AliasesChanged:
		h.say("active aliases: %s", cmp.Or(strings.Join(e.Aliases, ", "), "none"))
	case client.Offline:
		h.say("the server is lost (%v)", e.Err)
	case client.Online:
		h.say("signed on again at %s", e.Server)
	default:
		h.reportFloor(event)
		h.reportEmergency(event)
	}
}

func (h *handset) reportFloor(event client.Event) {
	switch e := event.(type) {
	case client.FloorGranted:
		h.say("%s: you have the floor", e.Call.Group())
	case client.FloorQueued:
		if e.Position == 0 {
			h.say("%s: you are in the queue", e.Call.Group())
		} else {
			h.say("%s: you are number %d in the queue", e.Call.Group(), e.Position)
		}
	case client.FloorTaken:
		if talkers := e.Talkers(); len(talkers) > 1 {
			h.say("%s: %s have the floor", e.Call.Group(), strings.Join(talkers, ", "))
		} else {
			h.say("%s: %s%s has the floor", e.Call.Group(), cmp.Or(e.Talker, "someone"), optional(" as ", e.Alias))
		}
	case client.FloorIdle:
		h.say("%s: the floor is free", e.Call.Group())
	case client.FloorRevoked:
		h.say("%s: the floor was revoked (%s)", e.Call.Group(), e.Text)
	}
}

func (h *handset) reportEmergency(event client.Event) {
	switch e := event.(type) {
	case client.PriorityChanged:
		h.say("%s: the priority is %v%s", e.Group, e.Priority, optional(", set by ", e.By))
	case client.AlertRaised:
		position := positionFlag{e.Position}
		h.say("%s: emergency alert from %s%s%s", e.Group, e.User, optional(" of ", e.Organisation), optional(" at ", position.String()))
	case client.AlertCancelled:
		h.say("%s: the alert of %s is cancelled%s", e.Group, e.User, optional(" by ", e.By))
	case client.AlertAcknowledged:
		if !e.Cancelled {
			h.say("%s: your alert was received", e.Group)
		}
	case client.AlertRefused:
		h.say("%s: your alert was refused", e.Group)
	}
}
