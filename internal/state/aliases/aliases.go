// Package aliases decides who holds each functional alias, so that two replicas cannot give out its last place.
// A client's record repeats what it holds; a holder whose record does not is cleared away.
package aliases

import (
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	prefix = "alias/"
	// grace is longer than an activation takes to reach its client's record.
	grace = 10 * time.Second
)

// Records reads and changes aliases in a store.
type Records struct {
	Store store.Store
}

// Wish is a user's request for an alias.
type Wish struct {
	Alias string
	User  ident.User
	// Limit is how many users may hold it.
	Limit    int
	TakeOver bool
}

// Activate reports whether the user now holds the alias, and whom that has displaced.
func (r Records) Activate(ctx context.Context, wish Wish, now time.Time) (held bool, displaced ident.User, err error) {
	_, err = record.Update(ctx, r.Store, prefix+store.Key(wish.Alias), func(alias *statepb.Alias) (bool, error) {
		held, displaced = holds(alias, wish.User), ""
		if !held && len(alias.Holders) >= wish.Limit {
			if err := r.prune(ctx, alias, wish.Alias, now); err != nil {
				return false, err
			}
		}
		if !held && len(alias.Holders) >= wish.Limit && wish.TakeOver && wish.Limit > 0 {
			displaced, alias.Holders = ident.User(alias.Holders[0].GetUser()), alias.Holders[1:]
		}
		if !held && (len(alias.Holders) < wish.Limit || displaced != "") {
			held, alias.Version = true, statepb.Version
			alias.Holders = append(alias.Holders, &statepb.AliasHolder{User: string(wish.User), Since: now.UnixMilli()})
		}
		return len(alias.Holders) > 0, nil
	})
	return held, displaced, err
}

func holds(alias *statepb.Alias, user ident.User) bool {
	return slices.ContainsFunc(alias.GetHolders(), func(h *statepb.AliasHolder) bool { return h.GetUser() == string(user) })
}

func (r Records) prune(ctx context.Context, alias *statepb.Alias, id string, now time.Time) (err error) {
	alias.Holders = slices.DeleteFunc(alias.Holders, func(h *statepb.AliasHolder) bool {
		if err != nil || now.Sub(time.UnixMilli(h.GetSince())) < grace {
			return false
		}
		var user *statepb.User
		if user, err = (users.Records{Store: r.Store}).Get(ctx, ident.User(h.GetUser())); err != nil {
			return false
		}
		users.Expire(user, now)
		return !users.Aliases(user)[id]
	})
	return err
}

// Deactivate gives up a user's place.
func (r Records) Deactivate(ctx context.Context, id string, user ident.User) error {
	_, err := record.Update(ctx, r.Store, prefix+store.Key(id), func(alias *statepb.Alias) (bool, error) {
		alias.Holders = slices.DeleteFunc(alias.Holders, func(h *statepb.AliasHolder) bool { return h.GetUser() == string(user) })
		return len(alias.Holders) > 0, nil
	})
	return err
}

// Holders returns the users who have a place, the earliest first.
func (r Records) Holders(ctx context.Context, id string) (holders []ident.User, err error) {
	found, err := record.Read[statepb.Alias](ctx, r.Store, prefix+store.Key(id))
	if err != nil {
		return nil, err
	}
	for _, holder := range found[0].GetHolders() {
		holders = append(holders, ident.User(holder.GetUser()))
	}
	return holders, nil
}

// Holds reports whether the user has a place.
func (r Records) Holds(ctx context.Context, id string, user ident.User) (bool, error) {
	found, err := record.Read[statepb.Alias](ctx, r.Store, prefix+store.Key(id))
	return err == nil && holds(found[0], user), err
}
