package gmsadapter

import (
	"encoding/binary"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// notices is the kernel's word on the folders in which no file has changed. It is read at the start
// of a scan, without waiting, so that it is never behind: fsnotify's channel could not promise that.
type notices struct {
	fd   int
	open bool
	// quiet has the watches without an event since the last scan, and stirred the others.
	quiet, stirred map[watchID]bool
}

// watchID is 0 for a folder that is not watched.
type watchID int32

// isLocal reports whether every change to a file system goes through this kernel.
func isLocal(stat *unix.Statfs_t) bool {
	const zfs = 0x2fc12fc1
	return slices.Contains([]uint32{unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, zfs}, uint32(stat.Type))
}

// watch returns 0 for a folder that can only be polled.
func (w *notices) watch(fsys fs.FS, name string) watchID {
	opened, err := fsys.Open(name)
	if err != nil {
		return 0
	}
	defer opened.Close()
	var stat unix.Statfs_t
	folder, isFile := opened.(*os.File)
	if !isFile || unix.Statfs(folder.Name(), &stat) != nil || !isLocal(&stat) {
		return 0
	}
	if !w.open {
		if w.fd, err = unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC); err != nil {
			return 0
		}
		w.open, w.quiet, w.stirred = true, map[watchID]bool{}, map[watchID]bool{}
	}
	id, err := unix.InotifyAddWatch(w.fd, folder.Name(), unix.IN_MODIFY|unix.IN_ATTRIB|unix.IN_CLOSE_WRITE|unix.IN_MOVE|unix.IN_CREATE|unix.IN_DELETE)
	if err != nil {
		return 0
	}
	w.stirred[watchID(id)] = true
	return watchID(id)
}

func (w *notices) read() {
	for id := range w.stirred {
		w.quiet[id] = true
	}
	clear(w.stirred)
	var buffer [4096]byte
	for w.open {
		n, err := unix.Read(w.fd, buffer[:])
		if err != nil {
			return
		}
		for events := buffer[:n]; len(events) > 0; events = events[unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(events[12:]):] {
			id, mask := watchID(binary.NativeEndian.Uint32(events)), binary.NativeEndian.Uint32(events[4:])
			if mask&(unix.IN_Q_OVERFLOW|unix.IN_IGNORED) != 0 { // events are lost, or will be
				w.close()
				return
			}
			delete(w.quiet, id)
			w.stirred[id] = true
		}
	}
}

func (w *notices) close() {
	if w.open {
		_ = unix.Close(w.fd) // nothing is buffered
	}
	*w = notices{}
}

// changesOnlyIn reports whether a file has no name outside its folder, through which it could be written unnoticed.
func changesOnlyIn(file, folder fs.FileInfo) bool {
	own, known := file.Sys().(*syscall.Stat_t)
	parent, _ := folder.Sys().(*syscall.Stat_t)
	return known && parent != nil && own.Nlink == 1 && own.Dev == parent.Dev
}
