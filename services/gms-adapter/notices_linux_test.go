package gmsadapter

import (
	"fmt"
	"io/fs"
	"os"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/testkit"
)

type counted struct {
	fs.FS
	stats *int
}

func (c counted) Stat(name string) (fs.FileInfo, error) {
	*c.stats++
	return fs.Stat(c.FS, name)
}

func TestALargeFolderIsPolledCheaplyAndMissesNoChange(t *testing.T) {
	for name, c := range map[string]struct{ arrange, change func(w *watched) }{
		"written in place": {change: func(w *watched) { w.do(os.WriteFile(w.at("big/g"), []byte(named("two")), 0o600)) }},
		"replaced": {change: func(w *watched) {
			w.write(".new", named("two"))
			w.do(os.Rename(w.at(".new"), w.at("big/g")))
		}},
		"behind a symbolic link": {
			arrange: func(w *watched) {
				w.do(os.Rename(w.at("big/g"), w.at(".g")))
				w.do(os.Symlink("../.g", w.at("big/g")))
			},
			change: func(w *watched) { w.write(".g", named("two")) },
		},
		"through its other name": {
			arrange: func(w *watched) { w.do(os.Link(w.at("big/g"), w.at(".g"))) },
			change:  func(w *watched) { w.write(".g", named("two")) },
		},
		"through a name that it gets later, which only the renewal sees": {change: func(w *watched) {
			w.do(os.Link(w.at("big/g"), w.at(".g")))
			w.write(".g", named("two"))
			w.now = w.now.Add(renewalTime)
		}},
		"while its folder is away for an instant": {change: func(w *watched) {
			w.do(os.Rename(w.at("big"), w.at(".away")))
			w.do(os.WriteFile(w.at(".away/g"), []byte(named("two")), 0o600))
			w.expect(0, "one")
			w.do(os.Rename(w.at(".away"), w.at("big")))
		}},
		"the folder is swapped": {change: func(w *watched) {
			w.do(os.Rename(w.at("big"), w.at(".old")))
			w.write("big/g", named("two"))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w, stats := watch(t), 0
			w.tree.fsys, w.tree.notices = counted{w.tree.fsys, &stats}, new(notices)
			defer w.tree.notices.close()
			for n := range watchedEntries {
				w.write(fmt.Sprint("big/", n), "")
			}
			if w.write("big/g", named("one")); c.arrange != nil {
				c.arrange(w)
			}
			for range 3 {
				stats = 0
				w.expect(5*time.Second, "one")
			}
			if !w.tree.notices.open {
				testkit.Missing(t, "inotify on the file system of temporary files")
			} else if stats > 3 {
				t.Errorf("a scan of an unchanged folder looked at %d files", stats)
			}
			c.change(w)
			w.expect(time.Second, "two")
		})
	}
}
