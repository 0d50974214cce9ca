package gmsadapter_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/mcptt/mcptt/examples"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

func folder(files map[string]string) fstest.MapFS {
	fsys := fstest.MapFS{}
	for name, text := range files {
		fsys[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return fsys
}

func groupXML(id, name string) string {
	return fmt.Sprintf("<group>\n<list-service uri='%s'><display-name>%s</display-name></list-service></group>", id, name)
}

func profileXML(id string, index int, content string) string {
	return fmt.Sprintf("<mcptt-user-profile XUI-URI='%s' user-profile-index='%d'>%s</mcptt-user-profile>", id, index, content)
}

// expectProblems compares each problem with the beginning of its text.
func expectProblems(t *testing.T, got []gmsadapter.Problem, want ...string) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(p gmsadapter.Problem, start string) bool { return strings.HasPrefix(p.String(), start) }) {
		t.Errorf("problems:\n%q\nwant:\n%q", got, want)
	}
}

func expectGroups(t *testing.T, catalog *gmsadapter.Catalog, present bool, ids ...ident.Group) {
	t.Helper()
	for _, id := range ids {
		if got := catalog.Group(id); (got != nil) != present {
			t.Errorf("group %s = %v", id, got)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestLoadFindsDocumentsUnderAnyName(t *testing.T) {
	catalog, problems := gmsadapter.Load(folder(map[string]string{
		"a/b/c/sip:deep@x": groupXML("sip:deep@x", ""),
		"users/two.txt":    "<group><list-service uri='sip:one@x'/><list-service uri='sip:two@x'/></group>",
		"ue.xml":           "<mcptt-UE-configuration/>",
		"README.md":        "Each <group> has a file.",
		"index.html":       "<html/>",
		"logo.png":         "\x89PNG\r\n",
		".a.xml.swp":       groupXML("sip:hidden@x", ""),
		".git/broken.xml":  "<",
	}))
	expectProblems(t, problems)
	expectGroups(t, catalog, true, "sip:deep@x", "sip:one@x", "sip:two@x")
	expectGroups(t, catalog, false, "sip:hidden@x")
}

func TestBadFilesAreReportedAndTheRestLoads(t *testing.T) {
	catalog, problems := gmsadapter.Load(folder(map[string]string{
		"a.XML":   "",
		"b.xml":   "<html/>",
		"c":       "<group>\n<list-service uri='sip:cut@x'>",
		"d/d.xml": "<group><list-service uri='sip:sibling@x'/>\n<list-service>\n<protect-media>maybe</protect-media></list-service></group>",
		"e.xml":   "<group><list-service uri='sip:partly@x'><list>\n<external anchor='elsewhere'/></list></list-service></group>",
		"f.xml":   groupXML("sip:good@x", ""),
	}))
	expectProblems(t, problems,
		"a.XML:1: no root element",
		"b.xml:1: <html>: not a group document",
		"c:2: unexpected EOF",
		"d/d.xml:2: <list-service>: uri: invalid identity",
		`d/d.xml:3: <protect-media>: "maybe"`,
		"e.xml:2: <external>: it adds no members")
	expectGroups(t, catalog, true, "sip:good@x", "sip:partly@x")
	expectGroups(t, catalog, false, "sip:cut@x", "sip:sibling@x")
}

func TestDuplicatesNameBothFiles(t *testing.T) {
	catalog, problems := gmsadapter.Load(folder(map[string]string{
		"c1.xml": "<service-configuration-info/>",
		"c2.xml": "<service-configuration-info/>",
		"g1.xml": groupXML("sip:g@x", "first"),
		"g2.xml": groupXML("SIP:g@X", "second"),
		"p1.xml": profileXML("sip:a@x", 3, "<Pre-selected-indication/>"),
		"p2.xml": profileXML("sip:a@x", 3, ""),
		"p3.xml": profileXML("sip:a@x", 1, "<Pre-selected-indication/>"),
	}))
	expectProblems(t, problems,
		"c2.xml:1: the service configuration is already defined at c1.xml:1",
		"g2.xml:2: group sip:g@x is already defined at g1.xml:2",
		"p2.xml:1: profile 3 of sip:a@x is already defined at p1.xml:1",
		"p3.xml:1: the pre-selected profile of sip:a@x is already defined at p1.xml:1")
	if name := catalog.Group("sip:g@x").GetDisplayName(); name != "first" {
		t.Errorf("the %s group is in force", name)
	}
}

func TestWhichProfileIsInForce(t *testing.T) {
	catalog, problems := gmsadapter.Load(folder(map[string]string{
		"a1.xml": profileXML("sip:a@x", 5, ""),
		"a2.xml": profileXML("sip:a@x", 2, ""),
		"a3.xml": profileXML("sip:a@x", 9, ""),
		"b1.xml": profileXML("sip:b@x", 1, ""),
		"b2.xml": profileXML("sip:b@x", 4, "<Pre-selected-indication/>"),
		"b3.xml": profileXML("sip:b@x", 0, ""),
	}))
	expectProblems(t, problems)
	if a, b := catalog.Profile("sip:a@x").GetIndex(), catalog.Profile("sip:b@x").GetIndex(); a != 2 || b != 4 {
		t.Errorf("profiles %d and %d, want the lowest, 2, and the pre-selected, 4", a, b)
	}
}

func TestLimitsAreNamed(t *testing.T) {
	padded := func(id string, size int) string {
		text := groupXML(id, "")
		return text + strings.Repeat("\x00", size-len(text))
	}
	catalog, problems := gmsadapter.Load(folder(map[string]string{
		"crowd.xml": "<group><list-service uri='sip:crowd@x'><list>" + strings.Repeat("<entry/>", 10_001) + "</list></list-service></group>",
		"fits.xml":  padded("sip:fits@x", document.MaxSize),
		"large.xml": padded("sip:large@x", document.MaxSize+1),
	}))
	expectProblems(t, problems,
		"crowd.xml:1: <list-service>: 10001 members are more than the limit of 10000",
		"large.xml: the document is larger than the limit of 8 MiB")
	expectGroups(t, catalog, true, "sip:fits@x")
}

func TestConfigMapLoadsOnce(t *testing.T) {
	dir := t.TempDir()
	fleet := fleetxml.Fleet{Groups: []fleetxml.Group{{ID: "sip:g@x"}}, Floor: fleetxml.Floor{QueueDepth: 3}}
	must(t, fleet.Write(filepath.Join(dir, "..2030_01_01")))
	must(t, os.Symlink("..2030_01_01", filepath.Join(dir, "..data")))
	for _, name := range []string{"groups", "service-config.xml"} {
		must(t, os.Symlink("..data/"+name, filepath.Join(dir, name)))
	}
	catalog, problems := gmsadapter.Load(os.DirFS(dir))
	expectProblems(t, problems)
	expectGroups(t, catalog, true, "sip:g@x")
	if depth := catalog.ServiceConfiguration().GetFloorQueueDepth(); depth != 3 {
		t.Errorf("queue depth %d, want 3", depth)
	}
}

func TestBadLinksAreReported(t *testing.T) {
	dir := t.TempDir()
	must(t, fleetxml.Fleet{Groups: []fleetxml.Group{{ID: "sip:g@x"}}}.Write(dir))
	must(t, os.Symlink("nowhere", filepath.Join(dir, "gone.xml")))
	must(t, os.Symlink("..", filepath.Join(dir, "groups", "up")))
	catalog, problems := gmsadapter.Load(os.DirFS(dir))
	expectProblems(t, problems, "gone.xml: no such file", "groups/up: the link leads to a folder that holds it")
	expectGroups(t, catalog, true, "sip:g@x")
}

func TestDocumentsOfTheMCOPClientLoad(t *testing.T) {
	catalog, problems := gmsadapter.Load(os.DirFS(testkit.Data(t, "documents")))
	expectProblems(t, problems)
	p := catalog.Profile("sip:police_chief@organization.org")
	if p.GetMaxAffiliationsN2() != 200 || !slices.Equal(p.GetImplicitAffiliations(), []string{"sip:police_heads@organization.org"}) {
		t.Errorf("got %v", p)
	}
}

func TestExampleFleet(t *testing.T) {
	catalog, problems := gmsadapter.Load(examples.Fleet())
	expectProblems(t, problems)
	short := strings.NewReplacer("sip:", "", "@mc.example", "").Replace
	// A star marks a member who may start a call.
	for name, want := range map[ident.Group]string{
		"north":        "ann* ben* cleo* dispatch*",
		"south":        "dev* eva* dispatch*",
		"command":      "ann* dev* dispatch*",
		"all-stations": "ann ben cleo dev eva dispatch*",
		"fireground":   "ann* ben* cleo* dev* eva* dispatch*",
	} {
		group := catalog.Group("sip:" + name + "@mc.example")
		var members []string
		for _, member := range group.GetMembers() {
			text := short(member.GetUserId())
			if member.GetPermissions().GetInitiate() {
				text += "*"
			}
			members = append(members, text)
			if !slices.Contains(catalog.Profile(ident.User(member.GetUserId())).GetGroupIds(), group.GetId()) {
				t.Errorf("the profile of %s lacks %s", member.GetUserId(), name)
			}
		}
		if got := strings.Join(members, " "); got != want || group.GetProtectMedia() || group.GetProtectFloorControlSignalling() {
			t.Errorf("%s has %q, want %q and no protection: %v", name, got, want, group)
		}
	}
	for name, want := range map[ident.User]string{
		"ann": "north", "ben": "north", "cleo": "north", "dev": "south", "eva": "south", "dispatch": "north south",
	} {
		if got := short(strings.Join(catalog.Profile("sip:"+name+"@mc.example").GetImplicitAffiliations(), " ")); got != want {
			t.Errorf("%s is implicitly affiliated to %q, want %q", name, got, want)
		}
	}
}

func TestExampleFleetCanRegroup(t *testing.T) {
	catalog, _ := gmsadapter.Load(examples.Fleet())
	spare := catalog.Group("sip:spare@mc.example")
	if may := spare.GetDefaultPermissions(); !spare.GetPreconfiguredGroupUseOnly() || !may.GetInitiate() || !may.GetJoin() || !may.GetEmergencyCall() {
		t.Errorf("got %v", spare)
	}
	if !catalog.Profile("sip:dispatch@mc.example").GetPermissions().GetRegroup() || catalog.Profile("sip:ann@mc.example").GetPermissions().GetRegroup() {
		t.Error("dispatch alone should be allowed to regroup")
	}
}
