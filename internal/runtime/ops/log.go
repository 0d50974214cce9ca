package ops

import (
	"bytes"
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	maxQueuedBytes = 1 << 20
	closeTimeout   = 2 * time.Second
)

// NewLogger returns a logger that never waits for w, since floor control must
// not. When w falls a mebibyte behind, records are dropped, and a later record
// says how many. Call flush before the process ends: it writes what is queued,
// waiting two seconds at most, and later records are discarded.
func NewLogger(w io.Writer, level Level, format Format) (log *slog.Logger, flush func()) {
	q := &queue{}
	q.changed = sync.NewCond(&q.mu)
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		q.drain(w, slog.New(newHandler(w, slog.LevelWarn, format)))
	}()
	return slog.New(newHandler(q, slog.Level(level), format)), sync.OnceFunc(func() {
		q.close()
		select {
		case <-drained:
		case <-time.After(closeTimeout):
		}
	})
}

func newHandler(w io.Writer, level slog.Level, format Format) slog.Handler {
	options := &slog.HandlerOptions{Level: level}
	if format == JSON {
		return slog.NewJSONHandler(w, options)
	}
	return slog.NewTextHandler(w, options)
}

// queue holds formatted records, so nothing in it refers to a caller's values.
type queue struct {
	mu      sync.Mutex
	changed *sync.Cond
	records []byte
	dropped int
	closed  bool
}

// Write takes one whole record.
func (q *queue) Write(record []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || len(q.records)+len(record) > maxQueuedBytes {
		q.dropped++
	} else {
		q.records = append(q.records, record...)
	}
	q.changed.Signal()
	return len(record), nil
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.changed.Signal()
}

func (q *queue) drain(w io.Writer, direct *slog.Logger) {
	var records []byte
	for closed := false; !closed; {
		var dropped int
		records, dropped, closed = q.take(records[:0])
		// One write for each record: a pipe keeps only short writes whole, and other processes may share it.
		for record := range bytes.Lines(records) {
			_, _ = w.Write(record) // there is nowhere to report a failure
		}
		if dropped > 0 {
			direct.Warn("log records were dropped because the output is too slow", "dropped", dropped)
		}
	}
}

// take waits for work, and exchanges the queued records for an empty buffer.
func (q *queue) take(empty []byte) (records []byte, dropped int, closed bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.records) == 0 && q.dropped == 0 && !q.closed {
		q.changed.Wait()
	}
	records, dropped = q.records, q.dropped
	q.records, q.dropped = empty, 0
	return records, dropped, q.closed
}
