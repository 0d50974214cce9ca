// Package figures holds what a benchmark has measured, judges it, and writes it out.
package figures

import (
	"math"
	"sync/atomic"
	"time"
)

// growth is the ratio of one bucket's upper bound to the last one's. The first is 1 µs, and the last over 7 minutes.
const (
	growth  = 1.01
	buckets = 2000
)

// Delays is a histogram that errs upwards, by at most 1%. Add, Fail and Take are safe for concurrent use.
type Delays struct {
	Counts [buckets]int64
	// Failed counts what never arrived or was refused, and so has no delay.
	Failed int64
}

// Add counts one delay.
func (d *Delays) Add(delay time.Duration) {
	bucket := math.Ceil(math.Log(max(1, float64(delay)/float64(time.Microsecond))) / math.Log(growth))
	atomic.AddInt64(&d.Counts[min(int(bucket), buckets-1)], 1)
}

// Record counts the time since a request was due, or its failure.
func (d *Delays) Record(due time.Time, err error) {
	if err != nil {
		d.Fail(1)
	} else {
		d.Add(time.Since(due))
	}
}

// Fail counts failures.
func (d *Delays) Fail(n int) { atomic.AddInt64(&d.Failed, int64(n)) }

// Take moves everything from another histogram into this one.
func (d *Delays) Take(from *Delays) {
	for i := range from.Counts {
		atomic.AddInt64(&d.Counts[i], atomic.SwapInt64(&from.Counts[i], 0))
	}
	d.Fail(int(atomic.SwapInt64(&from.Failed, 0)))
}

// Count returns the number of delays.
func (d *Delays) Count() (n int) {
	for i := range d.Counts {
		n += int(d.Counts[i])
	}
	return n
}

// Percentile returns, in milliseconds, the least delay that so many percent do not exceed. It is NaN without any.
func (d *Delays) Percentile(percent int) float64 {
	rank := int64(d.Count()*percent+99) / 100
	for i := range d.Counts {
		if rank -= d.Counts[i]; rank <= 0 && d.Counts[i] > 0 {
			return math.Pow(growth, float64(i)) / 1000
		}
	}
	return math.NaN()
}
