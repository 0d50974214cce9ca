// Package serial gives a piece of state one owner: its work runs in order, one function at a time.
package serial

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

// Queue runs functions in the order that they were posted. It has a goroutine
// only while it has work, so an idle call or user costs no stack.
type Queue struct {
	// OnPanic, if set, is called on the queue after a function panicked, so that
	// the owner can end itself while the process goes on.
	OnPanic func(error)
	// Crew, if set, lends the goroutine. It is for queues that get work by the thousand, and do not block.
	Crew *Crew

	mu      sync.Mutex
	waiting []func()
	running bool
}

// Do posts f. It never blocks.
func (q *Queue) Do(f func()) {
	q.mu.Lock()
	q.waiting = append(q.waiting, f)
	start := !q.running
	q.running = true
	q.mu.Unlock()
	if start {
		q.Crew.Go(q.drain)
	}
}

// Wait posts f and returns once it has run. It must not be called on the queue.
func (q *Queue) Wait(f func()) {
	q.mu.Lock()
	idle := !q.running
	q.running = true
	if idle { // the caller's goroutine would only wait, and its stack has grown already
		q.mu.Unlock()
		defer q.handOn()
		q.run(f)
		return
	}
	done := make(chan struct{})
	q.waiting = append(q.waiting, func() {
		defer close(done)
		f()
	})
	q.mu.Unlock()
	<-done
}

func (q *Queue) handOn() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.running = len(q.waiting) > 0; q.running {
		q.Crew.Go(q.drain)
	}
}

func (q *Queue) drain() {
	growStack(0)
	for {
		q.mu.Lock()
		batch := q.waiting
		q.waiting, q.running = nil, len(batch) > 0
		q.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		for _, f := range batch {
			q.run(f)
		}
	}
}

// growStack makes room while the stack is nearly empty. Otherwise it is doubled two or three times
// in the middle of a SIP request, and each time every frame on it is moved.
//
//go:noinline
func growStack(i int) byte {
	var frame [10 << 10]byte
	frame[i/2] = 1
	return frame[i]
}

func (q *Queue) run(f func()) {
	if q.OnPanic == nil {
		f()
	} else if err := Catch(f); err != nil {
		// A second panic means that the owner cannot even end itself. It has been reported once.
		_ = Catch(func() { q.OnPanic(err) })
	}
}

// Catch runs f and returns its panic, with the stack, as an error.
func Catch(f func()) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	f()
	return nil
}

// Timer runs a function on a queue later. It is used on that queue only; a
// timer that was stopped or set again there never runs its old function.
type Timer struct {
	timer *time.Timer
}

// Set makes f run on q after d, in place of whatever was set before.
func (t *Timer) Set(q *Queue, d time.Duration, f func()) {
	t.Stop()
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		q.Do(func() {
			if t.timer == timer {
				t.timer = nil
				f()
			}
		})
	})
	t.timer = timer
}

// Stop cancels what was set.
func (t *Timer) Stop() {
	if t.timer != nil {
		t.timer.Stop()
		t.timer = nil
	}
}
