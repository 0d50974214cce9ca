package trace

import (
	"errors"
	"fmt"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/trace/mask"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// sipMessage describes a message from its masked form alone. Its Text is left to the reader, unless that differs from its Data.
func sipMessage(s tap.SIP) *mcpttv1.TraceMessage {
	described := &mcpttv1.TraceMessage{Protocol: mcpttv1.TraceProtocol_TRACE_PROTOCOL_SIP, Transport: s.Flow.Protocol.String()}
	if s.Message == nil {
		described.Summary, described.Text = "Not SIP", "The data is not a SIP message, and was dropped.\n"
		return described
	}
	m := mask.SIP(plainOf(&s), s.Fault != nil)
	described.Data, described.SipCallId, described.Summary = m.Marshal(), m.Get(sipmsg.CallID), feed.Text(sipSummary(m))
	if s.Fault != nil {
		described.Summary += " (malformed)"
		described.Text = fmt.Sprintf("[malformed: %s]\r\n%s", mask.Prose(s.Fault.Cause), described.GetData())
	}
	if m.Status >= sipmsg.BadRequest || m.Status.Success() && s.Message.Cause != nil {
		described.Explanation = explain(m, s.Message.Cause)
	}
	return described
}

func sipSummary(m *sipmsg.Message) string {
	event, _ := sipmsg.CutParams(m.Get(sipmsg.Event))
	switch _, method := m.Sequence(); {
	case !m.IsRequest():
		return fmt.Sprintf("%d %s (%s)", m.Status, m.Reason, method)
	case event != "":
		return fmt.Sprintf("%s %s", m.Method, event)
	case m.Method == sipmsg.INVITE && m.Tag(sipmsg.To) != "":
		return "re-INVITE"
	}
	return string(m.Method)
}

func explain(res *sipmsg.Message, cause error) *mcpttv1.TraceExplanation {
	warning, text := refusal.WarningOf(res)
	told := &mcpttv1.Refusal{SipStatus: uint32(res.Status), Warning: uint32(warning), WarningText: feed.Text(text)}
	if own, is := errors.AsType[*refusal.Error](cause); is {
		told = feed.Refusal(own)
		told.Reason = mask.Prose(told.GetReason())
	} else if warning == 0 {
		told.WarningText, told.Reason = "", told.GetWarningText()
	}
	e := refusal.Explain(res.Status, refusal.Warning(told.GetWarning()))
	if res.Status.Success() { // the warning was not sent
		e.Meaning, told.Warning, told.WarningText = "The request was accepted, but not all of it was granted. "+e.Meaning, 0, ""
	}
	return &mcpttv1.TraceExplanation{Refusal: told, Meaning: e.Meaning, DecidedBy: e.DecidedBy}
}
