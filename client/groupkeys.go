package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/gktp"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// refetchPause is the least time between two fetches for speech under an unknown key.
const refetchPause = 500 * time.Millisecond

// groupKeyring is the GMKs that the client holds. Its zero value is ready.
type groupKeyring struct {
	mu     sync.Mutex
	groups map[ident.Group]*keyedGroup
	// preconfigured names the group whose key each regroup uses.
	preconfigured map[ident.Group]ident.Group
	// wake is nil until the client has signed on.
	wake  chan struct{}
	renew bool
}

// keyedGroup is what is known of a group's key document. The keyring's lock guards it.
type keyedGroup struct {
	id ident.Group
	// fetching is held during a fetch.
	fetching chan struct{}
	// status is that of the last answer, or 0 before the first.
	status   int
	tag      string
	schedule keySchedule
	// announced is the ETag in the last NOTIFY, if notified is set.
	announced string
	notified  bool
	// doubts counts the reasons to fetch again, and settled those that a fetch has answered.
	doubts, settled int
	used, missed    time.Time
}

func (g *keyedGroup) behind() bool {
	return g.status == 0 || g.doubts != g.settled || g.notified && g.announced != g.tag
}

// use returns the group whose keys serve a group or regroup, and begins to follow it. The lock is held.
func (r *groupKeyring) use(id ident.Group) *keyedGroup {
	id = cmp.Or(r.preconfigured[id], id)
	g := r.groups[id]
	if g == nil {
		if r.groups == nil {
			r.groups = map[ident.Group]*keyedGroup{}
		}
		g = &keyedGroup{id: id, fetching: make(chan struct{}, 1)}
		r.groups[id] = g
		r.rouse()
	}
	g.used = time.Now()
	return g
}

func (r *groupKeyring) rouse() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *groupKeyring) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (c *Client) takesGroupKeys() bool { return c.config.XCAPRoot != "" && c.config.KMS != "" }

// groupKeys returns the GMKs of a group, temporary group or regroup, beginning with the one to send under.
// There are none if the group asks for no protection of media. It may fetch, so it does not run on the queue.
func (c *Client) groupKeys(ctx context.Context, group ident.Group) (held []*keys.Key, err error) {
	if !c.takesGroupKeys() {
		return nil, nil
	}
	var g *keyedGroup
	c.gmks.locked(func() { g = c.gmks.use(group) })
	// A refusal is not kept, since the user may have been made a member a moment ago.
	if err := c.fetchGroupKeys(ctx, g, func() bool { return g.status == 0 || g.status == http.StatusForbidden }); err != nil {
		return nil, fmt.Errorf("the key of %s: %w", g.id, err)
	}
	c.gmks.locked(func() {
		if held = g.schedule.at(time.Now()); g.status == http.StatusForbidden {
			err = fmt.Errorf("the key of %s is only for its members", g.id)
		}
	})
	return held, err
}

// refetchGroupKeys is for speech under an unknown key. It does not block, and may be called for each packet.
func (c *Client) refetchGroupKeys(group ident.Group) {
	if !c.takesGroupKeys() {
		return
	}
	c.gmks.locked(func() {
		if g := c.gmks.use(group); time.Since(g.missed) >= refetchPause {
			g.missed = time.Now()
			g.doubts++
			c.gmks.rouse()
		}
	})
}

// prefetchGroupKeys has groups' keys at hand before their first call.
func (c *Client) prefetchGroupKeys(groups ...ident.Group) {
	if !c.takesGroupKeys() {
		return
	}
	c.gmks.locked(func() {
		for _, group := range groups {
			c.gmks.use(group)
		}
	})
}

// keyRegroup notes that a regroup uses a preconfigured group's key (TS 23.280 10.15), or with "" that it has ended.
func (c *Client) keyRegroup(regroup, preconfigured ident.Group) {
	if !c.takesGroupKeys() {
		return
	}
	r := &c.gmks
	r.mu.Lock()
	defer r.mu.Unlock()
	if delete(r.preconfigured, regroup); preconfigured == "" {
		return
	} else if r.preconfigured == nil {
		r.preconfigured = map[ident.Group]ident.Group{}
	}
	r.preconfigured[regroup] = preconfigured
	if g := r.use(regroup); len(g.schedule) > 0 { // the regroup's call may have overtaken its notice
		c.announceGroupKeys(g)
	}
}

