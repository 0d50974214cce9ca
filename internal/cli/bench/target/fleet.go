// Package target is the system that a benchmark measures: one that it starts, or an operator's own.
package target

import (
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Team is a group and its members, who are in no other. Its name must tell it from any team that differs.
type Team struct {
	Name string
	Size int
	Chat bool
	// Hang is how long a silent call lasts. Zero is for hours.
	Hang time.Duration
	// Privileged members may place private and emergency calls.
	Privileged bool
}

// Group returns the team's group ID.
func (t Team) Group(domain string) string { return fmt.Sprintf("sip:bench-%s@%s", t.Name, domain) }

// Users returns the members' MCPTT IDs.
func (t Team) Users(domain string) []string {
	users := make([]string, t.Size)
	for n := range users {
		users[n] = fmt.Sprintf("sip:bench-%s-u%d@%s", t.Name, n, domain)
	}
	return users
}

// Fleet returns the teams' documents. It has no service configuration, so that it can stand beside an operator's.
func Fleet(teams []Team, domain string, protected bool) (fleet fleetxml.Fleet) {
	seen := map[string]bool{}
	for _, t := range teams {
		if seen[t.Name] {
			continue
		}
		seen[t.Name] = true
		group := fleetxml.Group{ID: ident.Group(t.Group(domain)), Chat: t.Chat, HangTimer: t.Hang, Protected: protected}
		if t.Hang == 0 {
			group.HangTimer = tokenLife
		}
		p := t.Privileged
		rights := fleetxml.Rights{
			EmergencyGroupCall: p, CancelGroupEmergency: p, PrivateCall: p, PrivateCallToAnyUser: p,
			PrivateCallParticipation: p, PrivateCallFromAnyUser: p, AutomaticCommencement: p,
		}
		for _, user := range t.Users(domain) {
			group.Members = append(group.Members, fleetxml.Member{ID: ident.User(user), Emergency: p})
			fleet.Users = append(fleet.Users, fleetxml.User{ID: ident.User(user), Implicit: []ident.Group{group.ID}, Rights: rights})
		}
		fleet.Groups = append(fleet.Groups, group)
	}
	return fleet
}
