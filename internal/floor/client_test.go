package floor

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// A clientStep is an event and the outputs that it must cause, by the rules of serverStep.
type clientStep struct {
	ms    int
	event clientEvent
	want  string
}

type clientEvent func(*Client, time.Time) []Output

func starts(how Entry) clientEvent {
	return func(c *Client, now time.Time) []Output { return c.Start(now, how) }
}

func gets(m floormsg.Message) clientEvent {
	return func(c *Client, now time.Time) []Output { return c.Receive(now, m) }
}

func heard(ms int) clientEvent {
	return func(c *Client, _ time.Time) []Output { return c.Voice(at(ms)) }
}

func lowestPriority(c *Client, _ time.Time) []Output {
	c.SetPriority(0)
	return nil
}

func idle(n uint16) floormsg.Message {
	return floormsg.Message{Type: floormsg.Idle, Sequence: floormsg.Some(n)}
}

func taken(n uint16, by ident.User) floormsg.Message {
	return floormsg.Message{Type: floormsg.Taken, Sequence: floormsg.Some(n), GrantedParty: by}
}

func granted() floormsg.Message {
	return floormsg.Message{Type: floormsg.Granted, Duration: floormsg.Some[uint16](30)}
}

const (
	sendRequest = "send Request p4"
	sendRelease = "send Release"
	never       = 1 << 30 // a step this late shows that no timer is left running
)

func started(then ...clientStep) []clientStep {
	return slices.Concat([]clientStep{{0, starts(Plain), ""}, {0, gets(idle(1)), "Idle{}"}}, then)
}

func requesting(then ...clientStep) []clientStep {
	return slices.Concat(started(clientStep{0, (*Client).Press, sendRequest}), then)
}

func talking(then ...clientStep) []clientStep {
	return slices.Concat(requesting(clientStep{0, gets(granted()), "Granted{30s}"}), then)
}

func releasing(then ...clientStep) []clientStep {
	return slices.Concat(talking(clientStep{1000, (*Client).Release, sendRelease}), then)
}

func playClients(t *testing.T, scripts map[string][]clientStep) {
	t.Helper()
	for name, steps := range scripts {
		t.Run(name, func(t *testing.T) {
			c, permitted := NewClient(ClientTimers{}, 55, 4, false), false
			for i, step := range steps {
				now, event := at(step.ms), step.event
				if due, running := c.Deadline(); running && due.Before(now) || event == nil && !due.Equal(now) {
					t.Fatalf("step %d at %d ms: the deadline is at %v", i, step.ms, due.Sub(at(0)))
				}
				if event == nil {
					event = (*Client).Tick
				}
				got := describe(event(c, now))
				permitted = strings.Contains(got, "Granted{") || permitted && !strings.Contains(got, "Revoked{") && got != sendRelease
				if got != step.want || c.Permitted() != permitted {
					t.Fatalf("step %d at %d ms: got %q, want %q; permitted: %t", i, step.ms, got, step.want, c.Permitted())
				}
			}
		})
	}
}

func TestClientStart(t *testing.T) {
	press, release := (*Client).Press, (*Client).Release
	playClients(t, map[string][]clientStep{
		"implicit request":        {{0, starts(ImplicitRequest), ""}, {1000, nil, sendRequest}, {1100, gets(granted()), "Granted{30s}"}},
		"implicit request denied": {{0, starts(ImplicitRequest), ""}, {1, gets(taken(1, "ann")), "Taken{ann}"}, {2, gets(denyMessage(1)), "Denied{1}"}},
		"granted in the answer":   {{0, starts(ImplicitRequestInAnswer), "Granted{0s}"}, {never, starts(Plain), ""}},
		"a grant beats the answer": {
			{0, gets(withAck(granted())), ""}, {1, starts(ImplicitRequest), "send Ack of 1 from 0; Granted{30s}"},
		},
		"an early press":           {{0, press, ""}, {1, gets(taken(1, "ann")), ""}, {2, starts(Plain), "Taken{ann}; " + sendRequest}},
		"an early press, released": {{0, press, ""}, {1, release, ""}, {2, starts(Plain), ""}},
		"an early press, implicit": {{0, press, ""}, {2, starts(ImplicitRequestInAnswer), "Granted{0s}"}},
	})
}

func TestClientKeepsOnlyTheLatestEarlyMessages(t *testing.T) {
	c := NewClient(ClientTimers{}, 55, 4, false)
	for n := range uint16(100) {
		c.Receive(at(0), withAck(idle(n)))
	}
	c.Receive(at(0), taken(100, "ann"))
	got := c.Start(at(0), Plain)
	if len(got) != maxEarly+1 || describe(got[maxEarly:]) != "Taken{ann}" {
		t.Fatalf("got %s", describe(got))
	}
	if ack, ok := got[0].(Transmit); !ok || ack.Message.SSRC != 55 {
		t.Errorf("got %+v, want an acknowledgement with our SSRC", got[0])
	}
}

