package fleet

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/fleetmap"
)

// An import is written to a hidden folder, which the server passes over, and takes effect when one link is
// renamed. The version before stays until the next import, since the server may be in the middle of reading it.
const (
	linkName      = "imported"
	versionPrefix = ".imported-"
	nextLinkName  = ".imported.next"
	manifestName  = ".manifest.json"
)

// manifest tells the files of a version from those that somebody has added or edited since.
type manifest struct {
	Previous string            `json:"previous,omitempty"`
	SHA256   map[string]string `json:"sha256"`
}

func digest(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func readManifest(dir, version string) (m manifest, err error) {
	if !strings.HasPrefix(version, versionPrefix) || version != filepath.Base(version) {
		return m, errors.New("it is no link to an earlier import")
	}
	data, err := os.ReadFile(filepath.Join(dir, version, manifestName))
	if err == nil {
		err = json.Unmarshal(data, &m)
	}
	return m, err
}

// target is a folder of documents, as it was when the changes were shown.
type target struct {
	dir string
	// version is the folder to which the link leads, or "" before the first import.
	version          string
	manifest         manifest
	imported, others files
}

func (t *target) link() string { return filepath.Join(t.dir, linkName) }

func openTarget(dir string) (*target, error) {
	t := &target{dir: dir, imported: files{}, others: files{}}
	if _, err := os.Lstat(t.link()); err == nil {
		t.version, _ = os.Readlink(t.link()) // what is no link has no manifest
		if t.manifest, err = readManifest(dir, t.version); err != nil {
			return nil, fmt.Errorf("%s is in the way, and is left alone: %w", t.link(), err)
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for name, data := range snapshot(dir) {
		if within, ours := strings.CutPrefix(name, linkName+"/"); ours {
			t.imported[within] = data
		} else {
			t.others[name] = data
		}
	}
	return t, nil
}

func (t *target) holds(next files) bool { return maps.EqualFunc(t.imported, next, bytes.Equal) }

// conflicts returns what an import would do to files that it did not write, and they to it.
func (t *target) conflicts(next files) (report fleetmap.Report) {
	for name, data := range t.imported {
		if written, ours := t.manifest.SHA256[name]; !ours {
			report.Fault(linkName+"/"+name, 0, "no import wrote this file, and it would go out of force; move it out of %s", t.link())
		} else if written != digest(data) && !bytes.Equal(data, next[name]) {
			report.Warn(linkName+"/"+name, 0, "this file was edited after the last import; those edits will be lost")
		}
	}
	others, after := index(t.others), index(next)
	for id, group := range others.groups {
		if after.groups[id].file != "" {
			report.Fault(group.file, group.Line, "%s is also in the sheets; remove it from one of the two", id)
		}
	}
	for id, user := range others.users {
		if after.users[id].file != "" {
			report.Fault(user.file, user.Line, "%s is also in the sheets; remove it from one of the two", id)
		}
	}
	// A handwritten group must not keep the sheets from removing a user, so these only warn.
	maps.Copy(after.groups, others.groups)
	maps.Copy(after.users, others.users)
	for _, finding := range append(loadProblems(t.others.fs()), after.references("")...) {
		if _, theirs := t.others[finding.File]; theirs {
			report.Warn(finding.File, finding.Line, "%s", finding.Cause)
		}
	}
	return placed(t.dir, report)
}

// replace puts all of the documents in force, or none.
func (t *target) replace(next files) error {
	if err := os.MkdirAll(t.dir, 0o755); err != nil {
		return err
	}
	staged, err := os.MkdirTemp(t.dir, versionPrefix)
	if err != nil {
		return err
	}
	if err = t.stage(staged, next); err == nil {
		err = t.swap(filepath.Base(staged))
	}
	if err != nil {
		return errors.Join(fmt.Errorf("nothing is changed: %w", err), os.RemoveAll(staged))
	}
	t.discard(t.manifest.Previous)
	return syncFolders(t.dir)
}

func (t *target) stage(dir string, next files) error {
	m := manifest{Previous: t.version, SHA256: map[string]string{}}
	for name, data := range next {
		if err := writeSynced(filepath.Join(dir, name), data); err != nil {
			return err
		}
		m.SHA256[name] = digest(data)
	}
	data, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return err
	}
	return errors.Join(writeSynced(filepath.Join(dir, manifestName), data), syncFolders(filepath.Join(dir, "users"), filepath.Join(dir, "groups"), dir))
}

// swap uses the new link as its lock: only one import at a time can make it.
func (t *target) swap(version string) error {
	next := filepath.Join(t.dir, nextLinkName)
	if err := os.Symlink(version, next); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("another import is under way; if none is, remove %s", next)
	} else if err != nil {
		return err
	}
	now, err := openTarget(t.dir)
	if err == nil && (now.version != t.version || !now.holds(t.imported)) {
		err = fmt.Errorf("%s has changed meanwhile; run the import again", t.link())
	}
	if err == nil {
		err = os.Rename(next, t.link())
	}
	if err != nil {
		return errors.Join(err, os.Remove(next))
	}
	return nil
}

// discard removes what an import wrote into a version. Anything else stays, and so do the folders that hold it.
func (t *target) discard(version string) {
	m, err := readManifest(t.dir, version)
	if err != nil || version == t.version {
		return
	}
	for _, name := range append(slices.Collect(maps.Keys(m.SHA256)), manifestName, "users", "groups", ".") {
		if filepath.IsLocal(name) {
			_ = os.Remove(filepath.Join(t.dir, version, name)) // what stays is hidden, and does no harm
		}
	}
}

// writeSynced makes the file and its folder readable whatever the umask, since the server often
// runs as another user. The folder of documents above them decides who gets that far.
func writeSynced(name string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Chmod(0o644), os.Chmod(filepath.Dir(name), 0o755), file.Sync(), file.Close())
}

func syncFolders(names ...string) error {
	for _, name := range names {
		folder, err := os.Open(name)
		if err != nil {
			return err
		}
		if err := errors.Join(folder.Sync(), folder.Close()); err != nil {
			return err
		}
	}
	return nil
}
