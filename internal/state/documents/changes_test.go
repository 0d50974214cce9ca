package documents

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestFollowerSeesAChangeThatASlowAdapterHidAtFirst(t *testing.T) {
	run(t, func(f fixture) {
		seen := make(chan string, 100)
		stop := f.cache.Follow(func(ctx context.Context, _ Changes) error {
			group, err := f.cache.Group(ctx, "sip:g@x")
			seen <- group.GetDisplayName()
			return err
		})
		synctest.Wait()
		f.set(answer{name: "new", delay: 2 * patience})
		f.revision = "2"
		f.cache.poll(f.Context())
		time.Sleep(time.Minute)
		stop()
		close(seen)
		var names []string
		for name := range seen {
			names = append(names, name)
		}
		if !slices.Equal(slices.Compact(names), []string{"old", "new"}) {
			f.Errorf("the follower saw %v", names)
		}
	})
}
