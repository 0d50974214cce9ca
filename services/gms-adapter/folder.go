package gmsadapter

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// The pause between two scans grows with their cost, as far as the 2 s for a change to take effect allow.
const (
	minPause = 200 * time.Millisecond
	maxPause = 600 * time.Millisecond
)

// folder is the source that follows a folder of files.
type folder struct {
	log     *slog.Logger
	metrics *metrics
	catalog atomic.Pointer[Catalog]

	// The rest belongs to watch.
	tree     *tree
	problems []Problem
	logged   map[string]bool
}

func openFolder(fsys fs.FS, log *slog.Logger, m *metrics) (*folder, error) {
	f := &folder{log: log, metrics: m, tree: newTree(fsys)}
	f.tree.scan(time.Now())
	if problems := f.tree.root.problems; len(problems) > 0 {
		return nil, fmt.Errorf("reading the folder of documents: %w", problems[0].Cause)
	}
	catalog := f.rebuild()
	f.report()
	log.Info("documents loaded", "groups", len(catalog.groups), "users", len(catalog.profiles), "problems", len(f.problems))
	return f, nil
}

// Get implements source.
func (f *folder) Get(_ context.Context, s xcap.Selector) (version *document.Version, stale bool, err error) {
	return f.catalog.Load().version(s), false, nil
}

// Held implements listedSource.
func (f *folder) Held() map[xcap.Selector]*document.Version {
	c := f.catalog.Load()
	held := make(map[xcap.Selector]*document.Version, len(c.groups)+len(c.profiles))
	for id, group := range c.groups {
		held[xcap.GroupSelector(id)] = group.file.version
	}
	for id := range c.profiles {
		held[xcap.ProfileSelector(id)] = c.inForce(id).file.version
	}
	return held
}

func (f *folder) rebuild() (catalog *Catalog) {
	catalog, f.problems = f.tree.catalog()
	f.catalog.Store(catalog)
	f.metrics.loaded(catalog, len(f.problems))
	return catalog
}

// report logs each problem once for as long as it lasts.
func (f *folder) report() {
	logged := make(map[string]bool, len(f.problems))
	for _, p := range f.problems {
		if logged[p.String()] = true; !f.logged[p.String()] {
			f.log.Warn("problem in a document", "file", p.File, "line", p.Line, "cause", p.Cause)
		}
	}
	f.logged = logged
}

// watch polls, since no notification works for every volume, nor for the files behind links. Notices only make the polls cheap.
func (f *folder) watch(ctx context.Context, changed func(...xcap.Selector)) {
	f.tree.notices = new(notices)
	defer f.tree.notices.close()
	for pause := minPause; ; {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		start := time.Now()
		f.tree.scan(start)
		pause = min(max(10*time.Since(start), minPause), maxPause)
		if f.tree.changed {
			before := f.catalog.Load()
			changed(before.differences(f.rebuild())...)
		}
		if f.tree.missing { // until then, a renamed file looks like a duplicate
			pause = minPause
		} else {
			f.report()
		}
	}
}
