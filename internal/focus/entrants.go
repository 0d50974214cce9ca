package focus

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// entrants times late call entry. The call's owner adds to it, and the next speech packet takes them all.
type entrants struct {
	delay  prometheus.Observer
	latest atomic.Pointer[entrant]
}

type entrant struct {
	began   time.Time
	earlier *entrant
}

func (e *entrants) add(began time.Time) {
	next := &entrant{began: began, earlier: e.latest.Load()}
	for !e.latest.CompareAndSwap(next.earlier, next) {
		next.earlier = e.latest.Load()
	}
}

// forget is for a floor that falls idle: the wait for the next talker is no delay.
func (e *entrants) forget() { e.latest.Store(nil) }

// heard costs a packet one load while nobody waits.
func (e *entrants) heard() {
	if e.latest.Load() == nil {
		return
	}
	for one := e.latest.Swap(nil); one != nil; one = one.earlier {
		e.delay.Observe(time.Since(one.began).Seconds())
	}
}
