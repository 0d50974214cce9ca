package media

import (
	"encoding/binary"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	sendBatch = 256
	// A bundle has at most the kernel's 64 packets, each small enough for any link.
	bundlePackets, bundledSize = 64, 1000
	// roomWait is how many milliseconds a sender waits for a full socket.
	roomWait = 1000
)

// outbox holds the datagrams that wait for one socket.
type outbox struct {
	socket  *socket
	queued  []outgoing
	headers [sendBatch]mmsghdr
	vectors [sendBatch]unix.Iovec
	sizes   [sendBatch]sizeMessage
}

type outgoing struct {
	to     *Route
	packet []byte
}

func (o *outbox) add(to *Route, packet []byte) (full bool) {
	o.queued = append(o.queued, outgoing{to, packet})
	return len(o.queued) == sendBatch
}

func (o *outbox) flush() (sent, failed int) {
	s := o.socket
	if s.bundles.Load() {
		slices.SortStableFunc(o.queued, func(a, b outgoing) int { return a.to.remote.Compare(b.to.remote) })
	}
	s.open.RLock()
	defer s.open.RUnlock()
	for rest, next, count := o.queued, 0, o.prepare(o.queued); next < count; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&o.headers[next])), uintptr(count-next), 0, 0, 0)
		switch packets := int(o.headers[next].header.Iovlen); {
		case errno == 0:
			for range n {
				packets = int(o.headers[next].header.Iovlen)
				sent, rest, next = sent+packets, rest[packets:], next+1
			}
		case errno == unix.EINTR:
		case errno == unix.EAGAIN:
			if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLOUT}}, roomWait); ready == 0 {
				count = 0
			}
		case packets > 1 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE): // the link cannot cut bundles up
			s.bundles.Store(false)
			next, count = 0, o.prepare(rest)
		default: // one unreachable listener must not silence those after it
			rest, next = rest[packets:], next+1
		}
	}
	failed, o.queued = len(o.queued)-sent, o.queued[:0]
	return sent, failed
}

// prepare fills the headers in, and returns how many. The kernel's stack costs the same for a
// bundle as for one packet, which spares a busy trunk most of its cost. A peer sees no difference.
func (o *outbox) prepare(queued []outgoing) (count int) {
	bundles := o.socket.bundles.Load()
	for i, q := range queued {
		o.vectors[i].Base = unsafe.SliceData(q.packet)
		o.vectors[i].SetLen(len(q.packet))
		if bundles && i > 0 && q.follows(queued[i-1]) && o.headers[count-1].header.Iovlen < bundlePackets {
			h, size := &o.headers[count-1].header, &o.sizes[count-1]
			size.header.Level, size.header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
			size.header.SetLen(unix.CmsgLen(2))
			binary.NativeEndian.PutUint16(size.data[:], uint16(len(q.packet)))
			h.Iovlen, h.Control = h.Iovlen+1, (*byte)(unsafe.Pointer(size))
			h.SetControllen(unix.CmsgSpace(2))
			continue
		}
		o.headers[count].header = unix.Msghdr{Name: &q.to.name[0], Namelen: uint32(len(q.to.name)), Iov: &o.vectors[i], Iovlen: 1}
		count++
	}
	return count
}

func (q outgoing) follows(previous outgoing) bool {
	return len(q.packet) == len(previous.packet) && len(q.packet) <= bundledSize && q.to.remote == previous.to.remote
}
