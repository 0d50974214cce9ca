package trace

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/trace/mask"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// floorMessages describes a datagram. Each message is written anew, so that a field which we cannot read is not passed on.
func floorMessages(datagram []byte) (described []*mcpttv1.TraceMessage) {
	floor, badFloor := floormsg.Decode(datagram)
	for _, m := range floor {
		maskFloor(&m)
		described = append(described, &mcpttv1.TraceMessage{
			Protocol: mcpttv1.TraceProtocol_TRACE_PROTOCOL_FLOOR, Summary: floorSummary(m), Text: fields(m.Type, m), Data: m.Append(nil), Explanation: explainFloor(m),
		})
	}
	control, badControl := mcpc.Decode(datagram)
	for _, m := range control {
		keyed := len(m.KeyMessage) > 0
		m.KeyMessage, m.Warning = nil, mask.Prose(m.Warning)
		maskTexts(&m.Session.URI)
		maskTexts(&m.Group)
		maskTexts(&m.Inviting, &m.Invited)
		text := fields(m.Type, m)
		if keyed {
			text += "KeyMessage: " + mask.Mark + "\n"
		}
		described = append(described, &mcpttv1.TraceMessage{
			Protocol: mcpttv1.TraceProtocol_TRACE_PROTOCOL_MCPC, Summary: m.Type.String(), Text: text, Data: m.Append(nil), Explanation: explainDisconnect(m),
		})
	}
	if described != nil {
		return described
	}
	unread := &mcpttv1.TraceMessage{Protocol: mcpttv1.TraceProtocol_TRACE_PROTOCOL_FLOOR, Summary: "Unreadable packet", Text: "The packet has no message that is known here.\n"}
	if fault := cmp.Or(badFloor, badControl); datagram == nil {
		unread.Summary, unread.Text = "Packet that is not authentic", "The packet is not SRTCP under the key of this hop, and was dropped.\n"
	} else if fault != nil {
		unread.Text = mask.Prose(fault.Error()) + "\n"
	}
	return append(described, unread)
}

// maskFloor masks every field in which a sender can put text.
func maskFloor(m *floormsg.Message) {
	maskTexts(&m.Phrase, &m.Alias, &m.Track.ParticipantType)
	maskTexts(&m.GrantedParty, &m.User, &m.QueuedUser)
	for i := range m.Aliases {
		maskTexts(&m.Aliases[i])
	}
	for i := range m.GrantedUsers {
		maskTexts(&m.GrantedUsers[i])
	}
	if holdsSecret(m.Location.Value) {
		m.Location = floormsg.Optional[floormsg.Location]{}
	}
	if slices.ContainsFunc(m.Locations, holdsSecret) {
		m.Locations = nil
	}
}

func maskTexts[T ~string](texts ...*T) {
	for _, text := range texts {
		if *text != "" {
			*text = T(mask.Text(string(*text)))
		}
	}
}

// holdsSecret is for octets, which a mark would turn into another position.
func holdsSecret(l floormsg.Location) bool {
	return strings.Contains(mask.Prose(l.Octets), mask.Mark)
}

func floorSummary(m floormsg.Message) string {
	switch {
	case m.Type == floormsg.Deny:
		return fmt.Sprintf("%s (%s)", m.Type, m.DenyCause)
	case m.Type == floormsg.Revoke:
		return fmt.Sprintf("%s (%s)", m.Type, m.RevokeCause)
	case m.Type == floormsg.Taken && m.GrantedParty != "":
		return fmt.Sprintf("%s (%s)", m.Type, m.GrantedParty)
	}
	return m.Type.String()
}

// fields lists those of a message's fields that are present. It goes by reflection, so that a codec's new field is shown too.
func fields[M floormsg.Message | mcpc.Message](name fmt.Stringer, message M) string {
	var text strings.Builder
	fmt.Fprintln(&text, name)
	for field, value := range reflect.ValueOf(message).Fields() {
		if value.IsZero() || field.Name == "Type" {
			continue
		}
		if strings.HasPrefix(field.Type.Name(), "Optional[") {
			value = value.FieldByName("Value")
		}
		fmt.Fprintf(&text, "%s: %s\n", field.Name, mask.Prose(fmt.Sprintf("%+v", value)))
	}
	return text.String()
}

func explainFloor(m floormsg.Message) *mcpttv1.TraceExplanation {
	const participants, priorities = "Who is in the call", "user-priority in the group document, the negotiated mc_priority, and --preempt-from"
	var reason, meaning, decidedBy string
	switch m.Type {
	case floormsg.Deny:
		reason, meaning = m.DenyCause.String(), "The user was not given the floor: "
		decidedBy = map[floormsg.DenyCause]string{
			floormsg.DenyTaken:           priorities + "; mc_queueing in the SDP for a place in the queue",
			floormsg.DenyOnlyParticipant: participants,
			floormsg.DenyReceiveOnly:     "on-network-recvonly in the group document, or the kind of call",
			floormsg.DenyQueueFull:       "floor-control-queue/depth in the service configuration",
		}[m.DenyCause]
	case floormsg.Revoke:
		reason, meaning = m.RevokeCause.String(), "The floor was taken from the user: "
		decidedBy = map[floormsg.RevokeCause]string{
			floormsg.RevokeOnlyParticipant: participants,
			floormsg.RevokeTooLong:         "transmit-time/time-limit in the service configuration",
			floormsg.RevokeNoPermission:    "Whether the client had been granted the floor, and on-network-recvonly in the group document",
			floormsg.RevokePreempted:       priorities,
		}[m.RevokeCause]
	default:
		return nil
	}
	return &mcpttv1.TraceExplanation{
		Refusal: &mcpttv1.Refusal{Clause: "TS 24.380 6.3", Reason: reason}, Meaning: meaning + reason + ".", DecidedBy: cmp.Or(decidedBy, "The floor control server"),
	}
}

// explainDisconnect explains the end of a call that was refused. An ordinary end has neither a numbered warning nor a cause.
func explainDisconnect(m mcpc.Message) *mcpttv1.TraceExplanation {
	if m.Type != mcpc.Disconnect {
		return nil
	}
	warning, text := numberedWarning(m.Warning)
	told := &mcpttv1.Refusal{Warning: uint32(warning), WarningText: text}
	var status sipmsg.Status
	switch cause := m.ReasonCause; {
	case !cause.Present && warning == 0:
		return nil
	case !cause.Present:
	case cause.Value == mcpc.CauseBusy:
		status, told.Reason = sipmsg.BusyHere, "busy"
	case cause.Value == mcpc.CauseAuthentication:
		warning, told.Reason = cmp.Or(warning, refusal.KeyNotAuthentic), "authentication failed"
	default:
		told.Reason = fmt.Sprintf("cause %d", cause.Value)
	}
	e := refusal.Explain(status, warning)
	return &mcpttv1.TraceExplanation{Refusal: told, Meaning: e.Meaning, DecidedBy: e.DecidedBy}
}

// numberedWarning finds the first MCPTT warning among the texts that a Disconnect has joined.
func numberedWarning(joined string) (refusal.Warning, string) {
	for warning := range strings.SplitSeq(joined, "; ") {
		number, text, _ := strings.Cut(warning, " ")
		if code, err := strconv.ParseUint(number, 10, 16); err == nil && len(number) == 3 && code >= 100 {
			return refusal.Warning(code), text
		}
	}
	return 0, ""
}
