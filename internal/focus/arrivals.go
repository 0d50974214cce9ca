package focus

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Arrivals gathers the users whose records have changed, so that a service can invite them to running calls and tell them what stands.
type Arrivals struct {
	loop *work.Loop

	mu      sync.Mutex
	changed map[ident.User]struct{}
	anybody bool
}

// Changes is what has been gathered.
type Changes struct {
	Users []ident.User
	// Anybody is set if others may have changed too.
	Anybody bool
	// ByGroup has those users' affiliated clients, or with Anybody all those of the watched groups.
	ByGroup map[ident.Group][]users.Affiliate
}

// NewArrivals calls attend for each batch, and after its error again for anybody. watched returns the groups that matter then.
func NewArrivals(records users.Records, watched func() []ident.Group, attend func(context.Context, Changes) error) *Arrivals {
	a := &Arrivals{changed: map[ident.User]struct{}{}}
	a.loop = work.NewLoop(time.Hour, func(ctx context.Context) (again bool) {
		changes := a.take()
		err := changes.read(ctx, records, watched)
		if err == nil {
			err = attend(ctx, changes)
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		a.anybody = a.anybody || err != nil
		return err != nil
	})
	return a
}

// Stop waits for the batch in hand.
func (a *Arrivals) Stop() { a.loop.Stop() }

// Notice takes a key of bus.UserChanged.
func (a *Arrivals) Notice(key string) {
	_, user, _ := strings.Cut(key, " ")
	a.Note(ident.User(user))
}

// Note takes a user, or "" if any may have changed.
func (a *Arrivals) Note(user ident.User) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.changed[user], a.anybody = struct{}{}, a.anybody || user == ""
	a.loop.Wake()
}

func (a *Arrivals) take() Changes {
	a.mu.Lock()
	defer a.mu.Unlock()
	changes := Changes{slices.Collect(maps.Keys(a.changed)), a.anybody, map[ident.Group][]users.Affiliate{}}
	a.changed, a.anybody = map[ident.User]struct{}{}, false
	return changes
}

func (c Changes) read(ctx context.Context, records users.Records, watched func() []ident.Group) (err error) {
	now := time.Now()
	if c.Anybody {
		for _, group := range watched() {
			if c.ByGroup[group], err = records.Affiliates(ctx, group, now); err != nil {
				return err
			}
		}
		return nil
	}
	return records.Each(ctx, c.Users, func(record *statepb.User) {
		for _, client := range record.GetClients() {
			for _, id := range users.GroupsOf(client) {
				if users.Affiliated(client, id, now) {
					c.ByGroup[id] = append(c.ByGroup[id], users.Affiliate{User: ident.User(record.GetId()), Client: client})
				}
			}
		}
	})
}
