// Package fleet is "mcptt fleet": it makes documents of an operator's spreadsheets, and checks both.
package fleet

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/fleetmap"
)

// Command returns "fleet" and its subcommands.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use: "fleet", Short: "Make documents from spreadsheets of users and talkgroups, and check them",
		Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(importCommand(), checkCommand())
	return cmd
}

func somePaths(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return fmt.Errorf("usage: %s", cmd.UseLine())
	}
	return nil
}

type importer struct {
	sheets
	dir         string
	yes, dryRun bool
}

func importCommand() *cobra.Command {
	var i importer
	cmd := &cobra.Command{
		Use: "import SHEET... --documents DIR", Short: "Show what CSV files would change in a folder of documents, and write it",
		Example: "  mcptt fleet import examples/sheets --documents fleet",
		Args:    somePaths, RunE: i.run,
	}
	i.flags(cmd.Flags())
	cmd.Flags().StringVar(&i.dir, "documents", "", "`folder` of documents; the import replaces its subfolder \""+linkName+"\" and nothing else")
	cmd.Flags().BoolVarP(&i.yes, "yes", "y", false, "write without asking")
	cmd.Flags().BoolVar(&i.dryRun, "dry-run", false, "show what would change, and write nothing")
	return cmd
}

func (i *importer) run(cmd *cobra.Command, paths []string) error {
	if i.dir == "" {
		return errors.New("name the folder to write to with --documents")
	}
	next, report, err := i.documents(paths)
	if err != nil {
		return err
	}
	folder, err := openTarget(i.dir)
	if err != nil {
		return err
	}
	if report.Faults() == 0 {
		report = append(report, folder.conflicts(next)...)
	}
	if err := conclude(cmd.ErrOrStderr(), report); err != nil {
		return fmt.Errorf("%w; nothing is written", err)
	}
	out, after := cmd.OutOrStdout(), index(next)
	if len(after.users) == 0 || len(after.groups) == 0 {
		return fmt.Errorf("the sheets list %s; give all of them together, since an import replaces the one before", after)
	}
	if folder.holds(next) {
		fmt.Fprintf(out, "Nothing to change: %s.\n", after)
		return nil
	}
	printChanges(out, index(folder.imported), after)
	if i.dryRun {
		fmt.Fprintln(out, "This is a dry run; nothing is written.")
		return nil
	}
	if !i.yes {
		if err := confirm(cmd.Context(), cmd.InOrStdin(), out, folder.link()); err != nil {
			return err
		}
	}
	if err := folder.replace(next); err != nil {
		return err
	}
	fmt.Fprintf(out, "Wrote %s to %s.\n", after, folder.link())
	return nil
}

func confirm(ctx context.Context, in io.Reader, out io.Writer, where string) error {
	fmt.Fprintf(out, "Write this to %s? [y/N] ", where)
	answers := make(chan string, 1)
	go func() { // a terminal's read does not end with Ctrl-C
		line, _ := bufio.NewReader(in).ReadString('\n') // no answer is no
		answers <- line
	}()
	select {
	case answer := <-answers:
		if word := strings.ToLower(strings.TrimSpace(answer)); word == "y" || word == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	fmt.Fprintln(out)
	return errors.New("nothing is written; answer yes, or pass --yes")
}

type checker struct {
	sheets
	list bool
}

func checkCommand() *cobra.Command {
	var c checker
	cmd := &cobra.Command{
		Use: "check FOLDER | DOCUMENT | SHEET...", Short: "Name the file, line and cause of each fault in XML documents or CSV files",
		Args: somePaths, RunE: c.run,
	}
	c.flags(cmd.Flags())
	cmd.Flags().BoolVar(&c.list, "list", false, "also print every user, group and member as the server reads it")
	return cmd
}

func (c *checker) run(cmd *cobra.Command, paths []string) error {
	found, report, err := c.check(paths)
	if err != nil {
		return err
	}
	if err := conclude(cmd.ErrOrStderr(), report); err != nil {
		return err
	}
	if c.list {
		printList(cmd.OutOrStdout(), found)
	}
	fmt.Fprintf(cmd.OutOrStdout(), "No faults in %s.\n", found)
	return nil
}

func (c *checker) check(paths []string) (*contents, fleetmap.Report, error) {
	if len(paths) == 1 {
		info, err := os.Stat(paths[0])
		if err != nil {
			return nil, nil, err
		}
		if info.IsDir() {
			return c.checkFolder(paths[0])
		}
		if isDocument(paths[0]) {
			return checkFile(paths[0])
		}
	}
	documents, report, err := c.documents(paths)
	return index(documents), report, err
}

// checkFolder checks a folder's documents, and its sheets as well: operators keep them side by side.
func (c *checker) checkFolder(dir string) (*contents, fleetmap.Report, error) {
	found := index(snapshot(dir))
	report := placed(dir, append(loadProblems(os.DirFS(dir)), found.references(c.domain)...))
	if names, _ := sheetsIn(dir); len(names) > 0 { // the report has why a folder cannot be read
		documents, more, err := c.documents(names)
		if found.documents == 0 {
			found = index(documents)
		}
		return found, append(report, more...), err
	}
	if found.documents == 0 && len(report) == 0 {
		return nil, nil, fmt.Errorf("%s holds neither documents nor CSV files", dir)
	}
	return found, report, nil
}

// checkFile cannot tell whether what one document refers to exists.
func checkFile(path string) (*contents, fleetmap.Report, error) {
	data, err := readDocument(path)
	if err != nil {
		return nil, nil, err
	}
	one := files{"document.xml": data}
	report := loadProblems(one.fs())
	for i := range report {
		report[i].File = path
	}
	return index(one), report, nil
}

// placed turns names within a folder into paths that an editor can open.
func placed(dir string, report fleetmap.Report) fleetmap.Report {
	for i := range report {
		report[i].File = filepath.Join(dir, report[i].File)
	}
	return report.Sorted()
}

func conclude(out io.Writer, report fleetmap.Report) error {
	for _, finding := range report {
		fmt.Fprintln(out, finding)
	}
	if n := report.Faults(); n > 0 {
		return errors.New(count(n, "fault"))
	}
	return nil
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
