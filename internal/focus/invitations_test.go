package focus

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
)

func TestTheNextChunkFollowsOnce(t *testing.T) {
	for name, c := range map[string]struct {
		prompt int
		want   time.Duration
	}{"enough responses": {3, 0}, "more than enough": {9, 0}, "too few": {2, time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			var queue serial.Queue
			var count func()
			var followed []time.Duration
			began := time.Now()
			queue.Wait(func() {
				count = after(&queue, 3, time.Second, func() { followed = append(followed, time.Since(began)) })
			})
			for _, responses := range []int{c.prompt, 5} {
				for range responses {
					queue.Do(count)
				}
				time.Sleep(time.Minute)
			}
			if queue.Wait(func() {}); len(followed) != 1 || followed[0] != c.want {
				t.Errorf("%s: it followed after %v", name, followed)
			}
		})
	}
}
