// Package registrations keeps what an IMS core has said of each public user identity, so that any replica can attribute a request from it.
package registrations

import (
	"context"
	"strings"

	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
)

const prefix store.Key = "registration/"

// Records reads and changes registrations in a store.
type Records struct {
	Store store.Store
}

// Get returns the identities' registrations. An absent one is empty.
func (r Records) Get(ctx context.Context, identities ...string) ([]*statepb.Registration, error) {
	keys := make([]store.Key, len(identities))
	for i, identity := range identities {
		keys[i] = prefix + store.Key(identity)
	}
	return record.Read[statepb.Registration](ctx, r.Store, keys...)
}

// Identities lists those that have a registration.
func (r Records) Identities(ctx context.Context) (identities []string, err error) {
	keys, err := r.Store.Keys(ctx, prefix)
	for _, key := range keys {
		identities = append(identities, strings.TrimPrefix(string(key), string(prefix)))
	}
	return identities, err
}

// Update lets edit change a registration. One that is left with neither a user nor a time is deleted. edit may run more than once.
func (r Records) Update(ctx context.Context, identity string, edit func(*statepb.Registration)) error {
	_, err := record.Update(ctx, r.Store, prefix+store.Key(identity), func(registration *statepb.Registration) (bool, error) {
		edit(registration)
		registration.Version = statepb.Version
		return registration.GetUser() != "" || registration.GetUntil() != 0, nil
	})
	return err
}
