// Package users keeps each user's record, and for each group an index of who is affiliated.
//
// Nothing is atomic across keys, so the record is the truth. The index is written
// so that it can list too many after a crash but never too few, and readers check it.
package users

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	userPrefix  = "user/"
	indexPrefix = "affiliated/"
	recordField = "record"
)

func userKey(id ident.User) store.Key   { return userPrefix + store.Key(id) }
func indexKey(id ident.Group) store.Key { return indexPrefix + store.Key(id) }

// Records reads and changes users in a store.
type Records struct {
	Store store.Store
}

// Get returns a user's record, which is empty for a user who is not signed on.
func (r Records) Get(ctx context.Context, id ident.User) (*statepb.User, error) {
	user, _, err := r.read(ctx, id)
	return user, err
}

func (r Records) read(ctx context.Context, id ident.User) (*statepb.User, []byte, error) {
	values, err := r.Store.Read(ctx, []store.Ref{{Key: userKey(id), Field: recordField}})
	if err != nil {
		return nil, nil, fmt.Errorf("read the record of %s: %w", id, err)
	}
	user := &statepb.User{}
	if err := statepb.Decode(values[0], user); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", id, err)
	}
	user.Version, user.Id = statepb.Version, string(id)
	return user, values[0], nil
}

// many leaves out the records that cannot be read, so that one of them does not stop a whole group.
func (r Records) many(ctx context.Context, ids []ident.User) (users []*statepb.User, err error) {
	refs := make([]store.Ref, len(ids))
	for i, id := range ids {
		refs[i] = store.Ref{Key: userKey(id), Field: recordField}
	}
	values, err := r.Store.Read(ctx, refs)
	for _, value := range values {
		if user := new(statepb.User); value != nil && statepb.Decode(value, user) == nil {
			users = append(users, user)
		}
	}
	return users, err
}

// All calls visit for every stored user.
func (r Records) All(ctx context.Context, visit func(*statepb.User)) error {
	keys, err := r.Store.Keys(ctx, userPrefix)
	if err != nil {
		return fmt.Errorf("list the users: %w", err)
	}
	ids := make([]ident.User, len(keys))
	for i, key := range keys {
		ids[i] = ident.User(strings.TrimPrefix(string(key), userPrefix))
	}
	return r.Each(ctx, ids, visit)
}

// Each calls visit for those of the users that are stored.
func (r Records) Each(ctx context.Context, all []ident.User, visit func(*statepb.User)) error {
	for ids := range slices.Chunk(all, 1000) {
		users, err := r.many(ctx, ids)
		if err != nil {
			return fmt.Errorf("read the users: %w", err)
		}
		for _, user := range users {
			visit(user)
		}
	}
	return nil
}

// Affiliate is a client that is affiliated to a group.
type Affiliate struct {
	User   ident.User
	Client *statepb.Client
}

// Affiliates returns the clients that are affiliated to a group, in the order of their users.
func (r Records) Affiliates(ctx context.Context, group ident.Group, now time.Time) ([]Affiliate, error) {
	index, err := r.Store.List(ctx, indexKey(group))
	if err != nil {
		return nil, fmt.Errorf("list who is affiliated to %s: %w", group, err)
	}
	ids := make([]ident.User, 0, len(index))
	for _, field := range slices.Sorted(maps.Keys(index)) {
		ids = append(ids, ident.User(field))
	}
	users, err := r.many(ctx, ids)
	if err != nil {
		return nil, fmt.Errorf("read who is affiliated to %s: %w", group, err)
	}
	var affiliates []Affiliate
	for _, user := range users {
		for _, c := range user.GetClients() {
			if Affiliated(c, group, now) {
				affiliates = append(affiliates, Affiliate{ident.User(user.GetId()), c})
			}
		}
	}
	return affiliates, nil
}

// Update lets change edit a user's record, and stores the result. change is run
// again if another replica wrote in between. An empty record is deleted.
func (r Records) Update(ctx context.Context, id ident.User, change func(*statepb.User) error) (user *statepb.User, written bool, err error) {
	for {
		user, stored, err := r.read(ctx, id)
		if err != nil {
			return nil, false, err
		}
		before := proto.CloneOf(user)
		if err := change(user); err != nil {
			return nil, false, err
		}
		if proto.Equal(before, user) {
			return user, false, nil
		}
		if err := r.write(ctx, before, user, stored); !errors.Is(err, store.ErrConflict) {
			return user, err == nil, err
		}
	}
}

func (r Records) write(ctx context.Context, before, after *statepb.User, stored []byte) error {
	id, had, has := ident.User(after.GetId()), indexed(before), indexed(after)
	for group := range has {
		if !had[group] {
			if err := r.index(ctx, group, id); err != nil {
				return err
			}
		}
	}
	change := store.Change{Expect: map[store.Field][]byte{recordField: stored}, Delete: []store.Field{recordField}}
	if len(after.GetClients())+len(after.GetSubscriptions()) > 0 {
		data, err := proto.Marshal(after)
		if err != nil {
			return fmt.Errorf("encode the record of %s: %w", id, err)
		}
		change.Delete, change.Set = nil, map[store.Field][]byte{recordField: data}
	}
	if err := r.Store.Apply(ctx, userKey(id), change); err != nil {
		return fmt.Errorf("store the record of %s: %w", id, err)
	}
	for group := range had {
		if !has[group] {
			// The change is stored. An entry that stays only costs its readers a look.
			_ = r.unindex(ctx, group, id)
		}
	}
	return r.reindex(ctx, id, has, had)
}

// reindex restores the new entries that another replica's unindex removed before the record was stored.
func (r Records) reindex(ctx context.Context, id ident.User, has, had map[ident.Group]bool) error {
	var refs []store.Ref
	for group := range has {
		if !had[group] {
			refs = append(refs, store.Ref{Key: indexKey(group), Field: store.Field(id)})
		}
	}
	if len(refs) == 0 {
		return nil
	}
	entries, err := r.Store.Read(ctx, refs)
	for i, entry := range entries {
		if entry == nil {
			err = errors.Join(err, r.index(ctx, ident.Group(strings.TrimPrefix(string(refs[i].Key), indexPrefix)), id))
		}
	}
	return err
}

func (r Records) index(ctx context.Context, group ident.Group, id ident.User) error {
	if err := r.Store.Apply(ctx, indexKey(group), store.Change{Set: map[store.Field][]byte{store.Field(id): nil}}); err != nil {
		return fmt.Errorf("index %s under %s: %w", id, group, err)
	}
	return nil
}

// unindex looks at the record again afterwards, in case another replica affiliated the user in between.
func (r Records) unindex(ctx context.Context, group ident.Group, id ident.User) error {
	if err := r.Store.Apply(ctx, indexKey(group), store.Change{Delete: []store.Field{store.Field(id)}}); err != nil {
		return err
	}
	if user, err := r.Get(ctx, id); err == nil && !indexed(user)[group] {
		return nil
	}
	return r.index(ctx, group, id)
}
