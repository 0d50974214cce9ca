//go:build !linux

package gmsadapter

import "io/fs"

// Other systems poll every file.

type notices struct {
	open  bool
	quiet map[watchID]bool
}

type watchID int32

func (*notices) watch(fs.FS, string) watchID { return 0 }
func (*notices) read()                       {}
func (*notices) close()                      {}

func changesOnlyIn(_, _ fs.FileInfo) bool { return false }
