package handset

import (
	"cmp"
	"fmt"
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

// hidden reports whether another user listens to this one, of which the standard wants no sign (11.1.6).
func (h *handset) hidden(call *client.Call) bool {
	return call.Kind() == client.ListenedTo && call.Caller() != h.User()
}

// sayOf prints a line about a call, which goes by its group or its other user.
func (h *handset) sayOf(call *client.Call, format string, args ...any) {
	if !h.hidden(call) {
		h.say("%s: %s", cmp.Or(call.Group(), call.Peer()), fmt.Sprintf(format, args...))
	}
}

func kindOf(call *client.Call) string {
	switch kind := call.Kind(); {
	case call.Broadcast():
		return "broadcast"
	case kind == client.GroupCall:
		return "call"
	case kind == client.Listening || kind == client.ListenedTo:
		return "ambient listening call"
	case call.FullDuplex():
		return fmt.Sprintf("full-duplex %v call", kind)
	default:
		return fmt.Sprintf("%v call", kind)
	}
}

// protection says nothing for a client without keys, whose calls are all plain.
func (h *handset) protection(call *client.Call) string {
	switch {
	case call.Encrypted():
		return ", encrypted"
	case h.keyed:
		return ", NOT encrypted"
	}
	return ""
}

func (h *handset) report(event client.Event) {
	h.turns.follow(event)
	switch e := event.(type) {
	case client.Connected:
		h.sayOf(e.Call, "in the %s of %s%s%s%s", kindOf(e.Call), e.Call.Caller(), optional(" as ", e.Call.CallerAlias()), optional(", through ", e.Call.Constituent()), h.protection(e.Call))
	case client.Undecryptable:
		h.sayOf(e.Call, "%d packets of speech could not be decrypted", e.Packets)
	case client.Ringing:
		h.sayOf(e.Call, "the %s of %s rings", kindOf(e.Call), e.Call.Caller())
	case client.ProfileChanged:
		if !h.quiet {
			h.sayProfile(e.Profile)
		}
	case client.PeerRinging:
		h.say("%s: ringing", strings.Join(e.Users, ", "))
	case client.Ended:
		h.sayOf(e.Call, "the call has ended (%s)", e.Reason)
	case client.MembersMissing:
		h.sayOf(e.Call, "the call has begun without %s", strings.Join(e.Users, ", "))
	case client.AliasesChanged:
		h.say("active aliases: %s", cmp.Or(strings.Join(e.Aliases, ", "), "none"))
	case client.Offline:
		h.say("the server is lost (%v)", e.Err)
	case client.Online:
		h.say("signed on again at %s", e.Server)
	default:
		h.reportFloor(event)
		h.reportEmergency(event)
		h.reportRequest(event)
		h.reportRegroup(event)
	}
}

func (h *handset) reportFloor(event client.Event) {
	switch e := event.(type) {
	case client.FloorGranted:
		h.sayOf(e.Call, "you have the floor")
	case client.FloorQueued:
		if e.Position == 0 {
			h.sayOf(e.Call, "you are in the queue")
		} else {
			h.sayOf(e.Call, "you are number %d in the queue", e.Position)
		}
	case client.FloorTaken:
		if talkers := e.Talkers(); len(talkers) > 1 {
			h.sayOf(e.Call, "%s have the floor", strings.Join(talkers, ", "))
		} else {
			h.sayOf(e.Call, "%s%s has the floor", cmp.Or(e.Talker, "someone"), optional(" as ", e.Alias))
		}
	case client.FloorIdle:
		h.sayOf(e.Call, "the floor is free")
	case client.FloorRevoked:
		h.sayOf(e.Call, "the floor was revoked (%s)", e.Text)
	}
}

func (h *handset) reportEmergency(event client.Event) {
	switch e := event.(type) {
	case client.PriorityChanged:
		h.say("%s: the priority is %v%s", cmp.Or(e.Group, e.Peer), e.Priority, optional(", set by ", e.By))
	case client.AlertRaised:
		position := PositionFlag{e.Position}
		h.say("%s: emergency alert from %s%s%s", cmp.Or(e.Group, e.User), e.User, optional(" of ", e.Organisation), optional(" at ", position.String()))
	case client.AlertCancelled:
		h.say("%s: the alert of %s is cancelled%s", cmp.Or(e.Group, e.User), e.User, optional(" by ", e.By))
	case client.AlertAcknowledged:
		if !e.Cancelled {
			h.say("%s: your alert was received", e.Group)
		}
	case client.AlertRefused:
		h.say("%s: your alert was refused", cmp.Or(e.Group, "private call"))
	}
}

func (h *handset) reportRequest(event client.Event) {
	switch e := event.(type) {
	case client.Asked:
		if e.Service == client.CallBack {
			h.say("%s: asks for a %v, of %v urgency", e.User, e.Service, e.Urgency)
		} else {
			h.say("%s: asks for a %v%s", e.User, e.Service, optional(" of ", e.Group))
		}
	case client.Replied:
		if e.Success {
			h.say("%s: has accepted the %v", e.User, e.Service)
		} else {
			h.say("%s: has declined or failed the %v", e.User, e.Service)
		}
	}
}
