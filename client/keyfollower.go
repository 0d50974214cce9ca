package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/sip/xcapdiff"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// keyMemory is how long a key is followed once the client has nothing to do with its group.
const keyMemory = time.Minute

// keyFollower keeps the keyring fresh, through an xcap-diff subscription (TS 24.481 6.3.13).
// That is not the profile's, so that no other document can hold up a key.
type keyFollower struct {
	client       *Client
	ring         *groupKeyring
	subscription xcapdiff.Subscription
	paths        []string
	due          time.Time
}

// followGroupKeys subscribes, or does so again, since the client's server may be another now. It runs on the queue.
func (c *Client) followGroupKeys() {
	if !c.takesGroupKeys() {
		return
	}
	r := &c.gmks
	r.locked(func() {
		if r.wake == nil {
			r.wake = make(chan struct{}, 1)
			f := &keyFollower{client: c, ring: r}
			f.subscription = xcapdiff.Subscription{Endpoint: c.sip, From: string(c.user), To: c.services.Participating, Notified: r.notified, Ended: r.resubscribe}
			go f.run()
		}
	})
	r.resubscribe()
}

func (r *groupKeyring) resubscribe() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, g := range r.groups { // a new subscription does not tell of a document that has gone since the last
		g.notified = false
		g.doubts++
	}
	r.renew = true
	r.rouse()
}

func (r *groupKeyring) notified(changes []xcap.Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, change := range changes {
		selector, _ := xcap.ParseSelector(change.Path) // another path names no group
		if g := r.groups[selector.Group()]; g != nil {
			g.announced, g.notified = xcap.BareTag(change.New), true
		}
	}
	r.rouse()
}

func (f *keyFollower) run() {
	defer f.subscription.End()
	for pause, backoff := time.Hour, profileRetry; ; {
		select {
		case <-f.ring.wake:
		case <-time.After(pause):
		case <-f.client.life.Done():
			return
		}
		groups, flow := f.wanted()
		behind, err := f.fetch(groups)
		if err = errors.Join(err, f.subscribe(groups, flow)); err != nil && f.client.life.Err() == nil {
			f.client.config.Log.Warn("could not follow the groups' keys", "error", err)
		}
		if err != nil || behind { // another replica than the notifier's may have served the fetch
			pause, backoff = backoff, min(2*backoff, maxBackoff)
		} else {
			pause, backoff = time.Until(f.due), profileRetry
		}
	}
}

// wanted returns the groups to follow, in order, and forgets the keys of the others.
func (f *keyFollower) wanted() (groups []*keyedGroup, flow transport.Flow) {
	c, r := f.client, f.ring
	var active []ident.Group
	c.queue.Wait(func() {
		flow, active = c.flow, slices.Clone(c.affiliations.listed)
		for call := range c.calls {
			active = append(active, call.group, call.temporary)
		}
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range slices.AppendSeq(active, maps.Values(r.preconfigured)) {
		if g := r.groups[id]; g != nil {
			g.used = time.Now()
		}
	}
	maps.DeleteFunc(r.groups, func(_ ident.Group, g *keyedGroup) bool { return time.Since(g.used) > keyMemory })
	return slices.SortedFunc(maps.Values(r.groups), func(a, b *keyedGroup) int { return cmp.Compare(a.id, b.id) }), flow
}

// fetch reports whether a NOTIFY has named a version that it did not get.
func (f *keyFollower) fetch(groups []*keyedGroup) (behind bool, err error) {
	ctx, cancel := context.WithTimeout(f.client.life, profileTime)
	defer cancel()
	for _, g := range groups {
		if failure := f.client.fetchGroupKeys(ctx, g, g.behind); failure != nil && err == nil {
			err = fmt.Errorf("%s: %w", g.id, failure)
		}
		f.ring.locked(func() { behind = behind || g.behind() })
	}
	return behind, err
}

func (f *keyFollower) subscribe(groups []*keyedGroup, flow transport.Flow) error {
	var paths []string
	for _, g := range groups[:min(len(groups), xcap.MaxSubscribed)] { // the rest are fetched on speech under an unknown key
		paths = append(paths, xcap.KeySelector(g.id).Path())
	}
	var renew bool
	f.ring.locked(func() { renew, f.ring.renew = f.ring.renew, false })
	if !renew && slices.Equal(paths, f.paths) && time.Now().Before(f.due) {
		return nil
	}
	if f.paths = paths; len(paths) == 0 {
		f.subscription.End()
		f.due = time.Now().Add(time.Hour)
		return nil
	}
	ctx, cancel := context.WithTimeout(f.client.life, profileTime)
	defer cancel()
	next, err := f.subscription.Renew(ctx, flow, f.client.config.Token, paths)
	f.due = time.Now().Add(next)
	return err
}
