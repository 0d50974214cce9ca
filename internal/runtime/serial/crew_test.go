package serial

import (
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestACrewOfOneKeepsTheOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		crew, got := &Crew{Size: 1}, []int{}
		for n := range 1000 {
			crew.Go(func() { got = append(got, n) })
		}
		if synctest.Wait(); len(got) != 1000 || !slices.IsSorted(got) {
			t.Errorf("got %v", got)
		}
	})
}

func TestACrewGrowsOnlyWhileItIsHeldUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var started atomic.Int32
		crew := &Crew{Size: 4}
		for range 2 { // the second time shows that it has shrunk again
			release := make(chan struct{})
			started.Store(0)
			for range 10 {
				crew.Go(func() {
					started.Add(1)
					<-release
				})
			}
			for _, want := range []int32{4, 8, 10} {
				if synctest.Wait(); started.Load() != want {
					t.Errorf("%d have started, want %d", started.Load(), want)
				}
				time.Sleep(patience)
			}
			close(release)
			synctest.Wait()
		}
	})
}

func TestABlockedFunctionCostsTheOthersOneWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Int32
		crew := &Crew{Size: 1}
		crew.Go(func() { <-t.Context().Done() })
		for range 1000 {
			crew.Go(func() { done.Add(1) })
		}
		time.Sleep(patience)
		if synctest.Wait(); done.Load() != 1000 {
			t.Errorf("%d are done", done.Load())
		}
	})
}

func TestWorkPostedDuringAWaitFollowsIt(t *testing.T) {
	var got []string
	q := new(Queue)
	q.Wait(func() {
		q.Do(func() { got = append(got, "posted") })
		got = append(got, "waited for")
	})
	q.Wait(func() { got = append(got, "last") })
	if want := []string{"waited for", "posted", "last"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

//go:noinline
func deep(frames int) byte {
	var frame [200]byte
	if frames > 0 {
		frame[frames] = deep(frames - 1)
	}
	return frame[frames/2]
}

func BenchmarkDeepWork(b *testing.B) {
	for name, start := range map[string]func(func()){"Queue": new(Queue).Do, "go": (*Crew)(nil).Go} {
		b.Run(name, func(b *testing.B) {
			for done := make(chan byte); b.Loop(); <-done {
				start(func() { done <- deep(40) })
			}
		})
	}
}
