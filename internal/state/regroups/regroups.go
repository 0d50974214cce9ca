// Package regroups keeps the regroups that this system controls, and marks on the groups that are part of one.
//
// Nothing is atomic across keys, so a mark that names one of our own regroups
// counts only while that regroup's record does. No failure can then leave a group stuck.
package regroups

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	regroupPrefix store.Key = "regroup/"
	markPrefix    store.Key = "regrouped/"
)

// The states, by shorter names.
const (
	Absent   = statepb.RegroupState_REGROUP_STATE_UNSPECIFIED
	Creating = statepb.RegroupState_REGROUP_STATE_CREATING
	Standing = statepb.RegroupState_REGROUP_STATE_STANDING
	Removing = statepb.RegroupState_REGROUP_STATE_REMOVING
	Removed  = statepb.RegroupState_REGROUP_STATE_REMOVED
)

// Counts reports whether a regroup stands, or is about to.
func Counts(r *statepb.Regroup) bool { return r.GetState() == Creating || r.GetState() == Standing }

// Records reads and changes regroups and marks in a store.
type Records struct {
	Store store.Store
}

// Get returns a regroup, whose state is Absent if there is none.
func (r Records) Get(ctx context.Context, id ident.Group) (*statepb.Regroup, error) {
	found, err := record.Read[statepb.Regroup](ctx, r.Store, regroupPrefix+store.Key(id))
	if err != nil {
		return nil, fmt.Errorf("read the regroup %s: %w", id, err)
	}
	return found[0], nil
}

// All returns the regroups in any state, in the order of their IDs. One that cannot be read is left out.
func (r Records) All(ctx context.Context) ([]*statepb.Regroup, error) {
	keys, err := r.Store.Keys(ctx, regroupPrefix)
	if err != nil {
		return nil, fmt.Errorf("list the regroups: %w", err)
	}
	all, err := record.Survey[statepb.Regroup](ctx, r.Store, keys...)
	return slices.DeleteFunc(all, func(r *statepb.Regroup) bool { return r.GetState() == Absent }), err
}

// Update lets edit change a regroup, and returns it once stored. One that is left Absent is deleted. edit may run more than once.
func (r Records) Update(ctx context.Context, id ident.Group, edit func(*statepb.Regroup) error) (*statepb.Regroup, error) {
	return record.Update(ctx, r.Store, regroupPrefix+store.Key(id), func(regroup *statepb.Regroup) (bool, error) {
		err := edit(regroup)
		regroup.Version, regroup.Id = statepb.Version, string(id)
		return regroup.GetState() != Absent, err
	})
}

// Mark returns a group's mark, or nil if it has none that counts.
func (r Records) Mark(ctx context.Context, group ident.Group) (*statepb.Regrouped, error) {
	found, err := record.Read[statepb.Regrouped](ctx, r.Store, markPrefix+store.Key(group))
	if err != nil {
		return nil, fmt.Errorf("read whether %s is regrouped: %w", group, err)
	}
	if counts, err := r.MarkCounts(ctx, group, found[0]); !counts {
		return nil, err
	}
	return found[0], nil
}

// MarkCounts reports whether a group's mark is in force.
func (r Records) MarkCounts(ctx context.Context, group ident.Group, mark *statepb.Regrouped) (bool, error) {
	if mark.GetRegroup() == "" || mark.GetPartner() != "" {
		return mark.GetRegroup() != "", nil
	}
	regroup, err := r.Get(ctx, ident.Group(mark.GetRegroup()))
	return Counts(regroup) && slices.Contains(regroup.GetGroups(), string(group)), err
}

// Marks returns every mark that can be read, whether or not it counts.
func (r Records) Marks(ctx context.Context) (map[ident.Group]*statepb.Regrouped, error) {
	keys, err := r.Store.Keys(ctx, markPrefix)
	if err != nil {
		return nil, fmt.Errorf("list the regrouped groups: %w", err)
	}
	found, err := record.Survey[statepb.Regrouped](ctx, r.Store, keys...)
	marks := map[ident.Group]*statepb.Regrouped{}
	for i, mark := range found {
		if mark.GetRegroup() != "" {
			marks[ident.Group(strings.TrimPrefix(string(keys[i]), string(markPrefix)))] = mark
		}
	}
	return marks, err
}

// UpdateMark lets edit change a group's mark. One that is left without a regroup is deleted. edit may run more than once.
func (r Records) UpdateMark(ctx context.Context, group ident.Group, edit func(*statepb.Regrouped) error) error {
	_, err := record.Update(ctx, r.Store, markPrefix+store.Key(group), func(mark *statepb.Regrouped) (bool, error) {
		err := edit(mark)
		mark.Version = statepb.Version
		return mark.GetRegroup() != "", err
	})
	return err
}
