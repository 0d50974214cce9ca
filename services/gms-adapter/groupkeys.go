package gmsadapter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/wire/gktp"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

const (
	// sealTime is about what one member's message costs a core.
	sealTime = 10 * time.Millisecond
	// maxBacklog bounds how long a replaced key stays in use.
	maxBacklog = time.Minute
)

// groupKeys gives the members of each protected group its GMK (TS 33.180 5.7).
type groupKeys struct {
	secret *GMKSecret
	ring   func() mikeysakke.Ring
	seals  prometheus.Counter
	// sealers keeps a large group's change of key from starving other requests.
	sealers chan struct{}

	mu    sync.Mutex
	known map[ident.Group]*groupKey
	// demand is the most members who have fetched one of a group's earlier keys here.
	demand map[ident.Group]int
	// temporaries has, for a group, the temporary groups whose key has been seen to depend on it.
	temporaries map[ident.Group]map[ident.Group]bool
}

// groupKey is the GMK for some versions of a group's and its constituents' documents.
type groupKey struct {
	group    ident.Group
	versions []*document.Version
	members  []string
	key      *keys.Key
	name     string
	// activation is when those who use the key before can all have this one, or zero if that takes no time.
	activation time.Time

	mu     sync.Mutex
	sealed map[ident.User]*sealedKey
}

// sealedKey is one member's document for one key period.
type sealedKey struct {
	tag  string
	text func() ([]byte, error)
}

func newGroupKeys(secret *GMKSecret, ring func() mikeysakke.Ring, seals prometheus.Counter) *groupKeys {
	return &groupKeys{
		secret: secret, ring: ring, seals: seals, sealers: make(chan struct{}, ops.Cores()),
		known: map[ident.Group]*groupKey{}, demand: map[ident.Group]int{}, temporaries: map[ident.Group]map[ident.Group]bool{},
	}
}

// read returns a member's key document, or nil if the group has none. Nothing is sealed until its text is asked for.
func (g *groupKeys) read(ctx context.Context, groups source, user ident.User, id ident.Group, now time.Time) (*resource, error) {
	k, err := g.current(ctx, groups, id, now)
	if k == nil {
		return nil, err
	}
	if _, member := slices.BinarySearch(k.members, string(user)); !member {
		return nil, fmt.Errorf("%w: a group's key is only for its members", errForbidden)
	}
	own := g.ring().Current(now)
	if own == nil {
		return nil, errors.New("the KMS has given no keys to sign with in this key period")
	}
	// Each sealing gives other bytes, so the ETag is weak. It is the same on all replicas.
	tag := fmt.Sprintf("%s-%x", k.name, own.UID[:6])
	return &resource{tag: tag, weak: true, text: func() ([]byte, error) { return g.sealed(k, user, tag, own, now) }}, nil
}

func (g *groupKeys) current(ctx context.Context, groups source, id ident.Group, now time.Time) (*groupKey, error) {
	version, _, err := groups.Get(ctx, xcap.GroupSelector(id))
	if version == nil || !version.Group(id).GetProtectMedia() {
		return nil, err
	}
	ids, versions := []ident.Group{id}, []*document.Version{version}
	for _, name := range version.Group(id).GetConstituentGroupIds() {
		constituent := ident.Group(name)
		g.depend(id, constituent) // before reading it, so that no change is missed
		if version, _, err := groups.Get(ctx, xcap.GroupSelector(constituent)); err != nil {
			return nil, err
		} else if version != nil {
			ids, versions = append(ids, constituent), append(versions, version)
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if k := g.known[id]; k != nil && slices.EqualFunc(k.versions, versions, (*document.Version).Same) {
		return k, nil
	}
	k := &groupKey{group: id, versions: versions, members: membersOf(ids, versions), sealed: map[ident.User]*sealedKey{}}
	k.key, k.name = g.secret.derive(id, k.members)
	g.forget(id)
	if backlog := time.Duration(g.demand[id]/cap(g.sealers)) * sealTime; backlog >= time.Second {
		k.activation = now.Add(min(backlog, maxBacklog))
	}
	g.known[id] = k
	return k, nil
}

// forget runs under the lock.
func (g *groupKeys) forget(id ident.Group) {
	if k := g.known[id]; k != nil {
		k.mu.Lock()
		defer k.mu.Unlock()
		g.demand[id] = max(g.demand[id], len(k.sealed))
		delete(g.known, id)
	}
}

func membersOf(ids []ident.Group, versions []*document.Version) (members []string) {
	for i, id := range ids {
		for _, member := range versions[i].Group(id).GetMembers() {
			members = append(members, member.GetUserId())
		}
	}
	slices.Sort(members)
	return slices.Compact(members)
}

func (g *groupKeys) depend(temporary, constituent ident.Group) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.temporaries[constituent] == nil {
		g.temporaries[constituent] = map[ident.Group]bool{}
	}
	g.temporaries[constituent][temporary] = true
}

// changed forgets the keys of changed groups, and names the temporary groups' keys that may have changed with them.
func (g *groupKeys) changed(selectors []xcap.Selector) (also []xcap.Selector) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, s := range selectors {
		g.forget(s.Group())
		for temporary := range g.temporaries[s.Group()] {
			also = append(also, xcap.KeySelector(temporary))
		}
	}
	return also
}

// sealed seals once for all who ask.
func (g *groupKeys) sealed(k *groupKey, user ident.User, tag string, own *mikeysakke.KeySet, now time.Time) ([]byte, error) {
	k.mu.Lock()
	s := k.sealed[user]
	if s == nil || s.tag != tag {
		s = &sealedKey{tag, sync.OnceValues(func() ([]byte, error) { return g.seal(k, user, own, now) })}
		k.sealed[user] = s
	}
	k.mu.Unlock()
	return s.text()
}

func (g *groupKeys) seal(k *groupKey, user ident.User, own *mikeysakke.KeySet, now time.Time) ([]byte, error) {
	g.sealers <- struct{}{}
	defer func() { <-g.sealers }()
	options := mikeysakke.Options{Groups: []string{string(k.group)}, Activation: k.activation}
	message, err := mikeysakke.Seal(k.key, own, string(user), own.Issuer, now, options)
	if err != nil {
		return nil, fmt.Errorf("sealing the key of %s: %w", k.group, err)
	}
	g.seals.Inc()
	return gktp.Document{Group: k.group, GMKs: []gktp.Payload{{ID: k.name, Message: message}}}.Marshal(), nil
}
