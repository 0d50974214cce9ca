package emergencies

import (
	"context"
	"time"

	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const pairPrefix = "pair/"

func pairKey(a, b ident.User) store.Key { return pairPrefix + store.Key(min(a, b)+" "+max(a, b)) }

// Pair lets edit, if not nil, change the emergency private call state of two users, and returns it once stored.
// An emergency whose time is up is dropped first. Alerts stay until they are cancelled, without their locations. edit may run more than once.
func (r Records) Pair(ctx context.Context, a, b ident.User, edit func(*statepb.Emergency)) (*statepb.Emergency, error) {
	return record.Update(ctx, r.Store, pairKey(a, b), func(state *statepb.Emergency) (bool, error) {
		if state.GetTng2() != 0 && state.GetTng2() <= time.Now().UnixMilli() {
			state.Class, state.Callers, state.Tng2 = statepb.Class_CLASS_UNSPECIFIED, nil, 0
		}
		if edit != nil {
			edit(state)
		}
		for _, alert := range state.GetAlerts() {
			alert.Location = nil
		}
		if Standing(state) {
			state.Version = statepb.Version
		}
		return Standing(state), nil
	})
}