// fetchGroupKeys fetches if that is needed, and still is once its turn has come. needed runs under the lock.
func (c *Client) fetchGroupKeys(ctx context.Context, g *keyedGroup, needed func() bool) error {
	var due bool
	if c.gmks.locked(func() { due = needed() }); !due {
		return nil
	}
	select {
	case g.fetching <- struct{}{}:
		defer func() { <-g.fetching }()
	case <-ctx.Done():
		return ctx.Err()
	}
	var doubts int
	var tag string
	if c.gmks.locked(func() { due, doubts, tag = needed(), g.doubts, g.tag }); !due {
		return nil
	}
	got, err := c.getDocument(ctx, xcap.KeySelector(g.id))
	var key *mikeysakke.Received
	if err == nil && got.status == http.StatusOK && (got.tag != tag || tag == "") {
		key, err = openGroupKey(c.keeper.Ring(), got.data, g.id, c.services.GMS, time.Now())
	}
	if err != nil {
		return err
	}
	c.gmks.locked(func() {
		g.settled = doubts
		c.takeGroupKey(g, got, key)
	})
	return nil
}

// takeGroupKey runs under the lock. received is nil if the document is not new.
func (c *Client) takeGroupKey(g *keyedGroup, got served, received *mikeysakke.Received) {
	var news bool
	switch g.status, g.tag = got.status, got.tag; {
	case got.status != http.StatusOK:
		// A running call keeps its key if its group only ceases to ask for protection.
		g.schedule, news = nil, len(g.schedule) > 0 && got.status == http.StatusForbidden
	case received != nil:
		g.schedule, news = g.schedule.with(received.Key, untilActive(received), time.Now())
	}
	if !news {
		return
	}
	c.announceGroupKeys(g)
	if len(g.schedule) > 1 {
		lead := time.Until(g.schedule[len(g.schedule)-1].from)
		time.AfterFunc(lead, func() { c.announceGroupKeys(g) })
		time.AfterFunc(lead+keyGrace, func() { c.announceGroupKeys(g) })
	}
}

// untilActive goes by the GMS's clock alone.
func untilActive(r *mikeysakke.Received) time.Duration {
	return min(max(0, r.Parameters.Activation.Sub(r.Sent)), maxKeyWait)
}

// announceGroupKeys reads the keys on the queue, so that the calls never get older ones after newer.
func (c *Client) announceGroupKeys(g *keyedGroup) {
	c.queue.Do(func() {
		var held []*keys.Key
		var groups []ident.Group
		c.gmks.locked(func() {
			if c.gmks.groups[g.id] != g || g.status == http.StatusNotFound {
				return
			}
			held, groups = g.schedule.at(time.Now()), []ident.Group{g.id}
			for regroup, preconfigured := range c.gmks.preconfigured {
				if preconfigured == g.id {
					groups = append(groups, regroup)
				}
			}
		})
		for _, group := range groups {
			c.groupKeysChanged(group, held)
		}
	})
}

// openGroupKey returns the last GMK in a document that the GMS has signed for this user and group, and that is in force or soon will be (TS 33.180 5.7).
func openGroupKey(ring mikeysakke.Ring, data []byte, group ident.Group, gms string, now time.Time) (*mikeysakke.Received, error) {
	document, err := gktp.Parse(data)
	if err != nil {
		return nil, err
	}
	err = errors.New("the group key document has no GMK")
	for _, payload := range slices.Backward(document.GMKs) {
		var received *mikeysakke.Received
		// The GMS serves one message many times, so there is no replay window.
		if received, err = ring.Open(payload.Message, keys.GMK, gms, nil, now); err != nil {
			continue
		}
		switch p := received.Parameters; {
		case received.SenderKMS != ring.Current(received.Sent).KMS:
			err = errors.New("the GMK is signed under another KMS than the user's")
		case !slices.ContainsFunc(p.Groups, func(uri string) bool { id, _ := ident.ParseGroup(uri); return id == group }):
			err = errors.New("the GMK is for another group")
		case p.Activation.Sub(now) > maxKeyWait || !p.Expiry.IsZero() && !now.Before(p.Expiry):
			err = errors.New("the GMK is not in force")
		default:
			return received, nil
		}
	}
	return nil, err
}
