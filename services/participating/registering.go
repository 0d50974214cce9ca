package participating

import (
	"cmp"
	"sync"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// registering has the third-party REGISTER requests that are being served. A core answers
// its client without waiting for them, so the client's next request is close behind.
type registering struct {
	mu sync.Mutex
	// latest is closed, for each public user identity, when its last REGISTER has been served.
	latest map[string]chan struct{}
}

// join is called in wire order. It returns the REGISTER that a request has to follow, or nil, and what to call when it is served.
func (g *registering) join(r *request) (earlier <-chan struct{}, done func()) {
	if !r.throughCore() {
		return nil, func() {}
	}
	identity := cmp.Or(assertedIdentities(r.tx.Request)...)
	g.mu.Lock()
	defer g.mu.Unlock()
	if earlier = g.latest[identity]; r.tx.Request.Method != sipmsg.REGISTER {
		return earlier, func() {}
	}
	if g.latest == nil {
		g.latest = map[string]chan struct{}{}
	}
	served := make(chan struct{})
	g.latest[identity] = served
	return earlier, sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if close(served); g.latest[identity] == served {
			delete(g.latest, identity)
		}
	})
}
