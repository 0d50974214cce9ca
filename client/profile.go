package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/sip/xcapdiff"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	maxDocument  = 8 << 20
	profileTime  = 10 * time.Second
	profileRetry = 250 * time.Millisecond
)

// Profile is what the operator has configured for the user.
type Profile struct {
	DisplayName string
	// Groups are those that the profile lists and that have the user as a member, in the profile's order.
	Groups []Talkgroup
}

// Talkgroup is what a group's document says.
type Talkgroup struct {
	ID, DisplayName string
	Chat, Disabled  bool
	Members         []string
}

// ProfileChanged reports the user's profile and groups after signing on, and whenever they change. It needs Config.XCAPRoot.
type ProfileChanged struct{ Profile Profile }

func (ProfileChanged) event() {}

// Profile fetches the user's profile and groups from Config.XCAPRoot.
func (c *Client) Profile(ctx context.Context) (Profile, error) {
	profile, _, err := c.fetchProfile(ctx)
	return profile, err
}

// fetchProfile also returns the ETag at each path, which is empty for a group that the user cannot read.
func (c *Client) fetchProfile(ctx context.Context) (profile Profile, tags map[string]string, err error) {
	if c.config.XCAPRoot == "" {
		return profile, nil, errors.New("no XCAP root is given")
	}
	tags = map[string]string{}
	root, err := c.fetchDocument(ctx, xcap.ProfileSelector(c.user), tags)
	if err != nil {
		return profile, nil, err
	}
	profile.DisplayName = root.Child("Common", "MCPTTUserID", "display-name").Value()
	for _, list := range root.Child("OnNetwork").All("MCPTTGroupInfo") {
		for _, entry := range list.All("entry") {
			id, err := ident.ParseGroup(entry.Child("uri-entry").Value())
			if _, repeated := tags[xcap.GroupSelector(id).Path()]; err != nil || repeated {
				continue
			}
			document, err := c.fetchDocument(ctx, xcap.GroupSelector(id), tags)
			if err != nil {
				return profile, nil, err
			} else if group := document.Child("list-service"); group != nil {
				profile.Groups = append(profile.Groups, talkgroup(id, group))
			}
		}
	}
	return profile, tags, nil
}

func talkgroup(id ident.Group, e *xmltree.Element) Talkgroup {
	// The server has checked the values. An empty marker is true by being present.
	invites, _ := cmp.Or(e.Child("on-network-invite-members"), e.Child("invite-members")).Bool()
	disabled, empty := e.Child("on-network-disabled").Bool()
	group := Talkgroup{ID: string(id), DisplayName: e.Child("display-name").Value(), Chat: !invites, Disabled: disabled || empty != nil}
	for _, entry := range e.Child("list").All("entry") {
		if user, err := ident.ParseUser(entry.Attr("uri")); err == nil {
			group.Members = append(group.Members, string(user))
		}
	}
	return group
}

// fetchDocument returns nil for a group that is gone, or is not the user's.
func (c *Client) fetchDocument(ctx context.Context, s xcap.Selector, tags map[string]string) (*xmltree.Element, error) {
	got, err := c.getDocument(ctx, s)
	if err != nil {
		return nil, err
	}
	if tags[s.Path()] = got.tag; got.status != http.StatusOK {
		return nil, nil
	}
	return xmltree.Parse(got.data)
}

// served is a 200, or for a group's documents also a 403 or 404, which has no ETag.
type served struct {
	status int
	tag    string
	data   []byte
}

