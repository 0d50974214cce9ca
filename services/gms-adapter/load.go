package gmsadapter

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// absence is how long a file must be missing before it counts as removed. Editors and deployments take one away for an instant.
const absence = 400 * time.Millisecond

const (
	// watchedEntries is the size from which a folder is worth the kernel's notices.
	watchedEntries = 64
	renewalTime    = time.Minute
)

// Load reads the documents in a folder, at any depth and under any names, in
// the order of their names. A bad file is reported and skipped; of two that
// define the same thing, the first stays in force.
//
// Hidden files and folders and editors' backups are left out, and symbolic links are followed, so a
// Kubernetes ConfigMap loads once. A file that is neither named *.xml nor
// begins like a document is ignored.
func Load(fsys fs.FS) (*Catalog, []Problem) {
	t := newTree(fsys)
	t.scan(time.Now())
	return t.catalog()
}

// tree is what is known of a folder. A scan costs one stat for each file that has not changed, unless notices vouch for it.
type tree struct {
	fsys fs.FS
	root *node
	// These are about the last scan: when it was, whether the catalog would differ, and whether a file's absence is being timed.
	now              time.Time
	changed, missing bool
	// notices is nil for a single scan. They are begun afresh at renewal, so every file is looked at now and then.
	notices *notices
	renewal time.Time
}

// node is a file or a folder.
type node struct {
	name string
	// read is the state in which it was last read, or nil if it must be read again.
	read     fs.FileInfo
	children []*node
	// version is the last good content, and tag that of the last content, good or not.
	version  *document.Version
	tag      string
	problems []Problem
	// unlisted says that its folder no longer has it, unlike a link that leads nowhere.
	unlisted     bool
	missingSince time.Time
	// watch is a large folder's. link is set unless the entry is a plain file, and vouched if its folder's notices cover it.
	watch         watchID
	link, vouched bool
}

func newTree(fsys fs.FS) *tree { return &tree{fsys: fsys, root: &node{name: "."}} }

func (t *tree) scan(now time.Time) {
	t.now, t.changed, t.missing = now, false, false
	if t.notices != nil {
		if t.notices.read(); now.After(t.renewal) {
			t.notices.close()
		}
		if !t.notices.open {
			t.renewal = now.Add(renewalTime)
			t.root.unwatch()
		}
	}
	t.visit(t.root, nil)
}

func (n *node) unwatch() {
	n.watch = 0
	for _, child := range n.children {
		child.unwatch()
	}
}

func (t *tree) catalog() (catalog *Catalog, problems []Problem) {
	catalog = newCatalog()
	var add func(*node)
	add = func(n *node) {
		problems = append(problems, n.problems...)
		if n.version != nil {
			problems = append(problems, catalog.add(origin{n.name, n.version})...)
		}
		for _, child := range n.children {
			add(child)
		}
	}
	add(t.root)
	return catalog, problems
}

func (t *tree) report(n *node, errs ...error) {
	problems := problemsOf(n.name, errs...)
	if !slices.EqualFunc(problems, n.problems, func(a, b Problem) bool { return a.String() == b.String() }) {
		n.problems, t.changed = problems, true
	}
}

// fail leaves the node's documents in force, and has it read again.
func (t *tree) fail(n *node, err error) {
	n.read, n.tag = nil, ""
	t.report(n, err)
}

func (t *tree) empty(n *node) {
	t.changed = t.changed || !n.isEmpty()
	n.read, n.tag, n.version, n.children = nil, "", nil, nil
}

func (n *node) isEmpty() bool { return n.version == nil && len(n.children) == 0 }

// visit takes the place of fs.WalkDir, which does not follow a link to a folder. It reports whether the node is gone.
func (t *tree) visit(n *node, parents []fs.FileInfo) (gone bool) {
	info, err := fs.Stat(t.fsys, n.name)
	if errors.Is(err, fs.ErrNotExist) && n != t.root {
		return t.miss(n, err)
	}
	n.missingSince = time.Time{}
	switch {
	case err != nil:
		t.fail(n, err)
	case info.Mode().IsRegular():
		t.file(n, info)
	case !info.IsDir(): // opening a pipe or a device could block for ever
		t.empty(n)
	case slices.ContainsFunc(parents, func(parent fs.FileInfo) bool { return os.SameFile(parent, info) }):
		t.empty(n)
		t.fail(n, errors.New("the link leads to a folder that holds it"))
	default:
		t.folder(n, info, append(parents, info))
	}
	return false
}

