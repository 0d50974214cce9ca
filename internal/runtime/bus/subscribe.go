package bus

import (
	"fmt"
	"sync"

	"github.com/nats-io/nats.go"
)

type subscriber struct {
	keys    chan string
	missed  signal
	stopped chan struct{}
}

// Subscribe calls changed for each notice on the topic, this bus's own
// included, one call at a time on a goroutine of its own. After an outage, or
// when changed was too slow to keep up, it is called with "": anything may have
// changed. A call that is under way may outlast stop.
func (b *Bus) Subscribe(topic Topic, changed func(key string)) (stop func(), err error) {
	s := &subscriber{keys: make(chan string, queueLength), missed: make(signal, 1), stopped: make(chan struct{})}
	subscription, err := b.conn.Subscribe(topic.subject(), s.receive)
	if err != nil {
		return nil, fmt.Errorf("subscribe to %q: %w", topic, err)
	}
	b.mu.Lock()
	b.subscribers[s] = struct{}{}
	b.mu.Unlock()
	if b.conn.IsConnected() {
		// So that what others publish from now on is heard. An outage is made up for when it ends.
		_ = b.conn.FlushTimeout(timeout)
	}
	go s.deliver(changed, b.closing)
	return sync.OnceFunc(func() {
		close(s.stopped)
		_ = subscription.Unsubscribe() // fails only once the bus is closed
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.subscribers, s)
	}), nil
}

func (b *Bus) resyncSubscribers() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for s := range b.subscribers {
		s.missed.raise()
	}
}

// receive keeps its own queue because NATS reports only the first of a run of
// drops, and the subscriber must catch up after the last.
func (s *subscriber) receive(m *nats.Msg) {
	select {
	case s.keys <- string(m.Data):
	default:
		s.missed.raise()
	}
}

func (s *subscriber) deliver(changed func(key string), closing <-chan struct{}) {
	for {
		var key string
		select {
		case key = <-s.keys:
		case <-s.missed:
			for range len(s.keys) {
				<-s.keys // "" covers them
			}
		case <-s.stopped:
		case <-closing:
		}
		select {
		case <-s.stopped:
			return
		case <-closing:
			return
		default:
			changed(key)
		}
	}
}
