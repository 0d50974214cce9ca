package fleet

import (
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing/fstest"

	"github.com/mcptt/mcptt/internal/fleetmap"
	"github.com/mcptt/mcptt/internal/wire/ident"
	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// files is the content of a folder, by slash-separated name.
type files map[string][]byte

func (f files) fs() fs.FS {
	fsys := fstest.MapFS{}
	for name, data := range f {
		fsys[name] = &fstest.MapFile{Data: data}
	}
	return fsys
}

// snapshot reads the files that the server would. It passes over what cannot be read, which loadProblems reports.
func snapshot(dir string) files {
	found := files{}
	var visit func(name string, parents []fs.FileInfo)
	visit = func(name string, parents []fs.FileInfo) {
		full := filepath.Join(dir, name)
		switch info, err := os.Stat(full); {
		case err != nil:
		case info.Mode().IsRegular():
			if data, err := readDocument(full); err == nil {
				found[name] = data
			}
		case info.IsDir() && !slices.ContainsFunc(parents, func(parent fs.FileInfo) bool { return os.SameFile(parent, info) }):
			entries, _ := os.ReadDir(full)
			for _, entry := range entries {
				if !gmsadapter.LeftOut(entry.Name()) {
					visit(path.Join(name, entry.Name()), append(parents, info))
				}
			}
		}
	}
	visit(".", nil)
	return found
}

// readDocument stops one byte past the limit, which is enough for the parser to refuse the file.
func readDocument(name string) ([]byte, error) { return readUpTo(name, document.MaxSize+1) }

func readUpTo(name string, limit int64) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, limit))
}

// isDocument does not look into a pipe, which can be read only once.
func isDocument(name string) bool {
	if strings.EqualFold(filepath.Ext(name), ".xml") {
		return true
	}
	if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() {
		return false
	}
	data, err := readDocument(name)
	return err == nil && document.Resembles(data)
}

// loadProblems returns what the server would log.
func loadProblems(fsys fs.FS) (report fleetmap.Report) {
	_, problems := gmsadapter.Load(fsys)
	for _, p := range problems {
		report.Fault(p.File, p.Line, "%v", p.Cause)
	}
	return report
}

// contents is what documents define, and where.
type contents struct {
	documents     int
	groups        map[string]filedGroup
	users         map[string]filedProfile
	configuration *document.ServiceConfiguration
}

type filedGroup struct {
	document.Group
	file string
}

type filedProfile struct {
	*document.Profile
	file string
}

// index passes over broken documents, and keeps the group or profile that would be in force.
func index(f files) *contents {
	c := &contents{groups: map[string]filedGroup{}, users: map[string]filedProfile{}}
	for _, name := range slices.Sorted(maps.Keys(f)) {
		doc, err := document.Parse(f[name])
		if err != nil {
			continue
		}
		c.documents++
		for _, group := range doc.Groups {
			if _, repeated := c.groups[group.GetId()]; !repeated {
				c.groups[group.GetId()] = filedGroup{group, name}
			}
		}
		if p := doc.Profile; p != nil {
			if first, repeated := c.users[p.GetId()]; !repeated || !first.PreSelected && (p.PreSelected || p.GetIndex() < first.GetIndex()) {
				c.users[p.GetId()] = filedProfile{p, name}
			}
		}
		if c.configuration == nil {
			c.configuration = doc.ServiceConfiguration
		}
	}
	return c
}

func (c *contents) String() string {
	members := 0
	for _, group := range c.groups {
		members += len(group.GetMembers())
	}
	return count(len(c.users), "user") + ", " + count(len(c.groups), "group") + " and " + count(members, "membership")
}

// references finds what is named but not defined. In a domain of which nothing is defined here, that may be a partner's.
func (c *contents) references(domain string) (report fleetmap.Report) {
	own := map[string]bool{strings.ToLower(domain): true}
	for _, id := range slices.Concat(slices.Collect(maps.Keys(c.users)), slices.Collect(maps.Keys(c.groups))) {
		own[ident.Group(id).Domain()] = true
	}
	missing := func(file string, line int, format, id string) {
		if own[ident.Group(id).Domain()] {
			report.Fault(file, line, format, id)
		} else {
			report.Warn(file, line, format+" here, and is taken for a partner system's", id)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(c.groups)) {
		group := c.groups[id]
		for _, member := range group.GetMembers() {
			if user := member.GetUserId(); c.users[user].Profile == nil {
				missing(group.file, group.MemberLines[user], "the member %s has no profile", user)
			}
		}
		for _, constituent := range group.GetConstituentGroupIds() {
			if c.groups[constituent].file == "" {
				missing(group.file, group.ConstituentLines[constituent], "the constituent %s does not exist", constituent)
			}
		}
		if user := c.users[id]; user.Profile != nil {
			report.Fault(group.file, group.Line, "%s is also a user, at %s:%d", id, user.file, user.Line)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(c.users)) {
		c.profileReferences(c.users[id], &report)
	}
	return report
}

// profileReferences only warns: such a user can sign on, and is refused that one group.
func (c *contents) profileReferences(user filedProfile, report *fleetmap.Report) {
	named := slices.Concat(user.GetGroupIds(), user.GetImplicitAffiliations(),
		[]string{user.GetDedicatedEmergencyGroupId(), user.GetDedicatedImminentPerilGroupId(), user.GetDedicatedEmergencyAlertGroupId()})
	slices.Sort(named)
	for _, id := range slices.Compact(named) {
		switch group, exists := c.groups[id]; {
		case id == "":
		case !exists:
			report.Warn(user.file, user.Line, "the profile names the group %s, which does not exist here", id)
		case group.MemberLines[user.GetId()] == 0 && len(group.GetConstituentGroupIds()) == 0:
			report.Warn(user.file, user.Line, "the profile names the group %s, of which %s is no member", id, user.GetId())
		}
	}
}
