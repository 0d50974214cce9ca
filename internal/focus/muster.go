package focus

import (
	"maps"
	"slices"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Muster is the wait for a group's required members, while TNG1 runs (6.3.3.3).
type Muster struct {
	// Abandon is set if the call is given up without one of them.
	Abandon bool
	// Missing are those whom it has gone on without.
	Missing []ident.User
	TNG1    serial.Timer
	// awaited counts the open invitations of each.
	awaited map[ident.User]int
}

// NewMuster returns a wait for nobody, under a group's rule.
func NewMuster(group *documents.Group) *Muster {
	return &Muster{Abandon: group.GetRequiredMembersAction() == mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_ABANDON, awaited: map[ident.User]int{}}
}

// Await counts an invitation of a required member.
func (m *Muster) Await(user ident.User) { m.awaited[user]++ }

// Awaits reports whether the user has yet to answer.
func (m *Muster) Awaits(user ident.User) bool { return m.awaited[user] > 0 }

// Waiting reports whether anybody has.
func (m *Muster) Waiting() bool { return len(m.awaited) > 0 }

// Arrived ends the wait for a user.
func (m *Muster) Arrived(user ident.User) {
	delete(m.awaited, user)
	m.Missing = slices.DeleteFunc(m.Missing, func(missing ident.User) bool { return missing == user })
}

// Failed counts an invitation that has, and reports whether the call is to be abandoned for that.
func (m *Muster) Failed(user ident.User) (abandon bool) {
	switch open := m.awaited[user]; {
	case open > 1:
		m.awaited[user]--
	case open == 1 && m.Abandon:
		return true
	case open == 1:
		m.Arrived(user)
		m.Missing = append(m.Missing, user)
	}
	return false
}

// Expire is the expiry of TNG1. It reports whether the call is to be abandoned.
func (m *Muster) Expire() (abandon bool) {
	if m.Waiting() && m.Abandon {
		return true
	}
	m.Missing = slices.AppendSeq(m.Missing, maps.Keys(m.awaited))
	clear(m.awaited)
	return false
}
