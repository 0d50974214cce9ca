package serial

import (
	"sync"
	"time"
)

// patience is the longest that a function keeps others waiting.
const patience = 10 * time.Millisecond

// Crew starts functions in the order that they were posted, on few goroutines.
//
// Go's scheduler looks at the network only when it has nothing else to run, or every 10 ms,
// and what it finds then waits behind everything that is runnable. With a goroutine for each
// of thousands of requests, speech and floor control would wait for seconds.
type Crew struct {
	// Size is how many functions run at once. One that blocks stops counting within 10 ms, and so holds nobody up for long.
	Size int

	mu      sync.Mutex
	waiting []func()
	// running counts the functions that have started in this round.
	running, round int
	watching       bool
}

// Go posts f. It never blocks. A nil Crew gives f a goroutine of its own.
func (c *Crew) Go(f func()) {
	if c == nil {
		go f()
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = append(c.waiting, f)
	c.hire()
}

func (c *Crew) hire() {
	for f := c.take(); f != nil; f = c.take() {
		go c.work(f, c.round)
	}
	if len(c.waiting) > 0 && !c.watching {
		c.watching = true
		time.AfterFunc(patience, c.nextRound)
	}
}

func (c *Crew) take() (f func()) {
	if len(c.waiting) > 0 && c.running < c.Size {
		f, c.waiting[0] = c.waiting[0], nil
		c.waiting = c.waiting[1:]
		c.running++
	}
	return f
}

func (c *Crew) work(f func(), round int) {
	for f != nil {
		f()
		c.mu.Lock()
		if round == c.round {
			c.running--
		}
		f, round = c.take(), c.round
		c.mu.Unlock()
	}
}

func (c *Crew) nextRound() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.round, c.running, c.watching = c.round+1, 0, false
	c.hire()
}
