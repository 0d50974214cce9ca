package emergencies

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// State is the stored state of a group or of two users. Its class may be one whose time is up.
type State struct {
	*statepb.Emergency
	// Key orders the states.
	Key   store.Key
	Group ident.Group
	Pair  []string
}

// All returns the states that can be read, in order: those of groups, then those of pairs.
func (r Records) All(ctx context.Context) (states []State, err error) {
	var keys []store.Key
	for _, kind := range []store.Key{prefix, pairPrefix} {
		more, err := r.Store.Keys(ctx, kind)
		if err != nil {
			return nil, fmt.Errorf("list the emergencies: %w", err)
		}
		keys = append(keys, more...)
	}
	found, err := record.Survey[statepb.Emergency](ctx, r.Store, keys...)
	if err != nil {
		return nil, fmt.Errorf("read the emergencies: %w", err)
	}
	for i, key := range keys {
		state := State{Emergency: found[i], Key: key}
		if group, is := strings.CutPrefix(string(key), prefix); is {
			state.Group = ident.Group(group)
		} else {
			state.Pair = strings.Fields(strings.TrimPrefix(string(key), pairPrefix))
		}
		if Standing(state.Emergency) {
			states = append(states, state)
		}
	}
	return states, nil
}
