package media

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	receiveBatch = 64
	// A bundle needs room for the largest datagram, so fewer are read at once.
	bundleBatch, maxBundle = 16, 1 << 16
)

// reader serves several sockets on one goroutine. What has arrived on any of them
// shares one wake-up, and what that causes shares one batch.
type reader struct {
	config *Config
	// poll is an epoll instance with the sockets. Go's poller watches only that.
	poll    *os.File
	pollFD  int
	sockets Table[uint16, socket]
	bundles bool
	running sync.WaitGroup

	out    Batch
	events [sharedPorts]unix.EpollEvent
	// Of the slots, used hold datagrams that the batch may still refer to.
	headers []mmsghdr
	slots   []slot
	used    int
}

type slot struct {
	vector unix.Iovec
	name   sockaddr
	size   sizeMessage
	buffer []byte
}

// newReader starts one. With bundles, its sockets send and receive runs of packets as one, where the kernel can.
func newReader(config *Config, bundles bool) (*reader, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("watch the media ports: %w", err)
	}
	_ = unix.SetNonblock(fd, true) // it fails only for a closed descriptor
	count, size := receiveBatch, maxPacket
	if bundles {
		count, size = bundleBatch, maxBundle
	}
	r := &reader{
		config: config, poll: os.NewFile(uintptr(fd), "media ports"), pollFD: fd, bundles: bundles,
		out: Batch{metrics: config.Metrics}, headers: make([]mmsghdr, count), slots: make([]slot, count),
	}
	for i := range r.slots {
		s := &r.slots[i]
		s.buffer = make([]byte, size)
		s.vector.Base = &s.buffer[0]
		s.vector.SetLen(size)
		r.headers[i].header = unix.Msghdr{Name: &s.name[0], Namelen: uint32(len(s.name)), Iov: &s.vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&s.size))}
		r.headers[i].header.SetControllen(int(unsafe.Sizeof(s.size)))
	}
	raw, _ := r.poll.SyscallConn() // it fails only for a nil file
	r.running.Go(func() {
		config.persist(func() {
			for serve := r.serveReady; raw.Read(serve) == nil; {
			}
		})
	})
	return r, nil
}

// add has a socket's datagrams served until it is closed.
func (r *reader) add(s *socket, handle handler) error {
	s.handle = handle
	s.bundles.Store(r.bundles && unix.SetsockoptInt(s.fd, unix.SOL_UDP, unix.UDP_GRO, 1) == nil && unix.SetsockoptInt(s.fd, unix.SOL_UDP, unix.UDP_SEGMENT, 0) == nil)
	r.sockets.Put(s.port, s)
	if err := unix.EpollCtl(r.pollFD, unix.EPOLL_CTL_ADD, s.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s.port)}); err != nil {
		return fmt.Errorf("watch a media port: %w", err)
	}
	return nil
}

// remove closes a socket.
func (r *reader) remove(s *socket) {
	r.sockets.Remove(s.port, s)
	s.close()
}

// close waits for the datagrams that are being served. The sockets are removed first.
func (r *reader) close() {
	r.poll.Close()
	r.running.Wait()
}

// serveReady gives each socket that has datagrams one turn, and reports whether any had.
func (r *reader) serveReady(poll uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, poll, uintptr(unsafe.Pointer(&r.events[0])), uintptr(len(r.events)), 0, 0, 0)
	if errno != 0 {
		return true
	}
	for _, event := range r.events[:n] {
		if s := r.sockets.Get(uint16(event.Fd)); s != nil {
			if r.used > len(r.slots)/2 {
				r.flush()
			}
			r.serve(s)
		}
	}
	r.flush()
	return n > 0
}

func (r *reader) flush() {
	r.out.flush()
	r.used = 0
}

func (r *reader) serve(s *socket) {
	first, packets := r.used, 0
	r.out.begin()
	s.open.RLock()
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&r.headers[first])), uintptr(len(r.headers)-first), 0, 0, 0)
	s.open.RUnlock()
	if errno != 0 {
		return
	}
	r.used += int(n)
	for i := first; i < r.used; i++ {
		h, slot := &r.headers[i], &r.slots[i]
		from, data := slot.name.addrPort(), slot.buffer[:h.length]
		size := len(data)
		if h.header.Controllen > 0 { // UDP_GRO is the only control message that is asked for
			size = int(binary.NativeEndian.Uint32(slot.size.data[:]))
		}
		h.header.Namelen = uint32(len(slot.name))
		h.header.SetControllen(int(unsafe.Sizeof(slot.size)))
		if size == 0 { // an empty keep-alive teaches an address too
			s.handle(&r.out, from, nil)
			packets++
			continue
		}
		for packet := range slices.Chunk(data, size) {
			s.handle(&r.out, from, packet)
			packets++
		}
	}
	r.config.Metrics.received.Add(float64(packets))
}
