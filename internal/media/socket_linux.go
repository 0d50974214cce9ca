package media

import (
	"cmp"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// x/net's batch calls allocate an address for each datagram, so the system calls
// are made in this package. They never block, and are made raw to spare the
// scheduler a hand-over for each.

// descriptor is a socket that Go's poller does not watch. That would have a thread
// woken for each packet that leaves, only to hear that there is room for more.
type descriptor struct {
	// open is held for reading during a system call, so that fd cannot be closed and be another's.
	open sync.RWMutex
	fd   int
	// bundles is set while runs of packets to one peer may leave as one (UDP GSO).
	bundles atomic.Bool
}

func (d *descriptor) take(conn *net.UDPConn) (err error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { d.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return cmp.Or(closed, err)
}

func (d *descriptor) close() {
	d.open.Lock()
	defer d.open.Unlock()
	if d.fd >= 0 {
		_ = unix.Close(d.fd) // nothing is buffered
		d.fd = -1
	}
}

type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// sockaddr is a sockaddr_in or a sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

func newSockaddr(addr netip.AddrPort, ipv6 bool) (name sockaddr) {
	binary.BigEndian.PutUint16(name[2:], addr.Port())
	if ipv6 {
		binary.NativeEndian.PutUint16(name[:], unix.AF_INET6)
		*(*[16]byte)(name[8:]) = addr.Addr().As16()
	} else {
		binary.NativeEndian.PutUint16(name[:], unix.AF_INET)
		*(*[4]byte)(name[4:]) = addr.Addr().As4()
	}
	return name
}

func (name *sockaddr) addrPort() netip.AddrPort {
	port := binary.BigEndian.Uint16(name[2:])
	if binary.NativeEndian.Uint16(name[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(name[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(name[8:])).Unmap(), port)
}

// sizeMessage is the control message that gives the size of each packet in a bundle.
type sizeMessage struct {
	header unix.Cmsghdr
	data   [8]byte
}