func TestClientHasNoPermission(t *testing.T) {
	moved := idle(1)
	moved.SSRC = 2
	const ack = "send Ack of 2 from 0"
	playClients(t, map[string][]clientStep{
		"only changes are noticed": started([]clientStep{
			{1, gets(idle(2)), ""}, {2, gets(taken(3, "ann")), "Taken{ann}"}, {3, gets(taken(4, "ann")), ""},
			{4, gets(taken(5, "bob")), "Taken{bob}"}, {5, gets(idle(6)), "Idle{}"}, {never, (*Client).Release, ""},
		}...),
		"every copy is acknowledged": started([]clientStep{
			{1, gets(withAck(taken(2, "ann"))), ack + "; Taken{ann}"}, {2, gets(withAck(taken(2, "ann"))), ack},
		}...),
		"overtaken": started([]clientStep{{1, gets(taken(3, "ann")), "Taken{ann}"}, {2, gets(idle(2)), ""}}...),
		"the numbers wrap": {
			{0, starts(Plain), ""}, {0, gets(idle(65535)), "Idle{}"}, {1, gets(taken(0, "ann")), "Taken{ann}"}, {2, gets(idle(65535)), ""},
		},
		"the numbers jump in a lull": started(clientStep{5000, gets(taken(40000, "ann")), "Taken{ann}"}),
		"no numbers":                 started(clientStep{1, gets(message(floormsg.Taken)), "Taken{}"}),
		"a new server":               started([]clientStep{{1, gets(taken(9, "ann")), "Taken{ann}"}, {2, gets(moved), "Idle{}"}}...),
		"T103": started([]clientStep{
			{0, gets(taken(2, "ann")), "Taken{ann}"}, {4000, heard(900), ""}, {4000, heard(100), ""}, {4900, nil, "Idle{}"}, {5000, gets(idle(3)), ""},
		}...),
		"voice after Floor Idle": started([]clientStep{{1, heard(1), ""}, {never, gets(denyMessage(1)), ""}}...),
		"revoked":                started([]clientStep{{1, gets(revokeMessage(3)), sendRelease}, {2, gets(idle(2)), ""}, {never, heard(2), ""}}...),
	})
}

func TestClientPendingRequest(t *testing.T) {
	playClients(t, map[string][]clientStep{
		"denied":            requesting([]clientStep{{1, gets(denyMessage(5)), "Denied{5}"}, {never, gets(denyMessage(5)), ""}}...),
		"denied, no cause":  requesting(clientStep{1, gets(message(floormsg.Deny)), "Denied{255}"}),
		"Taken beats Deny":  started([]clientStep{{0, lowestPriority, ""}, {0, (*Client).Press, "send Request p0"}, {1, gets(taken(2, "ann")), "Taken{ann}; Denied{1}"}, {2, gets(denyMessage(1)), ""}}...),
		"an old Taken":      requesting([]clientStep{{1, gets(taken(0, "ann")), ""}, {2, gets(granted()), "Granted{30s}"}}...),
		"a repeated Idle":   requesting([]clientStep{{1, gets(idle(2)), ""}, {2, gets(notQueuedMessage()), ""}, {1000, nil, sendRequest}}...),
		"pressed again":     requesting([]clientStep{{1, (*Client).Press, ""}, {1000, nil, sendRequest}}...),
		"released first":    requesting([]clientStep{{1, (*Client).Release, sendRelease}, {2, gets(denyMessage(1)), ""}, {3, gets(granted()), sendRelease}}...),
		"an old revocation": requesting([]clientStep{{1, gets(revokeMessage(2)), sendRelease + "; " + sendRequest}, {1000, nil, sendRequest}}...),
		"timed out, then granted": requesting([]clientStep{
			{1000, nil, sendRequest}, {2000, nil, sendRequest}, {3000, nil, "TimedOut{}"}, {3100, gets(granted()), sendRelease}, {4100, nil, sendRelease},
		}...),
	})
}

func TestClientHasPermission(t *testing.T) {
	playClients(t, map[string][]clientStep{
		"granted again":      talking([]clientStep{{1, gets(withAck(granted())), "send Ack of 1 from 0"}, {never, gets(denyMessage(1)), ""}}...),
		"pressed again":      talking(clientStep{1, (*Client).Press, "Granted{30s}"}),
		"revoked":            talking([]clientStep{{1, gets(revokeMessage(2)), "Revoked{2}; " + sendRelease}, {2, gets(revokeMessage(2)), ""}}...),
		"an overtaken Idle":  talking([]clientStep{{299, gets(idle(2)), ""}, {400, gets(idle(2)), ""}}...),
		"the server's T1":    talking(clientStep{4000, gets(idle(3)), "Revoked{255}; Idle{}"}),
		"another is granted": talking(clientStep{4000, gets(taken(4, "ann")), "Revoked{255}; Taken{ann}"}),
	})
}

func TestClientPendingRelease(t *testing.T) {
	playClients(t, map[string][]clientStep{
		"Idle":           releasing([]clientStep{{1001, gets(idle(3)), "Idle{}"}, {never, heard(0), ""}}...),
		"Taken":          releasing([]clientStep{{1001, gets(taken(4, "ann")), "Taken{ann}"}, {5001, nil, "Idle{}"}}...),
		"voice":          releasing([]clientStep{{1001, heard(1001), ""}, {never, heard(0), ""}}...),
		"older voice":    releasing([]clientStep{{1001, heard(999), ""}, {2000, nil, sendRelease}}...),
		"another's tail": talking([]clientStep{{10, (*Client).Release, sendRelease}, {20, heard(20), ""}, {1010, nil, sendRelease}}...),
		"T100 runs out":  releasing([]clientStep{{2000, nil, sendRelease}, {3000, nil, sendRelease}, {4000, nil, ""}, {never, heard(0), ""}}...),
		"pressed again": releasing([]clientStep{
			{1001, (*Client).Press, sendRequest}, {1002, gets(idle(3)), "Idle{}"}, {1003, gets(granted()), "Granted{30s}"},
		}...),
	})
}
