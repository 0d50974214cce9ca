package serial

import (
	"sync"
	"time"
)

// patience is how long a crew's goroutines may all be held up before it takes on more.
const patience = 10 * time.Millisecond

// Crew starts functions in the order that they were posted, on few goroutines.
//
// Go's scheduler looks at the network only when it has nothing else to run, or every 10 ms,
// and what it finds then waits behind everything that is runnable. With a goroutine for each
// of thousands of requests, speech and floor control would wait for seconds.
type Crew struct {
	// Size is how many functions run at once. At least as many start in every 10 ms, so those that block hold nobody up for long.
	Size int

	mu       sync.Mutex
	waiting  []func()
	running  int
	started  int // since the last look
	watching bool
}

// Go posts f. It never blocks. A nil Crew gives f a goroutine of its own.
func (c *Crew) Go(f func()) {
	if c == nil {
		go f()
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting = append(c.waiting, f); c.running < c.Size {
		c.hire()
	} else if !c.watching {
		c.watch()
	}
}

func (c *Crew) take() func() {
	f := c.waiting[0]
	c.waiting[0], c.waiting = nil, c.waiting[1:]
	c.started++
	return f
}

func (c *Crew) hire() {
	c.running++
	go func(f func()) {
		for ; f != nil; f = c.next() {
			f()
		}
	}(c.take())
}

func (c *Crew) next() func() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) == 0 || c.running > c.Size {
		c.running--
		return nil
	}
	return c.take()
}

func (c *Crew) watch() {
	c.watching, c.started = true, 0
	time.AfterFunc(patience, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		for c.started < c.Size && len(c.waiting) > 0 {
			c.hire()
		}
		if c.watching = false; len(c.waiting) > 0 {
			c.watch()
		}
	})
}
