package fleet

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	example = "../../../examples/sheets"
	crew    = "group,members\ncrew,ann;ben"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func folder(t *testing.T, namesAndTexts ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(namesAndTexts); i += 2 {
		must(t, os.WriteFile(filepath.Join(dir, namesAndTexts[i]), []byte(namesAndTexts[i+1]), 0o600))
	}
	return dir
}

// outcome is what a command has printed, its error included.
type outcome struct {
	t      *testing.T
	text   string
	failed bool
}

func run(t *testing.T, answer string, args ...string) outcome {
	var out strings.Builder
	cmd := Command()
	cmd.SilenceUsage = true
	cmd.SetArgs(args)
	cmd.SetIn(strings.NewReader(answer))
	cmd.SetOut(&out)
	cmd.SetErr(&out)
	err := cmd.ExecuteContext(t.Context())
	return outcome{t, out.String(), err != nil}
}

func (o outcome) succeeds(wants ...string) { o.t.Helper(); o.check(false, wants) }
func (o outcome) fails(wants ...string)    { o.t.Helper(); o.check(true, wants) }

func (o outcome) check(failed bool, wants []string) {
	o.t.Helper()
	if o.failed != failed {
		o.t.Fatalf("failed is %v:\n%s", o.failed, o.text)
	}
	for _, want := range wants {
		if !strings.Contains(o.text, want) {
			o.t.Errorf("no %q in:\n%s", want, o.text)
		}
	}
}

func TestImportedDocumentsAreSchemaValid(t *testing.T) {
	dir := t.TempDir()
	more := folder(t,
		"u.csv", "user,name,role,home group,emergency group,max affiliations,max calls,max devices,remote call,ambient listening,location when talking\n"+
			"o'neil&co,]]><b>,dispatcher,a,a,3,2,1,x,x,x\ntel:+4412,,listener,a",
		"g.csv", "group,constituents,max talkers,required timeout,abandon,minimum to start,audio cut-in,protected,enabled\na,,3,2.5 s,x,2,x,x,no\nall,a")
	run(t, "", "import", example, more, "--documents", dir, "--yes").succeeds()
	run(t, "", "check", dir, "--list").succeeds("8 users, 7 groups", `"Engine 4 <spare radio>"`, `"Ben \"Sparky\" Okafor"`, `"]]><b>"`, "user sip:0412@mc.example")
	for _, data := range snapshot(dir) {
		testkit.ValidateXML(t, data)
	}
}

func TestImportShowsChangesAndWritesOnlyWhenTold(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	first := folder(t, "u.csv", "user\nann\nben", "g.csv", crew)
	run(t, "", "import", first, "--documents", dir, "--dry-run", "--yes").succeeds("+ member sip:ben@mc.example of sip:crew@mc.example")
	run(t, "", "import", first, "--documents", dir).fails("pass --yes")
	run(t, "n\n", "import", first, "--documents", dir).fails("+ user sip:ann@mc.example")
	if _, err := os.Stat(dir); err == nil {
		t.Fatal("the folder was made")
	}
	run(t, "y\n", "import", first, "--documents", dir).succeeds("Wrote 2 users, 1 group and 2 memberships")
	run(t, "", "import", first, "--documents", dir).succeeds("Nothing to change")

	before := snapshot(dir)
	run(t, "", "import", folder(t, "u.csv", "user\nann\nzoe", "g.csv", crew), "--documents", dir, "-y").fails(`g.csv:2: the member "ben" has no profile`)
	run(t, "", "import", filepath.Join(first, "u.csv"), "--documents", dir, "-y").fails("give all of them together")
	if !cmp.Equal(before, snapshot(dir)) {
		t.Fatal("a refused import has changed the folder")
	}

	second := folder(t, "u.csv", "user,enabled,priority\nann,no,8", "g.csv", "group,members,hang time\ncrew,ann,5")
	run(t, "", "import", second, "--documents", dir, "-y").succeeds("- user sip:ben@mc.example", "enabled: yes -> no", "hang timer: 30s -> 5s",
		"user priority: 3 -> 8", "- member sip:ben@mc.example of sip:crew@mc.example", "Users: 0 added, 1 changed, 1 removed.")
	run(t, "", "check", dir).succeeds("1 user, 1 group and 1 membership")
}

func TestAReaderKeepsAWholeVersionAndOldOnesGo(t *testing.T) {
	dir, small := t.TempDir(), folder(t, "u.csv", "user\nann\nben", "g.csv", crew)
	run(t, "", "import", example, "--documents", dir, "-y").succeeds()
	opened, err := filepath.EvalSymlinks(filepath.Join(dir, linkName))
	must(t, err)
	before := snapshot(opened)
	stale, err := openTarget(dir)
	must(t, err)
	run(t, "", "import", small, "--documents", dir, "-y").succeeds()
	if len(before) != 11 || !cmp.Equal(before, snapshot(opened)) {
		t.Error("the version that a server may be reading has changed")
	}
	if err := stale.replace(before); err == nil || !strings.Contains(err.Error(), "has changed meanwhile") {
		t.Errorf("an import that showed outdated changes: %v", err)
	}
	run(t, "", "import", example, "--documents", dir, "-y").succeeds()
	if entries, _ := os.ReadDir(dir); len(entries) != 3 {
		t.Errorf("want two versions and the link, got %v", entries)
	}
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	own := string(fleetxml.Group{ID: "sip:own@mc.example", Members: fleetxml.Members("sip:dev@mc.example")}.Document())
	dir, small := folder(t, "own.xml", own), folder(t, "u.csv", "user\nann\nben", "g.csv", crew)
	run(t, "", "import", example, "--documents", dir, "-y").succeeds()
	run(t, "", "import", example, folder(t, "g.csv", "group\nown"), "--documents", dir, "-y").fails("own.xml:3: sip:own@mc.example is also in the sheets")

	stray := filepath.Join(dir, linkName, "notes.txt")
	must(t, os.WriteFile(stray, nil, 0o600))
	run(t, "", "import", small, "--documents", dir, "-y").fails("notes.txt: no import wrote this file")
	must(t, os.Remove(stray))

	must(t, os.WriteFile(filepath.Join(dir, linkName, "users", "ann@mc.example.xml"), []byte("edited"), 0o600))
	run(t, "", "import", small, "--documents", dir, "-y").succeeds("ann@mc.example.xml: warning: this file was edited", "own.xml:5: warning: the member sip:dev@mc.example has no profile")
	if string(snapshot(dir)["own.xml"]) != own {
		t.Error("own.xml has changed")
	}
	run(t, "", "import", small, "--documents", folder(t, linkName, "mine"), "-y").fails("is in the way")
}

