package controlling

import (
	"testing"

	"github.com/mcptt/mcptt/internal/focus"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func TestPriorityChecksFollowTheServiceConfiguration(t *testing.T) {
	service := &mcpttv1.ServiceConfiguration{
		EmergencyResourcePriority:     &mcpttv1.ResourcePriority{Namespace: "mcpttq", Priority: 9},
		ImminentPerilResourcePriority: &mcpttv1.ResourcePriority{Namespace: "mcpttq", Priority: 1},
		NormalResourcePriority:        &mcpttv1.ResourcePriority{Namespace: "mcpttq", Priority: 1},
	}
	for name, c := range map[string]struct {
		info     mcinfo.Info
		priority string
		want     refusal.Clause
	}{
		"the emergency value":             {priority: "mcpttq.9", want: "10.1.1.4.2 step 12"},
		"a value that is also the normal": {priority: "mcpttq.1"},
		"the default emergency value":     {priority: "mcpttp.15"},
		"indications that are false":      {info: mcinfo.Info{Emergency: mcinfo.False, ImminentPeril: mcinfo.False, Alert: mcinfo.False}},
		"the indication goes first":       {mcinfo.Info{Emergency: mcinfo.True}, "mcpttq.9", "10.1.1.4.2 steps 10 and 11"},
	} {
		var got refusal.Clause
		if err := (&request{service: service, info: c.info, priorities: []string{c.priority}}).pass(priorityChecks); err != nil {
			got = refusal.From(err).Clause
		}
		if got != c.want {
			t.Errorf("%s: refused under %q, want %q", name, got, c.want)
		}
	}
}

func TestCallerIsToldTheMostTellingRefusalInAnyOrder(t *testing.T) {
	sent := func(status sipmsg.Status, warning refusal.Warning) *sipmsg.Message {
		return refusal.Warn(status, warning, "", "no").Response("member").Add(sipmsg.Via, "SIP/2.0/TCP a")
	}
	timedOut, unset := sipmsg.NewResponse(sipmsg.RequestTimeout), sent(480, refusal.NoServiceSettings)
	for name, c := range map[string]struct {
		a, b    *sipmsg.Message
		status  sipmsg.Status
		warning refusal.Warning
	}{
		"nothing that concerns the caller": {timedOut, sent(404, 0), 480, 0},
		"a challenge or a redirection":     {sent(407, 0), sent(302, 0), 480, 0},
		"no codec over silence":            {timedOut, sent(488, 0), 488, 0},
		"a replica that is down":           {timedOut, sipmsg.NewResponse(sipmsg.ServiceUnavailable), 500, 0},
		"a warning over none":              {sent(403, 0), unset, 480, refusal.NoServiceSettings},
		"busy over a warning":              {unset, sent(486, 0), 486, 0},
		"declined over another warning":    {unset, sent(480, refusal.Declined), 480, refusal.Declined},
	} {
		for _, order := range [][2]*sipmsg.Message{{c.a, c.b}, {c.b, c.a}} {
			res := callerResponse(focus.EndUnanswered, betterRefusal(betterRefusal(nil, order[0]), order[1]), "focus")
			if warning, _ := refusal.WarningOf(res); res.Status != c.status || warning != c.warning {
				t.Errorf("%s: got %d/%d", name, res.Status, warning)
			}
		}
	}
}
