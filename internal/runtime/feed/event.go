package feed

import (
	"strings"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/location"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const maxText = 512

// KindOf returns an event's kind, which is unspecified for one of a later release.
func KindOf(event *mcpttv1.Event) mcpttv1.EventKind {
	switch event.GetKind().(type) {
	case *mcpttv1.Event_Call:
		return mcpttv1.EventKind_EVENT_KIND_CALL
	case *mcpttv1.Event_Floor:
		return mcpttv1.EventKind_EVENT_KIND_FLOOR
	case *mcpttv1.Event_Emergency:
		return mcpttv1.EventKind_EVENT_KIND_EMERGENCY
	case *mcpttv1.Event_Regroup:
		return mcpttv1.EventKind_EVENT_KIND_REGROUP
	case *mcpttv1.Event_Refusal:
		return mcpttv1.EventKind_EVENT_KIND_REFUSAL
	case *mcpttv1.Event_Admin:
		return mcpttv1.EventKind_EVENT_KIND_ADMIN
	}
	return mcpttv1.EventKind_EVENT_KIND_UNSPECIFIED
}

// Name returns a kind's word in subjects, metrics and commands, such as "floor".
func Name(kind mcpttv1.EventKind) string {
	return strings.ToLower(strings.TrimPrefix(kind.String(), "EVENT_KIND_"))
}

// Text makes a stranger's text fit for an event: short, and UTF-8.
func Text(s string) string {
	if len(s) > maxText {
		s = s[:maxText] + "..."
	}
	return strings.ToValidUTF8(s, "?")
}

// Refusal returns what the API says of a refusal: all but the detail that is for the log alone.
func Refusal(e *refusal.Error) *mcpttv1.Refusal {
	r := &mcpttv1.Refusal{SipStatus: uint32(e.Status), Warning: uint32(e.Warning), Clause: string(e.Clause), Reason: Text(e.Reason)}
	if e.Warning != 0 {
		_, r.WarningText, _ = strings.Cut(e.Warning.String(), " ")
	}
	return r
}

// Class returns the API's form of a stored class.
func Class(class statepb.Class) mcpttv1.CallClass {
	switch class {
	case statepb.Class_CLASS_UNSPECIFIED:
		return mcpttv1.CallClass_CALL_CLASS_NORMAL
	case statepb.Class_CLASS_IMMINENT_PERIL:
		return mcpttv1.CallClass_CALL_CLASS_IMMINENT_PERIL
	case statepb.Class_CLASS_EMERGENCY:
		return mcpttv1.CallClass_CALL_CLASS_EMERGENCY
	}
	return mcpttv1.CallClass_CALL_CLASS_UNSPECIFIED
}

// Position returns the position in a location body, or nil if it has none.
func Position(body []byte) *mcpttv1.Position {
	if len(body) == 0 {
		return nil
	}
	report, err := location.Parse(body)
	if err != nil || report.Position == nil {
		return nil
	}
	return &mcpttv1.Position{Latitude: report.Position.Latitude, Longitude: report.Position.Longitude}
}
