// Package emergencies keeps each group's emergency state and alerts, which outlive its calls.
package emergencies

import (
	"context"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const prefix = "emergency/"

// Records reads and changes emergency states in a store.
type Records struct {
	Store store.Store
}

// Standing reports whether a state has anything in it.
func Standing(state *statepb.Emergency) bool {
	return state.GetClass() != statepb.Class_CLASS_UNSPECIFIED || len(state.GetAlerts()) > 0
}

// Get returns the groups' states. That of a group with nothing to report is empty.
func (r Records) Get(ctx context.Context, groups ...ident.Group) ([]*statepb.Emergency, error) {
	return record.Read[statepb.Emergency](ctx, r.Store, keysOf(groups)...)
}

// Survey is Get for work on many groups, which one unreadable state must not stop. That one is nil.
func (r Records) Survey(ctx context.Context, groups ...ident.Group) ([]*statepb.Emergency, error) {
	return record.Survey[statepb.Emergency](ctx, r.Store, keysOf(groups)...)
}

func keysOf(groups []ident.Group) []store.Key {
	keys := make([]store.Key, len(groups))
	for i, group := range groups {
		keys[i] = prefix + store.Key(group)
	}
	return keys
}

// Groups lists the groups that have a state.
func (r Records) Groups(ctx context.Context) ([]ident.Group, error) {
	keys, err := r.Store.Keys(ctx, prefix)
	groups := make([]ident.Group, len(keys))
	for i, key := range keys {
		groups[i] = ident.Group(strings.TrimPrefix(string(key), prefix))
	}
	return groups, err
}

// Update lets edit change a group's state, and returns it once stored. edit may run more than once.
func (r Records) Update(ctx context.Context, group ident.Group, edit func(*statepb.Emergency) error) (*statepb.Emergency, error) {
	return record.Update(ctx, r.Store, prefix+store.Key(group), func(state *statepb.Emergency) (bool, error) {
		before := proto.CloneOf(state)
		if err := edit(state); err != nil {
			return false, err
		}
		if !proto.Equal(before, state) {
			state.Version, state.Revision = statepb.Version, max(state.GetRevision()+1, uint64(time.Now().UnixMicro()))
		}
		return Standing(state), nil
	})
}

// Transition returns the indication that takes a member from one class to another.
func Transition(from, to statepb.Class) (info mcinfo.Info) {
	switch {
	case to == statepb.Class_CLASS_EMERGENCY:
		info.Emergency = mcinfo.True
	case to == statepb.Class_CLASS_IMMINENT_PERIL:
		info.ImminentPeril = mcinfo.True
	case from == statepb.Class_CLASS_EMERGENCY:
		info.Emergency = mcinfo.False
	case from == statepb.Class_CLASS_IMMINENT_PERIL:
		info.ImminentPeril = mcinfo.False
	}
	return info
}
