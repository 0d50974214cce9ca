package users

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Walk calls visit, in the order of their IDs and until it returns false, for the stored users that are wanted. It reads few others.
func (r Records) Walk(ctx context.Context, wanted func(ident.User) bool, visit func(*statepb.User) bool) error {
	keys, err := r.Store.Keys(ctx, userPrefix)
	if err != nil {
		return fmt.Errorf("list the users: %w", err)
	}
	var all []ident.User
	for _, key := range keys {
		if id := ident.User(strings.TrimPrefix(string(key), userPrefix)); wanted(id) {
			all = append(all, id)
		}
	}
	for ids := range slices.Chunk(all, 250) {
		users, err := r.many(ctx, ids)
		if err != nil {
			return fmt.Errorf("read the users: %w", err)
		}
		for _, user := range users {
			if !visit(user) {
				return nil
			}
		}
	}
	return nil
}
