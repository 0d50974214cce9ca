package floor

import "time"

// Timers are the server's timers and counters (clause 11). A value that is not
// positive stands for its default, except that a T3 of zero means no grace.
type Timers struct {
	T1  time.Duration // silence that ends a turn
	T2  time.Duration // longest turn, from its first voice packet
	T3  time.Duration // grace after Floor Revoke
	T4  time.Duration // idle time that is reported as Inactive
	T7  time.Duration // between copies of Floor Idle
	T8  time.Duration // between copies of Floor Revoke
	T20 time.Duration // between copies of Floor Granted for a queued request
	C20 int           // copies of that, the first included
	C7  int           // copies of Floor Idle, the first included
	C8  int           // copies of Floor Revoke, the first included
}

// DefaultTimers returns the standard's defaults, and ours for T7 and C8, where it has none.
func DefaultTimers() Timers {
	return Timers{
		T1: 4 * time.Second, T2: 30 * time.Second, T3: 3 * time.Second, T4: 30 * time.Second,
		T7: time.Second, T8: time.Second, C7: 10, C8: 10, T20: time.Second, C20: 3,
	}
}

func (t Timers) withDefaults() Timers {
	d := DefaultTimers()
	return Timers{
		T1: positive(t.T1, d.T1), T2: positive(t.T2, d.T2), T3: max(t.T3, 0), T4: positive(t.T4, d.T4),
		T7: positive(t.T7, d.T7), T8: positive(t.T8, d.T8), C7: positive(t.C7, d.C7), C8: positive(t.C8, d.C8),
		T20: positive(t.T20, d.T20), C20: positive(t.C20, d.C20),
	}
}

// ClientTimers are a floor participant's timers and counters (clause 11).
// A value that is not positive stands for its default.
type ClientTimers struct {
	T100 time.Duration // between copies of Floor Release
	T101 time.Duration // between copies of Floor Request
	T103 time.Duration // silence after which another's turn is taken to be over
	T104 time.Duration // between copies of Floor Queue Position Request
	// T132 is how long a queued request rests before the server is asked whether it
	// still stands. A grant needs no confirming here, since the button is held.
	T132 time.Duration
	T3   time.Duration // the server's grace, for which a request that may pre-empt waits longer
	C104 int           // copies of Floor Queue Position Request, the first included
	C100 int           // copies of Floor Release, the first included
	C101 int           // copies of Floor Request, the first included
}

// DefaultClientTimers returns the usual values.
func DefaultClientTimers() ClientTimers {
	return ClientTimers{
		T100: time.Second, T101: time.Second, T103: DefaultTimers().T1, T104: time.Second, T132: 2 * time.Second,
		T3: DefaultTimers().T3, C100: 3, C101: 3, C104: 3,
	}
}

func (t ClientTimers) withDefaults() ClientTimers {
	d := DefaultClientTimers()
	return ClientTimers{
		T100: positive(t.T100, d.T100), T101: positive(t.T101, d.T101), T103: positive(t.T103, d.T103),
		C100: positive(t.C100, d.C100), C101: positive(t.C101, d.C101), C104: positive(t.C104, d.C104),
		T104: positive(t.T104, d.T104), T132: positive(t.T132, d.T132), T3: positive(t.T3, d.T3),
	}
}

func positive[T ~int | ~int64](v, otherwise T) T {
	if v > 0 {
		return v
	}
	return otherwise
}

// A running timer is the time at which it expires, and a stopped one the zero time.

// earliest returns the first of the timers to expire, if any is running.
func earliest(timers ...time.Time) (first time.Time, running bool) {
	for _, t := range timers {
		if !t.IsZero() && (!running || t.Before(first)) {
			first, running = t, true
		}
	}
	return first, running
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