func (t *tree) folder(n *node, info fs.FileInfo, parents []fs.FileInfo) {
	if !n.isAsRead(info) {
		t.list(n, info)
		n.watch = 0 // it may be another folder of the same name
	}
	quiet := n.watch != 0 && t.notices.quiet[n.watch]
	if n.watch == 0 && t.notices != nil && len(n.children) >= watchedEntries {
		n.watch = t.notices.watch(t.fsys, n.name)
	}
	n.children = slices.DeleteFunc(n.children, func(child *node) bool {
		if quiet && child.vouched {
			return false
		}
		gone := t.visit(child, parents)
		child.vouched = !child.link && child.read != nil && child.missingSince.IsZero() && child.read.Mode().IsRegular() && changesOnlyIn(child.read, info)
		return gone
	})
}

func (t *tree) miss(n *node, err error) (gone bool) {
	if n.missingSince.IsZero() {
		n.missingSince = t.now
		n.unwatch() // its events are read while nobody can look at its files
	}
	if !n.isEmpty() && t.now.Sub(n.missingSince) < absence {
		t.missing = true
		return false
	}
	t.empty(n)
	if n.unlisted {
		t.report(n)
	} else {
		t.report(n, err)
	}
	return n.unlisted
}

func (n *node) isAsRead(info fs.FileInfo) bool {
	was := n.read
	return was != nil && was.Size() == info.Size() && was.Mode() == info.Mode() && was.ModTime().Equal(info.ModTime()) &&
		(info.Sys() == nil || os.SameFile(was, info))
}

// settled returns info, or nil if a further write could still leave the time of modification as it is.
func (t *tree) settled(info fs.FileInfo) fs.FileInfo {
	tick := 50 * time.Millisecond
	if info.ModTime().Nanosecond() == 0 { // a file system that counts seconds
		tick = 2 * time.Second
	}
	if t.now.Sub(info.ModTime()).Abs() < tick {
		return nil
	}
	return info
}

func (t *tree) list(n *node, info fs.FileInfo) {
	entries, err := fs.ReadDir(t.fsys, n.name)
	if err != nil {
		t.fail(n, err)
		return
	}
	t.report(n)
	t.changed = t.changed || n.version != nil
	n.read, n.version, n.tag = t.settled(info), nil, ""
	known := make(map[string]*node, len(n.children))
	for _, child := range n.children {
		child.unlisted, known[path.Base(child.name)] = true, child
	}
	for _, entry := range entries {
		if name := entry.Name(); known[name] != nil {
			known[name].unlisted, known[name].link = false, !entry.Type().IsRegular()
		} else if !LeftOut(name) {
			n.children = append(n.children, &node{name: path.Join(n.name, name), link: !entry.Type().IsRegular()})
		}
	}
	slices.SortFunc(n.children, func(a, b *node) int { return strings.Compare(a.name, b.name) })
}

func (t *tree) file(n *node, info fs.FileInfo) {
	if n.isAsRead(info) {
		return
	}
	if len(n.children) > 0 {
		t.empty(n)
	}
	data, err := t.read(n.name)
	if err != nil {
		t.fail(n, err)
		return
	}
	n.read = t.settled(info)
	tag := document.TagOf(data)
	if tag == n.tag {
		return
	}
	n.tag = tag
	switch version, err := document.ParseVersion(data); {
	case err == nil:
		n.version, t.changed = version, true
		t.report(n, version.Warnings...)
	case n.version != nil || strings.EqualFold(path.Ext(n.name), ".xml") || !errors.Is(err, document.ErrUnknownKind) && document.Resembles(data):
		t.report(n, err)
	default:
		t.report(n)
	}
}

// read stops one byte past the limit, which is enough for the parser to refuse the file.
func (t *tree) read(name string) ([]byte, error) {
	file, err := t.fsys.Open(name)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, document.MaxSize+1))
	return data, errors.Join(err, file.Close())
}

// LeftOut reports whether a name in the folder is that of a hidden file or an editor's backup.
func LeftOut(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") || strings.HasSuffix(name, "#")
}
