package stack

import (
	"sync"
	"time"
)

// alarm is a transaction's one timer. Its methods are called with the
// transaction's lock held, and so is its function.
type alarm struct {
	timer *time.Timer
}

func (a *alarm) set(lock *sync.Mutex, d time.Duration, f func()) {
	a.stop()
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		lock.Lock()
		defer lock.Unlock()
		if a.timer == timer {
			a.timer = nil
			f()
		}
	})
	a.timer = timer
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}
