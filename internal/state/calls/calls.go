// Package calls keeps each group's call in the store: who owns it, and its checkpoint leg by leg.
package calls

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/state/journal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	prefix                    = "call/"
	legPrefix                 = "leg/"
	watcherPrefix             = "watcher/"
	claimField    store.Field = "claim"
	callField     store.Field = "call"
)

func keyOf(group ident.Group) store.Key { return prefix + store.Key(group) }

// Records reads and claims calls.
type Records struct {
	Store store.Store
	// Life ends the checkpoints' attempts to reach the store.
	Life context.Context
}

// Claim is a group's claim as it was read. Its record is nil if the group has no call.
type Claim struct {
	*statepb.Claim
	Group ident.Group
	// Unreadable is why the record is nil although the store has one.
	Unreadable error
	stored     []byte
}

// Claims reads the groups' claims. One that cannot be understood is an error, since its call may well be running.
func (r Records) Claims(ctx context.Context, groups ...ident.Group) ([]Claim, error) {
	claims, err := r.Survey(ctx, groups...)
	for _, claim := range claims {
		if claim.Unreadable != nil {
			return nil, claim.Unreadable
		}
	}
	return claims, err
}

// Survey is Claims for work on many groups, which one unreadable claim must not stop.
func (r Records) Survey(ctx context.Context, groups ...ident.Group) ([]Claim, error) {
	refs := make([]store.Ref, len(groups))
	for i, group := range groups {
		refs[i] = store.Ref{Key: keyOf(group), Field: claimField}
	}
	values, err := r.Store.Read(ctx, refs)
	if err != nil {
		return nil, fmt.Errorf("read who owns a call: %w", err)
	}
	claims := make([]Claim, len(groups))
	for i, value := range values {
		if claims[i] = (Claim{Group: groups[i], stored: value}); value != nil {
			claims[i].Claim = new(statepb.Claim)
			if err := statepb.Decode(value, claims[i].Claim); err != nil {
				claims[i].Claim, claims[i].Unreadable = nil, fmt.Errorf("%s: %w", groups[i], err)
			}
		}
	}
	return claims, nil
}

// All surveys every claim.
func (r Records) All(ctx context.Context) ([]Claim, error) {
	keys, err := r.Store.Keys(ctx, prefix)
	if err != nil {
		return nil, fmt.Errorf("list the calls: %w", err)
	}
	groups := make([]ident.Group, len(keys))
	for i, key := range keys {
		groups[i] = ident.Group(strings.TrimPrefix(string(key), prefix))
	}
	return r.Survey(ctx, groups...)
}

// NextFence returns a fencing number above the claim's. The clock keeps the numbers rising when the store has forgotten them.
func (c Claim) NextFence(now time.Time) uint64 { return max(c.GetFence()+1, uint64(now.UnixMicro())) }

// Held is a claim that this replica has stored, and the way to write its call's checkpoint.
type Held struct {
	Claim
	*journal.Journal
}

// Take replaces a claim, or fails with store.ErrConflict if that has changed. If
// fresh is not nil, it becomes the call's checkpoint in place of whatever is there.
func (r Records) Take(ctx context.Context, old Claim, claim *statepb.Claim, fresh *statepb.Call) (*Held, error) {
	claim.Version = statepb.Version
	key, stored := keyOf(old.Group), statepb.Encode(claim)
	change := store.Change{Expect: map[store.Field][]byte{claimField: old.stored}, Set: map[store.Field][]byte{claimField: stored}}
	if fresh != nil {
		change.Set[callField] = statepb.Encode(fresh)
	}
	if fresh != nil && old.stored != nil {
		fields, err := r.Store.List(ctx, key)
		if err != nil {
			return nil, fmt.Errorf("claim the call of %s: %w", old.Group, err)
		}
		change.Delete = slices.Collect(maps.Keys(fields))
	}
	if err := r.Store.Apply(ctx, key, change); err != nil {
		return nil, fmt.Errorf("claim the call of %s: %w", old.Group, err)
	}
	return &Held{Claim{Claim: claim, Group: old.Group, stored: stored}, journal.New(r.Life, r.Store, key, map[store.Field][]byte{claimField: stored})}, nil
}

// Is reports whether a claim that was read is this one.
func (h *Held) Is(read Claim) bool { return bytes.Equal(h.stored, read.stored) }

// SaveCall checkpoints what the legs have in common.
func (h *Held) SaveCall(call *statepb.Call) { h.Put(callField, statepb.Encode(call)) }

func legField(id uint32) store.Field {
	return legPrefix + store.Field(strconv.FormatUint(uint64(id), 10))
}

// SaveLeg checkpoints one leg.
func (h *Held) SaveLeg(leg *statepb.Leg) {
	leg.Version, leg.Adoptions = statepb.Version, h.GetAdoptions()
	h.Put(legField(leg.GetId()), statepb.Encode(leg))
}

// DropLeg removes a leg's checkpoint.
func (h *Held) DropLeg(id uint32) { h.Put(legField(id), nil) }

// SaveWatcher checkpoints one subscription.
func (h *Held) SaveWatcher(w *statepb.Watcher) {
	w.Version, w.Adoptions = statepb.Version, h.GetAdoptions()
	h.Put(watcherPrefix+store.Field(w.GetDialog().GetLocalTag()), statepb.Encode(w))
}

// DropWatcher removes the checkpoint of the subscription with this local tag.
func (h *Held) DropWatcher(tag string) { h.Put(watcherPrefix+store.Field(tag), nil) }

// Checkpoint is a stored call.
type Checkpoint struct {
	Call     *statepb.Call
	Legs     []*statepb.Leg
	Watchers []*statepb.Watcher
}

// Checkpoint reads a group's call. A part that cannot be understood is left out, so that the others are saved.
func (r Records) Checkpoint(ctx context.Context, group ident.Group) (Checkpoint, error) {
	fields, err := r.Store.List(ctx, keyOf(group))
	if err != nil {
		return Checkpoint{}, fmt.Errorf("read the call of %s: %w", group, err)
	}
	c := Checkpoint{Call: new(statepb.Call)}
	if statepb.Decode(fields[callField], c.Call) != nil {
		c.Call.Reset()
	}
	for field, data := range fields {
		if leg := new(statepb.Leg); strings.HasPrefix(string(field), legPrefix) && statepb.Decode(data, leg) == nil {
			c.Legs = append(c.Legs, leg)
		} else if w := new(statepb.Watcher); strings.HasPrefix(string(field), watcherPrefix) && statepb.Decode(data, w) == nil {
			c.Watchers = append(c.Watchers, w)
		}
	}
	return c, nil
}
