package gmsadapter

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// Load reads the documents in a folder, at any depth and under any names, in
// the order of their names. A bad file is reported and skipped; of two that
// define the same thing, the first stays in force.
//
// Hidden files and folders are left out, and symbolic links are followed, so a
// Kubernetes ConfigMap loads once. A file that is neither named *.xml nor
// begins like a document is ignored.
func Load(fsys fs.FS) (*Catalog, []Problem) {
	l := loader{fsys: fsys, catalog: newCatalog()}
	l.visit(".", nil)
	return l.catalog, l.problems
}

type loader struct {
	fsys     fs.FS
	catalog  *Catalog
	problems []Problem
}

func (l *loader) report(name string, errs ...error) {
	l.problems = append(l.problems, problemsOf(name, errs...)...)
}

// visit takes the place of fs.WalkDir, which does not follow a link to a folder.
func (l *loader) visit(name string, parents []fs.FileInfo) {
	info, err := fs.Stat(l.fsys, name)
	switch {
	case err != nil:
		l.report(name, err)
	case info.Mode().IsRegular():
		l.file(name)
	case !info.IsDir():
		// Opening a pipe or a device could block for ever.
	case slices.ContainsFunc(parents, func(parent fs.FileInfo) bool { return os.SameFile(parent, info) }):
		l.report(name, errors.New("the link leads to a folder that holds it"))
	default:
		l.folder(name, append(parents, info))
	}
}

func (l *loader) folder(name string, parents []fs.FileInfo) {
	entries, err := fs.ReadDir(l.fsys, name)
	if err != nil {
		l.report(name, err)
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			l.visit(path.Join(name, entry.Name()), parents)
		}
	}
}

func (l *loader) file(name string) {
	data, err := l.read(name)
	if err != nil {
		l.report(name, err)
		return
	}
	doc, err := document.Parse(data)
	if err != nil {
		if strings.EqualFold(path.Ext(name), ".xml") || !errors.Is(err, document.ErrUnknownKind) && document.Resembles(data) {
			l.report(name, err)
		}
		return
	}
	l.report(name, doc.Warnings...)
	l.problems = append(l.problems, l.catalog.add(name, doc)...)
}

// read stops one byte past the limit, which is enough for the parser to refuse the file.
func (l *loader) read(name string) ([]byte, error) {
	file, err := l.fsys.Open(name)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, document.MaxSize+1))
	return data, errors.Join(err, file.Close())
}
