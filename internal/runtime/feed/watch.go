package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	// A reader that takes nothing for this long loses its watch, and resumes from its cursor.
	idleTime  = time.Minute
	heartbeat = 5 * time.Second
)

// ErrBadCursor means that no watch has given out the cursor.
var ErrBadCursor = errors.New("the cursor is not one that a watch has sent")

// cursor is a place in the stream. The epoch is when the stream was made, since a new one counts from 1 again.
type cursor struct{ epoch, sequence uint64 }

func (c cursor) String() string {
	return strconv.FormatUint(c.epoch, 36) + "-" + strconv.FormatUint(c.sequence, 10)
}

func parseCursor(text string) (cursor, error) {
	epoch, sequence, _ := strings.Cut(text, "-")
	var c cursor
	c.epoch, _ = strconv.ParseUint(epoch, 36, 64)
	c.sequence, _ = strconv.ParseUint(sequence, 10, 64)
	if c.String() != text {
		return cursor{}, ErrBadCursor
	}
	return c, nil
}

// extent is what a stream holds: oldest comes before its first event, and newest is its last.
type extent struct{ oldest, newest cursor }

func extentOf(info *jetstream.StreamInfo) extent {
	epoch := uint64(info.Created.UnixMicro())
	return extent{cursor{epoch, max(info.State.FirstSeq, 1) - 1}, cursor{epoch, info.State.LastSeq}}
}

// resume returns where to go on from a cursor, and whether events after it are lost.
func (e extent) resume(c cursor) (from cursor, gap bool) {
	switch {
	case c.epoch != e.oldest.epoch || c.sequence < e.oldest.sequence:
		return e.oldest, true
	case c.sequence > e.newest.sequence: // NATS has lost its last writes
		return e.newest, true
	}
	return c, false
}

// watch is one reader's place.
type watch struct {
	kinds []mcpttv1.EventKind
	send  func(*mcpttv1.WatchEventsResponse) error
	at    cursor
	gap   bool
	// Up to this sequence a hole is no gap, since the reader has asked only for what is kept.
	backlog uint64
}

// Watch serves AdminService.WatchEvents until ctx ends, send fails or the stream is lost.
func (f *Feed) Watch(ctx context.Context, request *mcpttv1.WatchEventsRequest, send func(*mcpttv1.WatchEventsResponse) error) error {
	after, err := parseCursor(request.GetCursor())
	if err != nil && request.GetCursor() != "" {
		return err
	}
	ctx, release := f.whileConnected(ctx)
	defer release()
	opened, err := f.stream.open(ctx)
	if err != nil {
		return err
	}
	kept := extentOf(opened.CachedInfo())
	w := &watch{kinds: request.GetKinds(), send: send, at: kept.newest}
	if request.GetCursor() != "" {
		w.at, w.gap = kept.resume(after)
	} else if request.GetFromOldest() {
		w.at, w.backlog = kept.oldest, kept.newest.sequence
	}
	messages, err := follow(ctx, opened, w.at)
	if err != nil {
		return unavailable(err)
	}
	defer messages.Stop()
	return w.run(ctx, messages)
}

// whileConnected ends a watch with its connection, after which the stream may be another.
func (f *Feed) whileConnected(parent context.Context) (ctx context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(parent)
	lost := f.stream.conn.StatusChanged(nats.RECONNECTING, nats.DISCONNECTED, nats.CLOSED)
	go func() {
		defer f.stream.conn.RemoveStatusListener(lost)
		select {
		case <-lost:
			cancel(errUnreachable)
		case <-f.life.Done():
			cancel(unavailable(errors.New("this replica is stopping")))
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

// follow takes every kind, so that a hole in the sequence always means a lost event. NATS removes the consumer once it is idle.
func follow(ctx context.Context, opened jetstream.Stream, after cursor) (jetstream.MessagesContext, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	consumer, err := opened.CreateConsumer(ctx, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: after.sequence + 1,
		AckPolicy: jetstream.AckNonePolicy, InactiveThreshold: idleTime, MemoryStorage: true, Replicas: 1,
	})
	if err != nil {
		return nil, err
	}
	return consumer.Messages(jetstream.PullMaxMessages(batchSize), jetstream.PullHeartbeat(heartbeat))
}

func (w *watch) run(ctx context.Context, messages jetstream.MessagesContext) error {
	err := w.respond(nil)
	for count := uint64(1); err == nil; count++ {
		var message jetstream.Msg
		var meta *jetstream.MsgMetadata
		if message, err = messages.Next(jetstream.NextContext(ctx)); err == nil {
			meta, err = message.Metadata()
		}
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err != nil:
			return unavailable(err)
		case meta.Sequence.Consumer != count:
			return unavailable(fmt.Errorf("NATS has lost delivery %d", count))
		}
		err = w.take(meta.Sequence.Stream, message.Data(), meta.NumPending == 0)
	}
	return err
}

func (w *watch) take(sequence uint64, data []byte, latest bool) error {
	event := new(mcpttv1.Event)
	readable := proto.Unmarshal(data, event) == nil
	w.gap = w.gap || !readable || sequence > max(w.at.sequence, w.backlog)+1
	w.at.sequence = sequence
	switch {
	case readable && (len(w.kinds) == 0 || slices.Contains(w.kinds, KindOf(event))):
		return w.respond(event)
	case w.gap && latest:
		return w.respond(nil)
	}
	return nil
}

func (w *watch) respond(event *mcpttv1.Event) error {
	response := &mcpttv1.WatchEventsResponse{Event: event, Cursor: w.at.String(), Gap: w.gap}
	w.gap = false
	return w.send(response)
}
