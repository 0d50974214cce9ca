package media

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// x/net's batch calls allocate an address for each datagram, so the two system
// calls are made here. They never block, and are made raw to spare the
// scheduler a hand-over for each.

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

type receiver struct {
	socket  *socket
	call    func(fd uintptr) bool
	count   int
	headers [receiveBatch]mmsghdr
	vectors [receiveBatch]unix.Iovec
	names   [receiveBatch]sockaddr
	buffers [receiveBatch][maxPacket]byte
}

func newReceiver(s *socket) *receiver {
	r := &receiver{socket: s}
	for i := range r.headers {
		r.vectors[i].Base = &r.buffers[i][0]
		r.vectors[i].SetLen(maxPacket)
		r.headers[i].header = unix.Msghdr{Name: &r.names[i][0], Namelen: uint32(len(sockaddr{})), Iov: &r.vectors[i], Iovlen: 1}
	}
	r.call = r.recvmmsg
	return r
}

func (r *receiver) recvmmsg(fd uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers[0])), receiveBatch, 0, 0, 0)
	if r.count = int(n); errno != 0 {
		r.count = 0
	}
	return errno != unix.EAGAIN
}

// receive waits for datagrams and returns their number, or -1 once the socket is closed.
func (r *receiver) receive() int {
	if r.socket.raw.Read(r.call) != nil {
		return -1
	}
	return r.count
}

func (r *receiver) datagram(i int) (netip.AddrPort, []byte) {
	return r.names[i].addrPort(), r.buffers[i][:r.headers[i].length]
}

const sendBatch = 256

// outbox holds the datagrams that wait for one socket.
type outbox struct {
	socket       *socket
	try          func(fd uintptr)
	wait         func(fd uintptr) bool
	queued, next int
	sent         int
	headers      [sendBatch]mmsghdr
	vectors      [sendBatch]unix.Iovec
}

func newOutbox() *outbox {
	o := &outbox{}
	for i := range o.headers {
		o.headers[i].header = unix.Msghdr{Namelen: uint32(len(sockaddr{})), Iov: &o.vectors[i], Iovlen: 1}
	}
	o.wait = o.sendmmsg
	o.try = func(fd uintptr) { o.sendmmsg(fd) }
	return o
}

func (o *outbox) add(to *Route, packet []byte) (full bool) {
	o.headers[o.queued].header.Name = &to.name[0]
	o.vectors[o.queued].Base = unsafe.SliceData(packet)
	o.vectors[o.queued].SetLen(len(packet))
	o.queued++
	return o.queued == sendBatch
}

func (o *outbox) sendmmsg(fd uintptr) (done bool) {
	for o.next < o.queued {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&o.headers[o.next])), uintptr(o.queued-o.next), 0, 0, 0)
		switch errno {
		case 0:
			o.next, o.sent = o.next+int(n), o.sent+int(n)
		case unix.EAGAIN:
			return false
		case unix.EINTR:
		default: // one unreachable listener must not silence those after it
			o.next++
		}
	}
	return true
}

func (o *outbox) flush() (sent, failed int) {
	// Control takes no lock. Write does, and is needed only to wait for room.
	if o.socket.raw.Control(o.try) == nil && o.next < o.queued {
		_ = o.socket.raw.Write(o.wait) // what is left counts as failed
	}
	sent, failed = o.sent, o.queued-o.sent
	o.queued, o.next, o.sent = 0, 0, 0
	return sent, failed
}
