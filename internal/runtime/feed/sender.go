package feed

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"
)

const (
	batchSize = 256
	// gatherTime lets events share a write, and keeps that work away from the moment at which a floor is granted.
	gatherTime = 20 * time.Millisecond
	retryTime  = 500 * time.Millisecond
)

type parcel struct {
	kind, id string
	data     []byte
}

// sender moves a feed's queue into the stream, in order.
type sender struct {
	*Feed
	replica, instance string
	count             uint64
	unsent            []parcel
	opened, failing   bool
}

func newSender(f *Feed, replica string) *sender {
	return &sender{Feed: f, replica: replica, instance: rand.Text()}
}

func (s *sender) run() {
	for s.life.Err() == nil {
		err := s.flush(s.life)
		if s.life.Err() != nil {
			break
		}
		if s.report(err); err != nil {
			s.pause(retryTime)
			continue
		}
		select {
		case <-s.wake:
			s.pause(gatherTime)
		case <-s.life.Done():
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	_ = s.flush(ctx) // nobody is left to try again
}

func (s *sender) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.life.Done():
	}
}

// report logs an outage once. The bus tells of one of NATS itself.
func (s *sender) report(err error) {
	switch {
	case err != nil && !s.failing && !errors.Is(err, errUnreachable):
		s.failing = true
		s.config.Log.Warn("events cannot be stored; calls go on", "error", err)
	case err == nil && s.failing:
		s.failing = false
		s.config.Log.Info("events are stored again")
	}
}

// flush returns nil once the queue is empty.
func (s *sender) flush(ctx context.Context) error {
	if !s.opened {
		if _, err := s.stream.open(ctx); err != nil {
			return err
		}
		s.opened = true
	}
	for len(s.unsent) > 0 || s.waiting() > 0 {
		s.pack()
		if err := s.send(ctx); err != nil {
			s.opened = false // NATS may have come back without the stream
			return err
		}
	}
	return nil
}

func (s *sender) pack() {
	for _, event := range s.take(batchSize - len(s.unsent)) {
		event.Service, event.Replica = s.config.Service, s.replica
		kind := Name(KindOf(event))
		data, err := proto.Marshal(event)
		if err != nil {
			s.drop(kind, err)
			continue
		}
		s.count++
		s.unsent = append(s.unsent, parcel{kind, s.instance + strconv.FormatUint(s.count, 10), data})
	}
}

func (s *sender) drop(kind string, why error) {
	s.dropped.WithLabelValues(kind).Inc()
	s.config.Log.Warn("an event cannot be stored", "kind", kind, "error", why)
}

// send leaves in unsent what the stream has not confirmed.
func (s *sender) send(ctx context.Context) (failure error) {
	batch := s.unsent
	s.unsent = nil
	acks, errs := make([]jetstream.PubAckFuture, len(batch)), make([]error, len(batch))
	for i, p := range batch {
		acks[i], errs[i] = s.stream.js.PublishAsync(subjectPrefix+p.kind, p.data, jetstream.WithMsgID(p.id), jetstream.WithRetryAttempts(0))
	}
	for i, p := range batch {
		err := errs[i]
		if err == nil {
			err = await(ctx, acks[i])
		}
		switch {
		case err == nil:
			s.stored.WithLabelValues(p.kind).Inc()
		case tooLarge(err):
			s.drop(p.kind, err)
		default:
			s.unsent, failure = append(s.unsent, p), err
		}
	}
	if failure != nil && !s.stream.conn.IsConnected() {
		return errUnreachable
	}
	return failure
}

func await(ctx context.Context, ack jetstream.PubAckFuture) error {
	select {
	case <-ack.Ok():
		return nil
	case err := <-ack.Err():
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// tooLarge tells the errors that no retry can mend, and that would hold up every later event.
func tooLarge(err error) bool {
	const exceedsStreamLimit jetstream.ErrorCode = 10054
	api, is := errors.AsType[*jetstream.APIError](err)
	return errors.Is(err, nats.ErrMaxPayload) || is && api.ErrorCode == exceedsStreamLimit
}
