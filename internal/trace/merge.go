package trace

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/state/statepb"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// orderTime is how long a message waits for earlier ones from other replicas.
const orderTime = 300 * time.Millisecond

// merger makes one sequence of all replicas' sightings. It has no clock, and does no I/O.
type merger struct {
	waiting []*arrival
	// unmatched are the messages of which only one end's sighting has come.
	unmatched map[hop][]*arrival
	// refusals is the latest of our own that each replica has received for each user.
	refusals map[refused]*mcpttv1.TraceMessage
}

type arrival struct {
	// message is nil once it has been passed on.
	message *mcpttv1.TraceMessage
	sent    bool
	at      time.Time
}

type refused struct{ replica, user string }

type hop struct {
	from, to string
	twin     uint64
}

func newMerger() *merger {
	return &merger{unmatched: map[hop][]*arrival{}, refusals: map[refused]*mcpttv1.TraceMessage{}}
}

func (g *merger) add(id string, s *statepb.Sighting, now time.Time) error {
	m := new(mcpttv1.TraceMessage)
	if err := proto.Unmarshal(s.GetMessage(), m); err != nil {
		return err
	}
	m.Id, m.Text = id, cmp.Or(m.GetText(), strings.ToValidUTF8(string(m.GetData()), "?"))
	a := &arrival{m, s.GetSent(), now}
	if h := (hop{m.GetFrom().GetId(), m.GetTo().GetId(), s.GetTwin()}); h.twin != 0 {
		if others := g.unmatched[h]; len(others) > 0 && others[0].sent != a.sent {
			if g.unmatched[h] = others[1:]; len(others) == 1 {
				delete(g.unmatched, h)
			}
			others[0].join(a)
			return nil
		}
		g.unmatched[h] = append(g.unmatched[h], a)
	}
	g.waiting = append(g.waiting, a)
	return nil
}

// join keeps the first sighting's ID, and prefers the sender's account, which has the reason for a refusal.
func (a *arrival) join(second *arrival) {
	if a.message == nil {
		return
	}
	kept, other := a.message, second.message
	if second.sent {
		kept, other = other, kept
	}
	kept.Id, kept.UserId = a.message.GetId(), cmp.Or(kept.GetUserId(), other.GetUserId())
	kept.GroupId, kept.CallId = cmp.Or(kept.GetGroupId(), other.GetGroupId()), cmp.Or(kept.GetCallId(), other.GetCallId())
	a.message = kept
}

// take returns, in the order of their times, the messages that have waited for long enough.
func (g *merger) take(now time.Time) (due []*mcpttv1.TraceMessage) {
	slices.SortStableFunc(g.waiting, func(a, b *arrival) int { return a.message.GetTime().AsTime().Compare(b.message.GetTime().AsTime()) })
	for len(g.waiting) > 0 && now.Sub(g.waiting[0].at) >= orderTime {
		m := g.waiting[0].message
		g.waiting[0].message, g.waiting = nil, g.waiting[1:]
		g.carryOver(m)
		due = append(due, m)
	}
	return due
}

// carryOver gives a refusal that a replica passes on the clause and reason of the one that it was sent.
func (g *merger) carryOver(m *mcpttv1.TraceMessage) {
	r := m.GetExplanation().GetRefusal()
	if r.GetSipStatus() == 0 {
		return
	}
	sender := refused{m.GetFrom().GetId(), m.GetUserId()}
	cause := g.refusals[sender].GetExplanation().GetRefusal()
	if r.GetClause() == "" && cause.GetSipStatus() == r.GetSipStatus() && cause.GetWarning() == r.GetWarning() {
		r.Clause, r.Reason = cause.GetClause(), cause.GetReason()
		delete(g.refusals, sender)
	}
	if r.GetClause() != "" && m.GetTo().GetReplica() != "" {
		g.refusals[refused{m.GetTo().GetId(), m.GetUserId()}] = m
	}
}
