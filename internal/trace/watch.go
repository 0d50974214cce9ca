package trace

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	readInterval = 100 * time.Millisecond
	// lastCall is how long after a trace's end the replicas have to store what they hold.
	lastCall = patience + pollTime
	// settleTime is how much longer messages wait then, so that a slow replica's last ones still find their places.
	settleTime = 3 * time.Second
)

// watch is one reader's place in a trace. It asks for messages by number, so it leaves nothing behind in NATS.
type watch struct {
	Traces
	id     string
	send   func(*mcpttv1.WatchTraceResponse) error
	merger *merger
	epoch  int64
	after  uint64
	told   map[string]bool
}

// Watch serves TraceService.WatchTrace until the trace has ended, ctx ends, send fails or the stream is lost.
func (ts Traces) Watch(ctx context.Context, id string, send func(*mcpttv1.WatchTraceResponse) error) error {
	t, err := ts.get(ctx, id)
	if err != nil {
		return err
	}
	w := &watch{Traces: ts, id: id, send: send, merger: newMerger(), epoch: t.GetEpoch(), after: t.GetAfter(), told: map[string]bool{}}
	err = send(&mcpttv1.WatchTraceResponse{Trace: public(t)})
	for err == nil {
		var over bool
		if over, err = w.round(ctx); over {
			return err
		}
		select {
		case <-time.After(readInterval):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return err
}

func (w *watch) round(ctx context.Context) (over bool, err error) {
	t, err := w.get(ctx, w.id)
	if err != nil {
		return false, err
	}
	now := time.Now()
	running := runs(t, now)
	if err := w.read(ctx, now); err != nil {
		return false, err
	}
	notices := t.GetNotices()
	awaited := slices.ContainsFunc(everyReplica(w.Roster), func(m roster.Member) bool { return slices.Contains(t.GetRecorders(), nameOf(m)) })
	if over = !running && !awaited || !runs(t, now.Add(-lastCall)); over {
		now = now.Add(orderTime)
		for _, name := range t.GetRecorders() {
			notices = append(notices, name+" was lost before it had stored its last messages")
		}
	} else if !running {
		now = now.Add(-settleTime)
	}
	for _, m := range w.merger.take(now) {
		if err := w.send(&mcpttv1.WatchTraceResponse{Message: m}); err != nil {
			return false, err
		}
	}
	for _, notice := range notices {
		if err := w.tell(notice); err != nil {
			return false, err
		}
	}
	if over {
		err = w.send(&mcpttv1.WatchTraceResponse{Trace: public(t)})
	}
	return over, err
}

func (w *watch) tell(notice string) error {
	if w.told[notice] {
		return nil
	}
	w.told[notice] = true
	return w.send(&mcpttv1.WatchTraceResponse{Notice: notice})
}

// read gives the merger all that the stream has of the trace.
func (w *watch) read(ctx context.Context, now time.Time) error {
	stream, err := w.stream(ctx)
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	if err := w.resume(info); err != nil {
		return err
	}
	for w.after < info.State.LastSeq {
		stored, err := stream.GetMsg(ctx, w.after+1, jetstream.WithGetMsgSubject(subjectPrefix+w.id))
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			w.after = info.State.LastSeq
			break
		} else if err != nil {
			return fmt.Errorf("%w: %w", feed.ErrUnavailable, err)
		}
		w.after = stored.Sequence
		var parcel statepb.Sightings
		err = statepb.Decode(stored.Data, &parcel)
		for i := 0; i < len(parcel.GetSightings()) && err == nil; i++ {
			err = w.merger.add(fmt.Sprintf("%x-%d-%d", uint16(w.epoch), stored.Sequence, i), parcel.GetSightings()[i], now)
		}
		if err != nil {
			if err := w.tell("some messages are in a form that this replica cannot read"); err != nil {
				return err
			}
		}
	}
	return nil
}

// resume says so if the stream no longer has all that follows the watch's place.
func (w *watch) resume(info *jetstream.StreamInfo) error {
	switch epoch := info.Created.UnixMicro(); {
	case epoch != w.epoch || w.after > info.State.LastSeq:
		if w.after = info.State.LastSeq; epoch != w.epoch { // a new stream counts from 1 again
			w.epoch, w.after = epoch, 0
		}
		return w.tell("messages may be missing: NATS has lost data since the trace began")
	case info.State.FirstSeq > w.after+1:
		return w.tell(fmt.Sprintf("messages may be missing: newer traces have displaced them from the %d MiB that are kept", info.Config.MaxBytes>>20))
	}
	return nil
}
