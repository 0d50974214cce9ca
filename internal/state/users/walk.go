package users

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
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

// IndexedGroups returns, in order, the groups to which somebody may be affiliated.
func (r Records) IndexedGroups(ctx context.Context) (groups []string, err error) {
	keys, err := r.Store.Keys(ctx, indexPrefix)
	if err != nil {
		return nil, fmt.Errorf("list the groups: %w", err)
	}
	for _, key := range keys {
		groups = append(groups, strings.TrimPrefix(string(key), indexPrefix))
	}
	return groups, nil
}

// IndexedUsers returns, once each, the users who may be affiliated to any of the groups.
func (r Records) IndexedUsers(ctx context.Context, groups []ident.Group) (ids []ident.User, err error) {
	indexes, reads := make([]map[store.Field][]byte, len(groups)), work.Parallel()
	for i, group := range groups {
		reads.Go(func() (err error) {
			indexes[i], err = r.Store.List(ctx, indexKey(group))
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return nil, fmt.Errorf("list who is affiliated: %w", err)
	}
	for _, index := range indexes {
		for field := range index {
			ids = append(ids, ident.User(field))
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), nil
}
