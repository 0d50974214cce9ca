package trace

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	// pollTime is how soon a replica that has missed the news reads it from the store.
	pollTime = 2 * time.Second
	tickTime = 50 * time.Millisecond
	// What one replica records of one trace.
	maxMessages = 10_000
	maxBytes    = 8 << 20
)

// loss is why messages are missing. It is a metric's label.
type loss string

const (
	lostToLimit    loss = "limit"
	lostToOverload loss = "overload"
	lostToStream   loss = "stream"
	lostToFault    loss = "fault"
)

var lossTexts = map[loss]string{
	lostToLimit:    fmt.Sprintf("has reached a trace's limit of %d messages or %d MiB, and records no more", maxMessages, maxBytes>>20),
	lostToOverload: "saw more messages than it could sort, and dropped some that may belong here",
	lostToStream:   "could not store some messages in NATS",
	lostToFault:    "could not read a message that may belong here",
}

// recording is this replica's part in one trace.
type recording struct {
	tap.Trace
	end             time.Time
	messages, bytes int
	// lost says of each loss so far whether the store has been told.
	lost map[loss]bool
	// packed is set once its last message is in the outbox, and stored once that has left it.
	packed, stored bool
}

// Recorder is one replica's part in every trace.
type Recorder struct {
	traces   Traces
	tap      *tap.Tap
	log      *slog.Logger
	stored   prometheus.Counter
	dropped  *prometheus.CounterVec
	follower *work.Loop
	intake   intake
	outbox   chan parcel
	wake     chan struct{}
	life     context.Context
	end      func()
	workers  sync.WaitGroup

	mu         sync.Mutex
	recordings map[string]*recording
	closed     bool
}

// Record has the tap follow the system's traces until Close.
func Record(ctx context.Context, traces Traces, t *tap.Tap, log *slog.Logger, metrics prometheus.Registerer) (*Recorder, error) {
	with := promauto.With(metrics)
	r := &Recorder{
		traces: traces, tap: t, log: log, recordings: map[string]*recording{}, outbox: make(chan parcel, maxParcels), wake: make(chan struct{}, 1),
		stored:  with.NewCounter(prometheus.CounterOpts{Name: "mcptt_trace_messages_total", Help: "Messages that were stored for a trace."}),
		dropped: with.NewCounterVec(prometheus.CounterOpts{Name: "mcptt_trace_dropped_total", Help: "Messages that a trace lacks or may lack."}, []string{"reason"}),
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "mcptt_traces", Help: "Traces that this replica records."}, func() float64 { return float64(len(t.Traces())) })
	r.follow(ctx) // before the service takes its first message
	r.follower = work.NewLoop(pollTime, r.follow)
	unsubscribe, err := traces.Bus.Subscribe(bus.TracesChanged, func(string) { r.follower.Wake() })
	if err != nil {
		r.follower.Stop()
		return nil, err
	}
	life, cancel := context.WithCancel(context.Background())
	r.life, r.end = life, func() {
		unsubscribe()
		cancel()
	}
	r.workers.Go(r.sort)
	r.workers.Go(r.send)
	return r, nil
}

// Close stores what has been seen, if the stream takes it at once.
func (r *Recorder) Close() {
	r.follower.Stop()
	r.mu.Lock()
	r.closed = true
	for _, rec := range r.recordings {
		if now := time.Now(); now.Before(rec.end) {
			rec.end = now
		}
	}
	r.aim()
	r.mu.Unlock()
	r.end()
	r.workers.Wait()
	if r.intake.queue != nil {
		r.follow(context.Background())
	}
}

// follow takes up the store's traces, and tells the store that it has, and what was lost.
func (r *Recorder) follow(ctx context.Context) (again bool) {
	ctx, cancel := context.WithTimeout(ctx, pollTime)
	defer cancel()
	all, err := r.traces.all(ctx)
	if err != nil { // those that run go on until their time
		return false
	}
	r.adopt(all)
	for _, t := range all {
		err = errors.Join(err, r.report(ctx, t))
	}
	return err != nil
}

// report tells of the losses first, since a reader stops once no replica is left among the recorders.
func (r *Recorder) report(ctx context.Context, t *statepb.Trace) error {
	self := nameOf(r.traces.Roster.Self())
	losses, known, stored := r.standing(t.GetId())
	for _, why := range losses {
		if err := r.traces.notify(ctx, t.GetId(), self+" "+lossTexts[why]); err != nil {
			return err
		}
		r.update(t.GetId(), func(rec *recording) { rec.lost[why] = true })
	}
	if !known || stored != slices.Contains(t.GetRecorders(), self) {
		return nil
	}
	_, err := r.traces.change(ctx, t.GetId(), func(t *statepb.Trace) {
		if t.Recorders = slices.DeleteFunc(t.GetRecorders(), func(name string) bool { return name == self }); !stored {
			t.Recorders = append(t.Recorders, self)
		}
	})
	return err
}

func (r *Recorder) adopt(all []*statepb.Trace) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	kept, fresh := map[string]*recording{}, false
	for _, t := range all {
		rec := r.recordings[t.GetId()]
		if rec == nil && runs(t, time.Now()) {
			rec = &recording{Trace: tap.Trace{ID: t.GetId(), User: ident.User(t.GetUser()), Group: ident.Group(t.GetGroup()), Call: t.GetCall()}, lost: map[loss]bool{}}
			fresh = true
		}
		if rec != nil {
			rec.end, kept[t.GetId()] = time.UnixMicro(t.GetEnd()), rec
		}
	}
	r.recordings = kept
	if r.aim(); fresh {
		select {
		case r.wake <- struct{}{}:
		default:
		}
	}
}

// aim sets the tap to the traces that run and have room. The lock is held.
func (r *Recorder) aim() {
	var running []tap.Trace
	for _, rec := range r.recordings {
		if _, full := rec.lost[lostToLimit]; !full && time.Now().Before(rec.end) {
			running = append(running, rec.Trace)
		}
	}
	slices.SortFunc(running, func(a, b tap.Trace) int { return strings.Compare(a.ID, b.ID) })
	if len(r.recordings) > 0 && r.intake.queue == nil {
		r.intake.queue = make(chan *sighting, maxWaiting)
	}
	r.tap.Set(running, &r.intake)
}

// standing returns the losses that the store has not been told of.
func (r *Recorder) standing(id string) (losses []loss, known, stored bool) {
	r.update(id, func(rec *recording) {
		known, stored = true, rec.stored
		for why, told := range rec.lost {
			if !told {
				losses = append(losses, why)
			}
		}
	})
	return losses, known, stored
}

// update runs f under the lock, if this replica has a part in the trace.
func (r *Recorder) update(id string, f func(*recording)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if rec := r.recordings[id]; rec != nil {
		f(rec)
	}
}

// lose notes that so many messages are missing from a trace, or with "" may be from any that runs.
func (r *Recorder) lose(id string, why loss, messages int) {
	r.dropped.WithLabelValues(string(why)).Add(float64(messages))
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, rec := range r.recordings {
		if _, known := rec.lost[why]; !known && (rec.ID == id || id == "" && !rec.packed) {
			rec.lost[why] = false
			r.follower.Wake()
		}
	}
}
