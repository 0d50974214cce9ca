package client

import (
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
)

// affiliations is what the client knows of its own.
type affiliations struct {
	subscription
	groups []string
	known  bool
	// listed adds to groups those that are being affiliated. had is what was listed before the server was lost.
	listed, had []ident.Group
	// chosen is set by Affiliate, after which the groups of the user's profile no longer count.
	chosen bool
	// decided is closed once no group is being affiliated.
	decided chan struct{}
}

// Affiliations returns the groups to which the client is affiliated, in order.
func (c *Client) Affiliations() (groups []string) {
	c.queue.Wait(func() { groups = slices.Clone(c.affiliations.groups) })
	return groups
}

// Affiliate makes these the groups whose calls the client gets; it leaves all
// others. If the server leaves some out, the error is a *NotAffiliatedError.
// It names a partner system's group too if that has not answered within five seconds.
func (c *Client) Affiliate(ctx context.Context, groups ...string) (err error) {
	wanted := make([]ident.Group, len(groups))
	for i, group := range groups {
		if wanted[i], err = ident.ParseGroup(group); err != nil {
			return err
		}
	}
	unlock, err := c.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.publishAffiliations(ctx, wanted); err != nil {
		return err
	}
	c.queue.Do(func() { c.affiliations.chosen = true })
	c.awaitOwners(ctx)
	var missing []string
	got := c.Affiliations()
	for _, group := range wanted {
		if !slices.Contains(got, string(group)) {
			missing = append(missing, string(group))
		}
	}
	if len(missing) > 0 {
		return &NotAffiliatedError{missing}
	}
	return nil
}

// ownerTime is how long a group's owner in another system has to decide. An affiliation may still follow.
const ownerTime = 5 * time.Second

// awaitOwners waits while any group has the status affiliating (9.2.2.2.6).
func (c *Client) awaitOwners(ctx context.Context) {
	decided := make(chan struct{})
	c.queue.Do(func() {
		c.affiliations.decided = decided
		c.affiliations.settle()
	})
	select {
	case <-decided:
	case <-c.closed:
	case <-ctx.Done():
	case <-time.After(ownerTime):
	}
}

func (a *affiliations) settle() {
	if a.decided != nil && len(a.listed) == len(a.groups) {
		close(a.decided)
		a.decided = nil
	}
}

func (c *Client) subscribeToAffiliations(ctx context.Context) error {
	return c.subscribe(ctx, &c.affiliations.subscription)
}

// restoreAffiliations brings back what the client last had, which includes what the server had added by itself.
func (c *Client) restoreAffiliations(ctx context.Context) error {
	var wanted, listed []ident.Group
	c.queue.Wait(func() {
		a := &c.affiliations
		wanted, listed = slices.Clone(a.had), a.listed
		for _, group := range listed {
			if call := c.callTo(group); !a.chosen || call != nil && call.placed {
				wanted = append(wanted, group)
			}
		}
	})
	slices.Sort(wanted)
	if wanted = slices.Compact(wanted); slices.Equal(wanted, listed) {
		return nil
	}
	return c.publishAffiliations(ctx, wanted)
}

// publishAffiliations is 9.2.1.2.
func (c *Client) publishAffiliations(ctx context.Context, groups []ident.Group) error {
	tuple := presence.Tuple{ID: c.id}
	for _, group := range groups {
		tuple.Affiliations = append(tuple.Affiliations, presence.Affiliation{Group: group})
	}
	document := presence.Document{Entity: string(c.user), Tuples: []presence.Tuple{tuple}, PID: stack.NewToken()}
	return c.publish(ctx, &c.affiliations.subscription, document.PID, document.Marshal())
}

func (c *Client) readAffiliations(data []byte) (pid string, apply func(), err error) {
	document, err := presence.Parse(data)
	return document.PID, func() { c.affiliatedTo(document) }, err
}

func (c *Client) affiliatedTo(document presence.Document) {
	var groups []string
	var listed []ident.Group
	for _, tuple := range document.Tuples {
		for _, a := range tuple.Affiliations {
			if tuple.ID == c.id && a.Status == presence.Affiliated {
				groups = append(groups, string(a.Group))
			}
			if tuple.ID == c.id && (a.Status == presence.Affiliated || a.Status == presence.Affiliating) {
				listed = append(listed, a.Group)
			}
		}
	}
	slices.Sort(groups)
	slices.Sort(listed)
	a := &c.affiliations
	if a.known && !slices.Equal(groups, a.groups) {
		c.events.put(Affiliated{slices.Clone(groups)})
	}
	a.groups, a.listed, a.known = groups, listed, true
	a.settle()
	c.prefetchGroupKeys(listed...)
	c.remember()
}

// remember notes what to restore after signing on again, and reports a change of aliases.
// What a server says during the signing on is not yet the whole.
func (c *Client) remember() {
	if c.signingOn {
		return
	}
	a := &c.affiliations
	for _, group := range a.had {
		if !slices.Contains(a.listed, group) && c.callTo(group) == nil { // no more news of it will come
			delete(c.standings, group)
		}
	}
	if !slices.Equal(c.aliases.had, c.aliases.active) {
		c.events.put(AliasesChanged{slices.Clone(c.aliases.active)})
	}
	a.had, c.aliases.had = a.listed, c.aliases.active
}
