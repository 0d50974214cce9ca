// Package trace records the SIP and floor control messages of a user, a group or a call.
//
// Which traces run is in the store. Each replica's Recorder masks what it sees and writes it to a JetStream stream,
// from which any replica merges and serves it.
package trace

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// How long a trace runs.
const (
	DefaultTime = 5 * time.Minute
	MaxTime     = time.Hour
)

const (
	maxRunning = 8
	maxKept    = 32
	keptFor    = 24 * time.Hour
	maxNotices = 32
	// startTime is the longest wait for the replicas. It lets one that has missed the news read the store.
	startTime = pollTime + time.Second

	key           store.Key = "traces"
	subjectPrefix           = "mcptt.traces."
	streamBytes             = 128 << 20
)

var (
	// ErrNotFound means that there is no such trace, or that it is no longer kept.
	ErrNotFound = errors.New("there is no such trace")
	// ErrTooMany means that another trace has to end first.
	ErrTooMany = fmt.Errorf("the limit of %d running traces is reached", maxRunning)
)

// Traces is the system's traces, as any replica sees them.
type Traces struct {
	Store  store.Store
	Bus    *bus.Bus
	Roster *roster.Roster
}

func (ts Traces) jetStream() jetstream.JetStream {
	js, _ := jetstream.New(ts.Bus.Conn()) // it fails only for a bad option
	return js
}

func (ts Traces) stream(ctx context.Context) (jetstream.Stream, error) {
	return feed.OpenStream(ctx, ts.jetStream(), jetstream.StreamConfig{
		Name: "MCPTT_TRACES", Subjects: []string{subjectPrefix + "*"}, Storage: jetstream.FileStorage,
		MaxBytes: streamBytes, MaxAge: keptFor + time.Hour, Duplicates: time.Minute,
	})
}

func runs(t *statepb.Trace, now time.Time) bool { return now.UnixMicro() < t.GetEnd() }

func expired(t *statepb.Trace) bool { return time.Since(time.UnixMicro(t.GetStart())) > keptFor }

func public(t *statepb.Trace) *mcpttv1.Trace {
	return &mcpttv1.Trace{
		TraceId: t.GetId(), UserId: t.GetUser(), GroupId: t.GetGroup(), CallId: t.GetCall(), StartedBy: t.GetStartedBy(), Running: runs(t, time.Now()),
		StartTime: timestamppb.New(time.UnixMicro(t.GetStart())), EndTime: timestamppb.New(time.UnixMicro(t.GetEnd())),
	}
}

func (ts Traces) all(ctx context.Context) ([]*statepb.Trace, error) {
	records, err := record.Read[statepb.Traces](ctx, ts.Store, key)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(records[0].GetTraces(), expired), nil
}

func find(traces []*statepb.Trace, id string) (*statepb.Trace, error) {
	if i := slices.IndexFunc(traces, func(t *statepb.Trace) bool { return t.GetId() == id }); i >= 0 {
		return traces[i], nil
	}
	return nil, ErrNotFound
}

func (ts Traces) get(ctx context.Context, id string) (*statepb.Trace, error) {
	all, err := ts.all(ctx)
	if err != nil {
		return nil, err
	}
	return find(all, id)
}

func (ts Traces) change(ctx context.Context, id string, edit func(*statepb.Trace)) (changed *statepb.Trace, err error) {
	_, err = record.Update(ctx, ts.Store, key, func(all *statepb.Traces) (keep bool, err error) {
		if changed, err = find(all.GetTraces(), id); err == nil {
			edit(changed)
		}
		return true, err
	})
	return changed, err
}

func (ts Traces) notify(ctx context.Context, id, notice string) error {
	_, err := ts.change(ctx, id, func(t *statepb.Trace) {
		if len(t.GetNotices()) < maxNotices && !slices.Contains(t.GetNotices(), notice) {
			t.Notices = append(t.Notices, notice)
		}
	})
	return err
}

// List returns the traces, the newest first.
func (ts Traces) List(ctx context.Context) (listed []*mcpttv1.Trace, err error) {
	all, err := ts.all(ctx)
	for _, t := range slices.Backward(all) {
		listed = append(listed, public(t))
	}
	return listed, err
}

// Start begins a trace of the subject, whose ID it ignores, and returns once the replicas record it.
func (ts Traces) Start(ctx context.Context, subject tap.Trace, d time.Duration, by ident.User) (*mcpttv1.Trace, error) {
	stream, err := ts.stream(ctx)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	t := &statepb.Trace{
		Id: stack.NewToken(), User: string(subject.User), Group: string(subject.Group), Call: subject.Call, StartedBy: string(by),
		Start: now.UnixMicro(), End: now.Add(d).UnixMicro(), After: stream.CachedInfo().State.LastSeq, Epoch: stream.CachedInfo().Created.UnixMicro(),
	}
	if _, err := record.Update(ctx, ts.Store, key, func(all *statepb.Traces) (bool, error) { return true, admit(all, t, now) }); err != nil {
		return nil, err
	}
	ts.Bus.Publish(bus.TracesChanged, t.GetId())
	return public(t), ts.awaitRecorders(ctx, t)
}

func admit(all *statepb.Traces, t *statepb.Trace, now time.Time) error {
	all.Version, all.Traces = statepb.Version, slices.DeleteFunc(all.GetTraces(), expired)
	ended := func(t *statepb.Trace) bool { return !runs(t, now) }
	if len(slices.DeleteFunc(slices.Clone(all.GetTraces()), ended)) >= maxRunning {
		return ErrTooMany
	}
	if oldest := slices.IndexFunc(all.GetTraces(), ended); len(all.GetTraces()) >= maxKept {
		all.Traces = slices.Delete(all.Traces, oldest, oldest+1)
	}
	all.Traces = append(all.Traces, t)
	return nil
}

func (ts Traces) awaitRecorders(ctx context.Context, started *statepb.Trace) error {
	for limit := time.Now().Add(startTime); ; time.Sleep(10 * time.Millisecond) {
		t, err := ts.get(ctx, started.GetId())
		if err != nil {
			return err
		}
		late := slices.DeleteFunc(everyReplica(ts.Roster), func(m roster.Member) bool { return slices.Contains(t.GetRecorders(), nameOf(m)) })
		if len(late) == 0 || !runs(t, time.Now()) {
			return nil
		}
		if time.Now().After(limit) {
			for _, m := range late {
				err = errors.Join(err, ts.notify(ctx, t.GetId(), fmt.Sprintf("%s had not begun to record after %s, so its first messages may be missing", nameOf(m), startTime)))
			}
			return err
		}
	}
}

// Stop ends a trace now, unless it has ended.
func (ts Traces) Stop(ctx context.Context, id string) (*mcpttv1.Trace, error) {
	t, err := ts.change(ctx, id, func(t *statepb.Trace) { t.End = min(t.GetEnd(), time.Now().UnixMicro()) })
	if err != nil {
		return nil, err
	}
	ts.Bus.Publish(bus.TracesChanged, id)
	return public(t), nil
}
