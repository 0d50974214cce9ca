// Package docs checks the manual against the source.
package docs

import (
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/cli/admin"
	"github.com/mcptt/mcptt/internal/cli/bench"
	"github.com/mcptt/mcptt/internal/cli/handset"
	"github.com/mcptt/mcptt/internal/cli/radio"
	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/settings"
)

func repository() fs.FS { return os.DirFS("../..") }

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := fs.ReadFile(repository(), name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// captures returns what the pattern's first group matches in the text, sorted and once each.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// source returns the text of all test files, or of all other Go files, below the folders.
func source(t *testing.T, tests bool, folders ...string) string {
	t.Helper()
	var text strings.Builder
	for _, folder := range folders {
		err := fs.WalkDir(repository(), folder, func(name string, _ fs.DirEntry, err error) error {
			if err == nil && strings.HasSuffix(name, ".go") && strings.HasSuffix(name, "_test.go") == tests {
				text.WriteString(read(t, name))
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return text.String()
}

// within reports each of the names that is not among the others.
func within(t *testing.T, names, others []string, complaint string) {
	t.Helper()
	if len(names) == 0 {
		t.Errorf("found nothing to check for %q", complaint)
	}
	for _, name := range names {
		if !slices.Contains(others, name) {
			t.Errorf("%s %s", name, complaint)
		}
	}
}

func TestConformanceNamesTestsThatExist(t *testing.T) {
	named := captures(`\b(Test[A-Z]\w*)`, read(t, "docs/conformance.md"))
	existing := captures(`(?m)^func (Test\w+)\(`, source(t, true, "client", "internal", "services", "test"))
	within(t, named, existing, "is in docs/conformance.md, but is no test")
}

func anchors(page string) (all []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range captures(`(?m)^#+ (.+)$`, page) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-"))
	}
	return all
}

func TestRelativeLinksResolve(t *testing.T) {
	pages, err := fs.Glob(repository(), "docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	const relativeLink = `\]\(([^):]+)\)`
	within(t, pages, captures(relativeLink, read(t, "README.md")), "has no link in the README")
	for _, page := range append(pages, "README.md") {
		for _, link := range captures(relativeLink, read(t, page)) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := fs.Stat(repository(), target); err != nil {
				t.Errorf("%s links to %s: %v", page, link, err)
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s links to %s, but there is no such heading", page, link)
			}
		}
	}
}

// flagsOf returns the flags of the commands, and of the subcommands that their help shows.
func flagsOf(commands ...*cobra.Command) (names []string) {
	for _, cmd := range commands {
		if !cmd.Hidden {
			cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
			names = append(names, flagsOf(cmd.Commands()...)...)
		}
	}
	return names
}

func TestSettingsSayWhichCommandHasWhichFlag(t *testing.T) {
	page := read(t, "docs/settings.md")
	commands := map[string]*cobra.Command{
		"up": up.Command(), "P": serve.ParticipatingCommand(), "C": serve.ControllingCommand(), "G": serve.GMSAdapterCommand(), "bench": bench.Command(),
	}
	for _, label := range slices.Sorted(maps.Keys(commands)) {
		listed := captures("(?m)^\\| `--([a-z-]+)` \\|[^|]*\\b"+label+`\b`, page)
		flags := flagsOf(commands[label])
		within(t, flags, listed, "is a flag of "+label+", but docs/settings.md does not say so")
		// Every command gets --config only when it is run.
		within(t, listed, append(flags, settings.ConfigFlag), "is no flag of "+label+", but docs/settings.md says so")
	}
}

func TestClientPageListsEveryFlag(t *testing.T) {
	listed := captures("`--([a-z-]+)", strings.Join(captures("(?m)^\\| (`--[^|]+)", read(t, "docs/client.md")), " "))
	flags := flagsOf(handset.TokenCommand(), handset.ClientCommand(), radio.Command())
	within(t, flags, listed, "is a flag, but is not in docs/client.md")
	within(t, listed, flags, "is in docs/client.md, but is no flag")
}

func TestAdminPageListsEveryFlag(t *testing.T) {
	listed := captures("`--([a-z-]+)", strings.Join(captures("(?m)^\\| (`--[^|]+)", read(t, "docs/admin.md")), " "))
	flags := flagsOf(admin.Commands()...)
	within(t, flags, listed, "is a flag, but is not in docs/admin.md")
	within(t, listed, flags, "is in docs/admin.md, but is no flag")
}

func TestSettingsListEveryMetric(t *testing.T) {
	listed := captures("`(mcptt_\\w+)`", read(t, "docs/settings.md"))
	metrics := slices.DeleteFunc(captures(`"(mcptt_\w+)"`, source(t, false, "internal", "services")), func(name string) bool {
		return name == "mcptt_id" // a claim of the access token
	})
	within(t, metrics, listed, "is a metric, but is not in docs/settings.md")
	within(t, listed, metrics, "is in docs/settings.md, but is no metric")
}
