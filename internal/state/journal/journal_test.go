package journal

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
)

// gated holds each write until the test gives it a verdict: nil lets it through.
type gated struct {
	store.Store
	writes   chan store.Change
	verdicts chan error
}

func (g gated) Apply(ctx context.Context, key store.Key, change store.Change) error {
	g.writes <- change
	if err := <-g.verdicts; err != nil {
		return err
	}
	return g.Store.Apply(ctx, key, change)
}

func (g gated) pass() store.Change {
	change := <-g.writes
	g.verdicts <- nil
	return change
}

func (g gated) setOwner(t *testing.T, owner string) {
	t.Helper()
	if err := g.Store.Apply(t.Context(), "key", store.Change{Set: map[store.Field][]byte{"owner": []byte(owner)}}); err != nil {
		t.Fatal(err)
	}
}

func (g gated) holds(t *testing.T, j *Journal, want map[store.Field]string) {
	t.Helper()
	j.Flush(t.Context())
	got, err := g.List(t.Context(), "key")
	if err != nil || !maps.EqualFunc(got, want, func(a []byte, b string) bool { return string(a) == b }) {
		t.Errorf("the store has %q, %v, want %q", got, err, want)
	}
}

func begin(ctx context.Context, t *testing.T) (gated, *Journal) {
	t.Helper()
	s, err := boltstore.Open(filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	g := gated{s, make(chan store.Change), make(chan error)}
	g.setOwner(t, "us")
	return g, New(ctx, g, "key", map[store.Field][]byte{"owner": []byte("us")})
}

var errDown = errors.New("the store is down")

func TestChangesDuringAWriteLeaveTogether(t *testing.T) {
	g, j := begin(t.Context(), t)
	j.Put("a", []byte("1"))
	<-g.writes
	j.Put("b", []byte("1"))
	j.Put("b", []byte("2"))
	j.Put("a", nil)
	g.verdicts <- nil
	g.pass()
	g.holds(t, j, map[store.Field]string{"owner": "us", "b": "2"})
}

func TestABatchIsBounded(t *testing.T) {
	g, j := begin(t.Context(), t)
	j.Put("first", nil)
	<-g.writes
	for i := range maxBatch + 1 {
		j.Put(store.Field(fmt.Sprint(i)), []byte("1"))
	}
	g.verdicts <- nil
	if one, two := len(g.pass().Set), len(g.pass().Set); one != maxBatch || two != 1 {
		t.Errorf("the batches had %d and %d fields", one, two)
	}
	j.Flush(t.Context())
}

func TestAFailedWriteIsRepeatedUnlessItWasOvertaken(t *testing.T) {
	g, j := begin(t.Context(), t)
	j.Put("a", []byte("1"))
	<-g.writes
	j.Put("b", []byte("old"))
	g.verdicts <- errDown
	<-g.writes
	j.Put("b", []byte("new"))
	g.verdicts <- errDown
	g.pass()
	g.holds(t, j, map[store.Field]string{"owner": "us", "a": "1", "b": "new"})
}

func TestNothingIsWrittenAfterErase(t *testing.T) {
	g, j := begin(t.Context(), t)
	j.Put("a", []byte("1"))
	<-g.writes
	j.Erase()
	j.Put("b", []byte("1"))
	g.verdicts <- nil
	<-g.writes
	g.verdicts <- errDown
	g.pass()
	g.holds(t, j, nil)
}

func TestAFormerOwnerNeitherWritesNorErases(t *testing.T) {
	for name, change := range map[string]func(*Journal){"put": func(j *Journal) { j.Put("a", []byte("1")) }, "erase": (*Journal).Erase} {
		t.Run(name, func(t *testing.T) {
			g, j := begin(t.Context(), t)
			g.setOwner(t, "another")
			change(j)
			g.pass()
			g.holds(t, j, map[store.Field]string{"owner": "another"})
		})
	}
}

func TestAttemptsEndWithTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	g, j := begin(ctx, t)
	j.Put("a", []byte("1"))
	<-g.writes
	cancel()
	g.verdicts <- errDown
	g.holds(t, j, map[store.Field]string{"owner": "us"})
}

type counting struct {
	store.Store
	writes *atomic.Int32
}

func (c counting) Apply(context.Context, store.Key, store.Change) error {
	c.writes.Add(1)
	return nil
}

func TestABusyJournalWritesSeldomButFlushesPromptly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var writes atomic.Int32
		j := New(t.Context(), counting{writes: &writes}, "key", nil)
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			for ctx.Err() == nil {
				j.Put("a", []byte("1"))
				time.Sleep(time.Millisecond)
			}
		}()
		time.Sleep(time.Second)
		if got, most := writes.Load(), int32(writeBurst+time.Second/writeInterval+1); got > most || got < most-2 {
			t.Errorf("%d writes, want about %d", got, most)
		}
		began := time.Now()
		bounded, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		if j.Flush(bounded); time.Since(began) > writeInterval {
			t.Errorf("the flush took %v", time.Since(began))
		}
		stop()
		time.Sleep(time.Second)
	})
}
