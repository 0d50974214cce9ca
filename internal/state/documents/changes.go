package documents

import (
	"context"
	"maps"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// pollInterval bounds the harm of a lost DocumentsChanged message.
const pollInterval = 400 * time.Millisecond

// Changes is which documents have changed.
type Changes struct {
	everything bool
	groups     map[ident.Group]bool
	users      map[ident.User]bool
	arrived    map[ident.User]bool
}

// Group reports whether a group's document may have changed.
func (c Changes) Group(id ident.Group) bool { return c.everything || c.groups[id] }

// User reports whether a user's profile may have changed.
func (c Changes) User(id ident.User) bool { return c.everything || c.users[id] }

// Arrived reports whether RecheckUser has named a user, whose profile and groups may have changed unseen.
func (c Changes) Arrived(id ident.User) bool { return c.arrived[id] }

// Document reports whether the document at an XCAP path may have changed.
func (c Changes) Document(s xcap.Selector) bool {
	return c.Group(s.Group()) || c.User(s.User())
}

// AnyGroup reports whether some group's document may have changed.
func (c Changes) AnyGroup() bool { return c.everything || len(c.groups) > 0 }

func (c *Changes) add(more Changes) {
	if c.groups == nil {
		c.groups, c.users, c.arrived = map[ident.Group]bool{}, map[ident.User]bool{}, map[ident.User]bool{}
	}
	c.everything = c.everything || more.everything
	maps.Copy(c.groups, more.groups)
	maps.Copy(c.users, more.users)
	maps.Copy(c.arrived, more.arrived)
}

// follower is a service that acts on changes. Its pending ones are guarded by the source's lock.
type follower struct {
	loop    *work.Loop
	pending Changes
	// recheck says that the next poll is to wake it.
	recheck bool
}

// Follow calls conform after documents have changed, once at the start, and again after its error.
func (c *Cache) Follow(conform func(context.Context, Changes) error) (stop func()) {
	f := &follower{pending: Changes{everything: true}}
	f.loop = work.NewLoop(time.Hour, func(ctx context.Context) (again bool) {
		c.source.mu.Lock()
		changes := f.pending
		f.pending = Changes{}
		c.source.mu.Unlock()
		// A slow or absent adapter makes lookups return old copies, which would hide the change for good.
		stale := c.source.staleServed.Load()
		if conform(ctx, changes) == nil && c.source.staleServed.Load() == stale {
			return false
		}
		c.source.mu.Lock()
		defer c.source.mu.Unlock()
		f.pending.add(changes)
		return true
	})
	c.source.mu.Lock()
	defer c.source.mu.Unlock()
	c.followers = append(c.followers, f)
	f.loop.Wake()
	return f.loop.Stop
}

// RecheckUser has the followers look at a user who has come to this replica, and so may have missed a change.
func (c *Cache) RecheckUser(id ident.User) {
	c.recheck(Changes{arrived: map[ident.User]bool{id: true}})
}

// RecheckGroup tells the followers that a group's document may have changed while its call had no owner.
func (c *Cache) RecheckGroup(id ident.Group) {
	c.recheck(Changes{groups: map[ident.Group]bool{id: true}})
}

// recheck leaves the waking to the next poll that is answered, so that thousands share one pass and none runs in an outage.
func (c *Cache) recheck(changes Changes) {
	c.source.mu.Lock()
	defer c.source.mu.Unlock()
	for _, f := range c.followers {
		f.pending.add(changes)
		f.recheck = true
	}
}

// poll asks the adapter what has changed. The bus only makes that happen sooner.
func (c *Cache) poll(ctx context.Context) (again bool) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	listed, err := c.client.ListChanges(ctx, &mcpttv1.ListChangesRequest{Revision: c.revision})
	if err != nil {
		return false
	}
	changed := listed.GetRevision() != c.revision
	c.revision = listed.GetRevision()
	changes := Changes{everything: listed.GetEverything(), groups: map[ident.Group]bool{}, users: map[ident.User]bool{}}
	for _, id := range listed.GetGroupIds() {
		changes.groups[ident.Group(id)] = true
	}
	for _, id := range listed.GetUserIds() {
		changes.users[ident.User(id)] = true
	}
	if changed {
		c.source.changed()
	}
	c.source.mu.Lock()
	defer c.source.mu.Unlock()
	for _, f := range c.followers {
		if changed {
			f.pending.add(changes)
		}
		if changed || f.recheck {
			f.recheck = false
			f.loop.Wake()
		}
	}
	return false
}