func (c *Client) getDocument(ctx context.Context, s xcap.Selector) (served, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(c.config.XCAPRoot, "/")+"/"+s.Path(), nil)
	if err != nil {
		return served{}, err
	}
	req.Header.Set("Authorization", "Bearer "+c.config.Token)
	res, err := cmp.Or(c.config.HTTPClient, http.DefaultClient).Do(req)
	if err != nil {
		return served{}, err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(io.LimitReader(res.Body, maxDocument))
	switch {
	case s.Group() != "" && (res.StatusCode == http.StatusForbidden || res.StatusCode == http.StatusNotFound):
		return served{status: res.StatusCode}, nil
	case res.StatusCode != http.StatusOK:
		return served{}, fmt.Errorf("fetching %s: %s", s.Path(), res.Status)
	case err != nil:
		return served{}, fmt.Errorf("fetching %s: %w", s.Path(), err)
	}
	return served{res.StatusCode, xcap.BareTag(res.Header.Get("ETag")), data}, nil
}

// profileFollower keeps the user's documents known, through an xcap-diff subscription.
type profileFollower struct {
	client       *Client
	subscription xcapdiff.Subscription
	wake         chan struct{}

	// These belong to run.
	profile *Profile
	tags    map[string]string
	paths   []string
	due     time.Time

	mu sync.Mutex
	// announced is the ETags from NOTIFYs that no fetch has brought yet.
	announced map[string]string
	renew     bool
}

// followProfile subscribes, or does so again, since the client's server may be another now. It runs on the queue.
func (c *Client) followProfile() {
	if c.config.XCAPRoot == "" {
		return
	}
	c.followGroupKeys()
	if c.follower == nil {
		f := &profileFollower{client: c, wake: make(chan struct{}, 1), announced: map[string]string{}}
		f.subscription = xcapdiff.Subscription{Endpoint: c.sip, From: string(c.user), To: c.services.Participating, Notified: f.notified, Ended: f.resubscribe}
		c.follower = f
		go f.run()
	}
	c.follower.resubscribe()
}

func (f *profileFollower) note(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *profileFollower) resubscribe() { f.note(func() { f.renew = true }) }

func (f *profileFollower) notified(changes []xcap.Change) {
	f.note(func() {
		for _, change := range changes {
			f.announced[change.Path] = xcap.BareTag(change.New)
		}
	})
}

// behind reports whether a NOTIFY has named a version that has not been fetched.
func (f *profileFollower) behind() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for path, tag := range f.announced {
		if have, listed := f.tags[path]; !listed || have == tag {
			delete(f.announced, path)
		}
	}
	return len(f.announced) > 0
}

func (f *profileFollower) run() {
	defer f.subscription.End()
	for pause, backoff := time.Hour, profileRetry; ; {
		select {
		case <-f.wake:
		case <-time.After(pause):
		case <-f.client.life.Done():
			return
		}
		err := f.update()
		if err != nil {
			f.client.config.Log.Warn("could not follow the user's documents", "error", err)
		}
		if err != nil || f.behind() { // another replica than the notifier's may have served the fetch
			pause, backoff = backoff, min(2*backoff, maxBackoff)
		} else {
			pause, backoff = time.Until(f.due), profileRetry
		}
	}
}

func (f *profileFollower) update() error {
	c := f.client
	ctx, cancel := context.WithTimeout(c.life, profileTime)
	defer cancel()
	f.mu.Lock()
	if f.renew { // a new subscription does not tell of a document that has gone since the last
		f.renew, f.due, f.tags = false, time.Time{}, nil
	}
	f.mu.Unlock()
	if f.tags == nil || f.behind() {
		profile, tags, err := c.fetchProfile(ctx)
		if err != nil {
			return err
		}
		if f.tags = tags; f.profile == nil || !reflect.DeepEqual(profile, *f.profile) {
			f.profile = &profile
			c.events.put(ProfileChanged{profile})
		}
	}
	paths := slices.Sorted(maps.Keys(f.tags))
	if slices.Equal(paths, f.paths) && time.Now().Before(f.due) {
		return nil
	}
	var flow transport.Flow
	c.queue.Wait(func() { flow = c.flow })
	next, err := f.subscription.Renew(ctx, flow, c.config.Token, paths)
	f.paths, f.due = paths, time.Now().Add(next)
	return err
}