func TestEachIdentityGetsOneVisibleFile(t *testing.T) {
	long := strings.Repeat("/", 200)
	dir, sheets := t.TempDir(), folder(t, "g.csv", "group\n..", "u.csv", "user\n../../up\n.hidden\na/b\na%2Fb\n"+long+"1\n"+long+"2")
	run(t, "", "import", sheets, "--documents", dir, "-y").succeeds()
	run(t, "", "check", dir).succeeds("6 users, 1 group")
	for name := range maps.Keys(snapshot(dir)) {
		if !fs.ValidPath(name) || strings.Count(name, "/") != 2 {
			t.Errorf("wrote %s", name)
		}
	}
}

func TestCheckNamesFileLineAndCause(t *testing.T) {
	group := string(fleetxml.Group{
		ID: "sip:g@mc.example", Members: fleetxml.Members("sip:ann@mc.example", "sip:zoe@mc.example", "sip:pc@police.example"),
	}.Document())
	ann := string(fleetxml.User{ID: "sip:ann@mc.example"}.Document([]ident.Group{"sip:gone@mc.example"}))
	temporary := string(fleetxml.Group{ID: "sip:t@mc.example", Constituents: []ident.Group{"sip:g@mc.example", "sip:west@mc.example"}}.Document())
	run(t, "", "check", folder(t, "a.xml", group, "b.xml", group, "c.xml", ann, "d.xml", ann, "e.xml", temporary, "f.xml", "<group>\n<list")).fails(
		"a.xml:6: the member sip:zoe@mc.example has no profile", "a.xml:7: warning: the member sip:pc@police.example",
		"b.xml:3: group sip:g@mc.example is already defined at a.xml:3", "c.xml:2: warning: the profile names the group sip:gone@mc.example",
		"d.xml:2: profile 0 of sip:ann@mc.example is already defined", "e.xml:8: the constituent sip:west@mc.example does not exist", "f.xml:2: ", "5 faults")
	run(t, "", "check", t.TempDir()).fails("neither documents nor CSV files")
	run(t, "", "check", example).succeeds("6 users, 5 groups and 16 memberships")
	run(t, "", "check", "../../../examples/fleet").succeeds("6 users, 6 groups")
}

func TestDocumentsOfOthersLoad(t *testing.T) {
	run(t, "", "check", testkit.Data(t, "documents")).succeeds("1 user")
}

func TestDocumentsAsEditorsSaveThem(t *testing.T) {
	clean := string(fleetxml.Group{ID: "sip:g@x", DisplayName: "Süd", Members: []fleetxml.Member{{ID: "sip:a@x", Priority: 7}}}.Document())
	list := func(text string) outcome {
		return run(t, "", "check", "--list", filepath.Join(folder(t, "g.xml", text), "g.xml"))
	}
	want := list(clean)
	want.succeeds(`"Süd"`, "user priority = 7")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	legacy, _ := charmap.Windows1252.NewEncoder().String(strings.Replace(clean, "UTF-8", "windows-1252", 1))
	for name, text := range map[string]string{
		"byte-order mark": "\uFEFF" + clean, "UTF-16": wide, "Windows-1252": legacy, "one line": strings.ReplaceAll(clean, "\r\n", ""),
		"prefix": strings.ReplaceAll(clean, "mcpttgi", "ns7"), "unknown element": strings.Replace(clean, "<list>", "<colour>red</colour><list>", 1),
	} {
		if got := list(text); got.text != want.text {
			t.Errorf("%s:\n%s", name, got.text)
		}
	}
	list(strings.Replace(clean, "ü", "\xfc", 1)).fails("g.xml:4: invalid UTF-8")
}

func TestEditorsBackupsAreLeftOut(t *testing.T) {
	const group = "<group><list-service uri='sip:old@x'/></group>"
	dir := folder(t, "g.xml~", group, "#g.xml#", group)
	run(t, "", "import", folder(t, "u.csv", "user\nann\nben", "g.csv", crew), "--documents", dir, "--yes").succeeds()
	run(t, "", "check", dir).succeeds("2 users, 1 group and")
}

func TestImportIsReadableWhateverTheUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	dir := t.TempDir()
	run(t, "", "import", example, "--documents", dir, "--yes").succeeds()
	must(t, fs.WalkDir(os.DirFS(filepath.Join(dir, linkName)), ".", func(name string, entry fs.DirEntry, err error) error {
		must(t, err)
		info, err := entry.Info()
		must(t, err)
		if mode := info.Mode(); mode != 0o644 && mode != fs.ModeDir|0o755 {
			t.Errorf("%s is %v", name, mode)
		}
		return nil
	}))
}
