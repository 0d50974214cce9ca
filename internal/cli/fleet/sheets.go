package fleet

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/fleetmap"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sheet"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// sheets is the settings with which CSV files are read.
type sheets struct {
	domain, encoding string
}

func (s *sheets) flags(flags *pflag.FlagSet) {
	flags.StringVar(&s.domain, "domain", "mc.example", "the system's domain, which completes short names")
	flags.StringVar(&s.encoding, "encoding", "", "encoding of CSV files that are not Unicode (default windows-1252, with a warning)")
}

// documents returns what the sheets make, or nothing if the report has faults.
func (s *sheets) documents(paths []string) (files, fleetmap.Report, error) {
	system, err := ident.ServicesOf(s.domain)
	if err != nil {
		return nil, nil, fmt.Errorf("--domain: %w", err)
	}
	options := fleetmap.Options{Domain: system.Domain, MaxMembers: document.MaxMembers}
	if s.encoding != "" {
		if options.Legacy, err = sheet.Encoding(s.encoding); err != nil {
			return nil, nil, fmt.Errorf("--encoding: %w", err)
		}
	}
	read, err := readSheets(paths)
	if err != nil {
		return nil, nil, err
	}
	fleet, report := fleetmap.Build(read, options)
	if report.Faults() > 0 {
		return nil, report, nil
	}
	documents, groupsOf := files{}, map[ident.User][]ident.Group{}
	for _, group := range fleet.Groups {
		documents["groups/"+fileName(string(group.ID))] = group.Document()
		for _, member := range group.Members {
			groupsOf[member.ID] = append(groupsOf[member.ID], group.ID)
		}
	}
	for _, user := range fleet.Users {
		documents["users/"+fileName(string(user.ID))] = user.Document(groupsOf[user.ID])
	}
	// The server's own reader has the last word, for instance on a document's size.
	return documents, append(report, loadProblems(documents.fs())...), nil
}

func readSheets(paths []string) (read []fleetmap.File, err error) {
	for _, path := range paths {
		names := []string{path}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			if names, err = sheetsIn(path); err != nil {
				return nil, err
			} else if len(names) == 0 {
				return nil, fmt.Errorf("%s holds no .csv or .tsv files", path)
			}
		} else if isDocument(path) {
			return nil, fmt.Errorf("%s is XML, not a sheet; to check several documents, name their folder alone", path)
		}
		for _, name := range names {
			data, err := readUpTo(name, sheet.MaxSize+1)
			if err != nil {
				return nil, err
			}
			read = append(read, fleetmap.File{Name: name, Data: data})
		}
	}
	return read, nil
}

// sheetsIn leaves out hidden files, and the lock files of an open spreadsheet.
func sheetsIn(dir string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		name := entry.Name()
		if slices.Contains([]string{".csv", ".tsv"}, strings.ToLower(filepath.Ext(name))) && name[0] != '.' && name[0] != '~' {
			names = append(names, filepath.Join(dir, name))
		}
	}
	return names, err
}

// fileName makes one short, visible name of an identity, and of no other.
func fileName(id string) string {
	const longest = 120
	var name strings.Builder
	for i, c := range []byte(strings.TrimPrefix(id, "sip:")) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || i > 0 && strings.IndexByte("@._-", c) >= 0 {
			name.WriteByte(c)
		} else {
			fmt.Fprintf(&name, "%%%02X", c)
		}
	}
	if name.Len() > longest {
		return fmt.Sprintf("%.*s~%.8x.xml", longest, name.String(), sha256.Sum256([]byte(id)))
	}
	return name.String() + ".xml"
}
