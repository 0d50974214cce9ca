package trace

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"

	"github.com/mcptt/mcptt/internal/trace/mask"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// floorMessages describes a datagram. Each message is written anew, so that a field which we cannot read is not passed on.
func floorMessages(datagram []byte) (described []*mcpttv1.TraceMessage) {
	floor, badFloor := floormsg.Decode(datagram)
	for _, m := range floor {
		m.Phrase = mask.Text(m.Phrase)
		described = append(described, &mcpttv1.TraceMessage{
			Protocol: mcpttv1.TraceProtocol_TRACE_PROTOCOL_FLOOR, Summary: floorSummary(m), Text: fields(m.Type, m), Data: m.Append(nil), Explanation: explainFloor(m),
		})
	}
	control, badControl := mcpc.Decode(datagram)
	for _, m := range control {
		keyed := len(m.KeyMessage) > 0
		m.KeyMessage, m.Warning = nil, mask.Prose(m.Warning)
		text := fields(m.Type, m)
		if keyed {
			text += "KeyMessage: " + mask.Mark + "\n"
		}
		described = append(described, &mcpttv1.TraceMessage{Protocol: mcpttv1.TraceProtocol_TRACE_PROTOCOL_MCPC, Summary: m.Type.String(), Text: text, Data: m.Append(nil)})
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

func floorSummary(m floormsg.Message) string {
	switch {
	case m.Type == floormsg.Deny:
		return fmt.Sprintf("%s (%s)", m.Type, m.DenyCause)
	case m.Type == floormsg.Revoke:
		return fmt.Sprintf("%s (%s)", m.Type, m.RevokeCause)
	case m.Type == floormsg.Taken && m.GrantedParty != "":
		return fmt.Sprintf("%s (%s)", m.Type, mask.Text(string(m.GrantedParty)))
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
