// Package feed keeps events in a bounded JetStream stream, and reads them from
// there. Whoever publishes never waits for it.
package feed

import (
	"context"
	"log/slog"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// queueLength is for each kind, so that a flood of one leaves room for the others.
const queueLength = 4096

// Config describes a Feed.
type Config struct {
	Bus     *bus.Bus
	Service string
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Feed is one replica's way to the stream. It is safe for concurrent use.
type Feed struct {
	config          Config
	stream          stream
	stored, dropped *prometheus.CounterVec
	wake            chan struct{}
	life            context.Context
	end             context.CancelFunc
	sender          sync.WaitGroup

	mu     sync.Mutex
	queue  []*mcpttv1.Event
	queued map[mcpttv1.EventKind]int
}

// New returns a feed that queues events until Start.
func New(config Config) *Feed {
	with := promauto.With(config.Metrics)
	f := &Feed{
		config: config, stream: newStream(config.Bus.Conn()), wake: make(chan struct{}, 1), queued: map[mcpttv1.EventKind]int{},
		stored: with.NewCounterVec(prometheus.CounterOpts{Name: "mcptt_events_stored_total", Help: "Events that the stream has taken."}, []string{"kind"}),
		dropped: with.NewCounterVec(prometheus.CounterOpts{
			Name: "mcptt_events_dropped_total", Help: "Events that were lost, because the stream did not take them in time or at all.",
		}, []string{"kind"}),
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "mcptt_events_queued", Help: "Events that wait for the stream."}, func() float64 { return float64(f.waiting()) })
	f.life, f.end = context.WithCancel(context.Background())
	return f
}

// Start begins to send events in the replica's name.
func (f *Feed) Start(replica string) { f.sender.Go(newSender(f, replica).run) }

// Publish takes an event, which the caller must not touch again, and sets its time,
// service and replica. It drops the event if the queue is full or the feed is nil.
func (f *Feed) Publish(event *mcpttv1.Event) {
	if f == nil {
		return
	}
	event.Time = timestamppb.Now()
	kind := KindOf(event)
	f.mu.Lock()
	room := f.queued[kind] < queueLength
	if room {
		f.queued[kind]++
		f.queue = append(f.queue, event)
	}
	f.mu.Unlock()
	if !room {
		f.dropped.WithLabelValues(Name(kind)).Inc()
		return
	}
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *Feed) waiting() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.queue)
}

// take removes the oldest events from the queue.
func (f *Feed) take(most int) []*mcpttv1.Event {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := min(most, len(f.queue))
	taken := f.queue[:n:n]
	if f.queue = f.queue[n:]; len(f.queue) == 0 {
		f.queue = nil
	}
	for _, event := range taken {
		f.queued[KindOf(event)]--
	}
	return taken
}

// Close sends what is queued, if the stream takes it at once, and ends every watch.
func (f *Feed) Close() {
	f.end()
	f.sender.Wait()
}
