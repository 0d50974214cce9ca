package work

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	retryDelay = 150 * time.Millisecond
	// parallelism keeps a sweep over thousands of records from crowding out requests.
	parallelism = 32
)

// Parallel returns a group for the store operations of a sweep.
func Parallel() *errgroup.Group {
	g := new(errgroup.Group)
	g.SetLimit(parallelism)
	return g
}

// Loop runs a chore at an interval, and when woken.
type Loop struct {
	wake chan struct{}
	stop context.CancelFunc
	done chan struct{}
}

// NewLoop starts a loop. A chore that returns true is run again soon, then ever less often.
func NewLoop(interval time.Duration, chore func(context.Context) (again bool)) *Loop {
	ctx, stop := context.WithCancel(context.Background())
	l := &Loop{make(chan struct{}, 1), stop, make(chan struct{})}
	go func() {
		defer close(l.done)
		for delay := interval; ; {
			select {
			case <-l.wake:
				delay = interval
			case <-time.After(delay):
			case <-ctx.Done():
				return
			}
			switch again := chore(ctx); {
			case !again:
				delay = interval
			case delay == interval:
				delay = min(retryDelay, interval)
			default:
				delay = min(delay*3/2, interval/2)
			}
		}
	}()
	return l
}

// Wake has the chore run as soon as it is not running.
func (l *Loop) Wake() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Stop cancels the chore and waits for it.
func (l *Loop) Stop() {
	l.stop()
	<-l.done
}
