package gmsadapter

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// watched is a real folder that is scanned on invented time.
type watched struct {
	testing.TB
	dir  string
	tree *tree
	now  time.Time
}

func watch(t testing.TB) *watched {
	dir := t.TempDir()
	return &watched{t, dir, newTree(os.DirFS(dir)), time.Now()}
}

func (w *watched) do(err error) {
	if w.Helper(); err != nil {
		w.Fatal(err)
	}
}

func (w *watched) at(name string) string { return filepath.Join(w.dir, name) }

// write gives each file the time of the next scan, as if the clock were coarse.
func (w *watched) write(name, text string) {
	w.do(os.MkdirAll(filepath.Dir(w.at(name)), 0o700))
	w.do(os.WriteFile(w.at(name), []byte(text), 0o600))
	w.do(os.Chtimes(w.at(name), w.now, w.now))
	w.do(os.Chtimes(filepath.Dir(w.at(name)), w.now, w.now))
}

func named(name string) string {
	return "<group><list-service uri='sip:g@x'><display-name>" + name + "</display-name></list-service></group>"
}

// expect scans, and checks the group's name and the files that have problems.
func (w *watched) expect(after time.Duration, name string, faulty ...string) {
	w.Helper()
	w.now = w.now.Add(after)
	before, _ := w.tree.catalog()
	w.tree.scan(w.now)
	catalog, problems := w.tree.catalog()
	if got := catalog.Group("sip:g@x").GetDisplayName(); got != name || !slices.EqualFunc(problems, faulty, func(p Problem, file string) bool { return p.File == file }) {
		w.Fatalf("the group is %q, with %v; want %q, with problems in %v", got, problems, name, faulty)
	}
	if len(before.differences(catalog)) > 0 && !w.tree.changed {
		w.Fatal("the scan did not report the change")
	}
}

func TestBrokenFileKeepsItsLastGoodVersion(t *testing.T) {
	w := watch(t)
	w.write("g", named("one"))
	w.expect(0, "one")
	w.write("g", named("two")) // the same size and time
	w.expect(0, "two")
	for _, broken := range []string{"", named("three")[:30], "<other/>"} {
		w.write("g", broken)
		w.expect(time.Second, "two", "g")
	}
	w.write("g", named("two"))
	w.expect(time.Second, "two")
	if w.expect(time.Second, "two"); w.tree.changed {
		t.Error("a change is reported without one")
	}
}

func TestFileMayVanishForAnInstant(t *testing.T) {
	w := watch(t)
	w.write("sub/g.xml", named("one"))
	w.expect(0, "one")
	w.do(os.Rename(w.at("sub/g.xml"), w.at("sub/g.xml~")))
	w.expect(time.Second, "one")
	w.write("sub/g.xml", named("two"))
	w.expect(absence, "two")
	w.do(os.RemoveAll(w.at("sub")))
	w.expect(time.Second, "two")
	w.expect(absence-1, "two")
	w.expect(1, "")
}

func TestFolderThatIsGoneKeepsEverything(t *testing.T) {
	w := watch(t)
	w.write("g.xml", named("one"))
	w.expect(0, "one")
	w.do(os.RemoveAll(w.dir))
	w.expect(time.Hour, "one", ".")
	w.expect(time.Hour, "one", ".")
	w.write("g.xml", named("two"))
	w.expect(time.Second, "two")
}

func TestConfigMapSwap(t *testing.T) {
	w := watch(t)
	w.write("..1/g.xml", named("one"))
	w.write("..2/g.xml", named("two")) // only its inode differs
	w.do(os.Symlink("..1", w.at("..data")))
	w.do(os.Symlink("..data/g.xml", w.at("g.xml")))
	w.expect(time.Minute, "one")
	w.do(os.Symlink("..2", w.at("..data_tmp")))
	w.do(os.Rename(w.at("..data_tmp"), w.at("..data")))
	w.do(os.RemoveAll(w.at("..1")))
	w.expect(time.Second, "two")
}

func TestGroupForOtherServicesIsNotServed(t *testing.T) {
	w := watch(t)
	offering := func(services ...string) string {
		return strings.Replace(named("one"), "<display", "<supported-services><service enabler='urn:urn-7:3gpp-service.ims.icsi."+
			strings.Join(services, "'/><service enabler='urn:urn-7:3gpp-service.ims.icsi.")+"'/></supported-services><display", 1)
	}
	w.write("g.xml", offering("mcvideo", "mcptt"))
	w.expect(0, "one")
	w.write("g.xml", offering("mcvideo"))
	w.expect(time.Second, "", "g.xml")
}

func TestHistory(t *testing.T) {
	h := newHistory()
	first := h.since("")
	h.add([]xcap.Selector{xcap.GroupSelector("sip:g@x"), xcap.ProfileSelector("sip:a@x"), xcap.GroupSelector("sip:g@x")})
	second := h.since(first.GetRevision())
	if !first.GetEverything() || second.GetEverything() || fmt.Sprint(second.GetGroupIds(), second.GetUserIds()) != "[sip:g@x] [sip:a@x]" {
		t.Errorf("got %v, then %v", first, second)
	}
	if same := h.since(second.GetRevision()); same.GetRevision() != second.GetRevision() || len(same.GetGroupIds()) > 0 {
		t.Errorf("without a change: %v", same)
	}
	h.add(slices.Repeat([]xcap.Selector{xcap.GroupSelector("sip:h@x")}, maxHistory))
	if h.since(second.GetRevision()).GetEverything() || !h.since(first.GetRevision()).GetEverything() || !newHistory().since(first.GetRevision()).GetEverything() {
		t.Error("everything must be said for a forgotten revision and for another replica's, and for no other")
	}
}

// BenchmarkFolder is one poll of 100,000 files, and what a change of one adds to that.
func BenchmarkFolder(b *testing.B) {
	w := watch(b)
	for i := range 100_000 {
		w.do(os.WriteFile(w.at(fmt.Sprint(i, ".xml")), fmt.Appendf(nil, "<mcptt-user-profile XUI-URI='sip:u%d@x'/>", i), 0o600))
	}
	later := time.Now().Add(time.Hour)
	w.tree.scan(later)
	before, _ := w.tree.catalog()
	b.Run("scan", func(b *testing.B) {
		for b.Loop() {
			w.tree.scan(later)
		}
	})
	b.Run("rebuild", func(b *testing.B) {
		for b.Loop() {
			if catalog, _ := w.tree.catalog(); len(before.differences(catalog)) > 0 || catalog.Profile(ident.User("sip:u7@x")) == nil {
				b.Fatal("wrong catalog")
			}
		}
	})
}
