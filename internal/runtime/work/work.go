// Package work runs requests that may wait for a store or another service, and bounds how many do.
package work

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/refusal"
)

// Timeout is how long a request may wait for everything that it needs.
const Timeout = 5 * time.Second

// Group is a bounded set of goroutines.
type Group struct {
	// Crew, if set, lends the goroutines. Work that waits for one counts towards the limit, but not towards its Timeout.
	Crew *serial.Crew

	limit   int
	what    string
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	count     int
	finishing bool
}

// NewGroup returns a group of at most limit goroutines. what names them in a refusal.
func NewGroup(limit int, what string) *Group {
	g := &Group{limit: limit, what: what}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	return g
}

// Go runs f and never blocks. failed gets f's error or panic, or the refusal if f cannot run.
func (g *Group) Go(f func(context.Context) error, failed func(error)) {
	if err := g.enter(); err != nil {
		failed(err)
		return
	}
	g.Crew.Go(func() {
		defer g.leave()
		ctx, cancel := context.WithTimeout(g.ctx, Timeout)
		defer cancel()
		var err error
		if panicked := serial.Catch(func() { err = f(ctx) }); panicked != nil {
			err = panicked
		}
		if err != nil {
			failed(err)
		}
	})
}

func (g *Group) enter() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.finishing:
		return refusal.Later("RFC 3261 21.5.1", "the server is stopping", nil)
	case g.count >= g.limit:
		return refusal.Later("RFC 3261 21.5.1", fmt.Sprintf("the limit of %d %s is reached", g.limit, g.what), nil)
	}
	g.count++
	g.running.Add(1)
	return nil
}

func (g *Group) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.count--
	g.running.Done()
}

// Finish refuses further work, and waits for what is running. That is cancelled when ctx ends.
func (g *Group) Finish(ctx context.Context) {
	g.mu.Lock()
	g.finishing = true
	g.mu.Unlock()
	Wait(ctx, &g.running)
	g.cancel()
	g.running.Wait()
}

// Wait waits for wg, or until ctx ends.
func Wait(ctx context.Context, wg *sync.WaitGroup) {
	done := make(chan struct{})
	go func() {
		wg.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}
