package floor

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// at is the invented time, so many milliseconds into a test.
func at(ms int) time.Time { return time.Unix(1_000_000, 0).Add(time.Duration(ms) * time.Millisecond) }

// describeMessage shows a message in the notation of the test tables, such as "Deny 1".
func describeMessage(m floormsg.Message) string {
	s := strings.TrimPrefix(m.Type.String(), "Floor ")
	add := func(present bool, format string, values ...any) {
		if present {
			s += " " + fmt.Sprintf(format, values...)
		}
	}
	add(m.AckWanted, "with ack")
	add(m.Duration.Present, "%ds", m.Duration.Value)
	add(m.Priority.Present, "p%d", m.Priority.Value)
	add(m.DenyCause != 0, "%d", m.DenyCause)
	add(m.RevokeCause != 0, "%d", m.RevokeCause)
	add(m.Queue.Present, "%d", m.Queue.Value.Position)
	add(m.GrantedParty != "", "%s", m.GrantedParty)
	add(m.User != "", "%s", m.User)
	add(m.GrantedUsers != nil, "%s", m.GrantedUsers)
	add(m.Alias != "", "as %s", m.Alias)
	add(m.Location.Present, "at %s", m.Location.Value.Octets)
	add(m.Acked.Present, "of %d from %d", m.Acked.Value, m.Source.Value)
	return s
}

// describe shows actions or outputs in the notation of the test tables.
func describe[T any](results []T) string {
	var parts []string
	for _, result := range results {
		switch r := any(result).(type) {
		case Send:
			parts = append(parts, fmt.Sprintf("%d: %s", r.To, describeMessage(r.Message)))
		case Broadcast:
			parts = append(parts, strings.TrimSuffix(fmt.Sprintf("all-%d", r.Except), "-0")+": "+describeMessage(r.Message))
		case Forward:
			parts = append(parts, "Forward{"+cmp.Or(strings.Trim(fmt.Sprint(r.From), "[]"), "0")+"}")
		case Taken:
			parts = append(parts, "Taken{"+strings.Trim(fmt.Sprint(r.Talkers), "[]")+"}")
		case Transmit:
			parts = append(parts, "send "+describeMessage(r.Message))
		case Denied:
			parts = append(parts, fmt.Sprintf("Denied{%d}", r.Cause))
		case Revoked:
			parts = append(parts, fmt.Sprintf("Revoked{%d}", r.Cause))
		default:
			parts = append(parts, strings.TrimPrefix(fmt.Sprintf("%T%v", r, r), "floor."))
		}
	}
	return strings.Join(parts, "; ")
}

func message(t floormsg.Type) floormsg.Message { return floormsg.Message{Type: t} }

func withAck(m floormsg.Message) floormsg.Message {
	m.AckWanted = true
	return m
}

func withPriority(p uint8) floormsg.Message {
	return floormsg.Message{Type: floormsg.Request, Priority: floormsg.Some(p)}
}
