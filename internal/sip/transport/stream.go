package transport

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	ping = "\r\n\r\n"
	pong = "\r\n"
	// messageTimeout bounds the wait for the first message and for the rest of one that has begun.
	messageTimeout = 32 * time.Second
	smallBuffer    = 2 << 10
	busyBuffer     = 64 << 10
)

// stream cuts the bytes of a connection into messages. A malformed message ends
// the connection, which other calls may share, only if its end cannot be found.
type stream struct {
	conn     net.Conn
	limit    int
	flow     Flow
	receiver Receiver
	reply    func([]byte) error

	buffer  []byte
	unread  []byte // the part of buffer that has not been handed on
	started bool
	timed   bool
}

func (s *stream) read() {
	s.buffer = make([]byte, smallBuffer)
	for s.message() {
		s.started = true
		if s.timed {
			s.setDeadline(false)
		}
	}
}

func (s *stream) message() bool {
	n := s.findHead()
	if n < 0 {
		return false
	}
	head := sipmsg.ParseHead(s.unread[:n])
	s.unread = s.unread[n:]
	if head.BodyLength == sipmsg.NoLength && head.Message.Get(sipmsg.ContentType) == "" {
		head.BodyLength = 0
	}
	switch {
	case head.BodyLength < 0:
		if head.Err == nil {
			head.Err = &sipmsg.ParseError{Status: sipmsg.BadRequest, Cause: "a body on TCP needs Content-Length"}
		}
		s.receiver.Receive(s.flow, head.Message, head.Err)
		return false
	case n+head.BodyLength > s.limit:
		s.receiver.Receive(s.flow, head.Message, s.tooLarge())
		return s.discard(head.BodyLength)
	}
	for len(s.unread) < head.BodyLength {
		if !s.fill() {
			return false
		}
	}
	if head.BodyLength > 0 {
		head.Message.Body, s.unread = bytes.Clone(s.unread[:head.BodyLength]), s.unread[head.BodyLength:]
	}
	s.receiver.Receive(s.flow, head.Message, head.Err)
	return true
}

// findHead reads until unread begins with a whole head, and returns its length or -1.
func (s *stream) findHead() int {
	for {
		if bytes.HasPrefix(s.unread, []byte(pong)) && s.receiver.KeepAlive(s.flow) && bytes.HasPrefix(s.unread, []byte(ping)) {
			s.unread = s.unread[len(ping):]
			_ = s.reply([]byte(pong)) // a peer that misses it pings again
			continue
		}
		s.unread = bytes.TrimLeft(s.unread, "\r\n")
		if n := sipmsg.HeadLength(s.unread); n >= 0 {
			return n
		}
		if len(s.unread) > s.limit {
			lines := s.unread[:bytes.LastIndexByte(s.unread, '\n')+1]
			s.receiver.Receive(s.flow, sipmsg.ParseHead(lines).Message, s.tooLarge())
			s.discard(s.limit * backlogMessages) // closing with unread data would reset the connection, and lose the refusal
			return -1
		}
		if !s.fillIdle() {
			return -1
		}
	}
}

func (s *stream) tooLarge() *sipmsg.ParseError {
	return &sipmsg.ParseError{Status: sipmsg.RequestEntityTooLarge, Cause: fmt.Sprintf("the message is larger than the limit of %d bytes", s.limit)}
}

// fillIdle is fill, except that a peer that has spoken may rest between messages for as long as it likes.
func (s *stream) fillIdle() bool {
	if len(s.unread) > 0 || !s.started {
		return s.fill()
	}
	if len(s.buffer) > busyBuffer {
		s.buffer = make([]byte, smallBuffer)
	}
	return s.readMore()
}

func (s *stream) fill() bool {
	if !s.timed {
		s.setDeadline(true)
	}
	return s.readMore()
}

func (s *stream) readMore() bool {
	kept := copy(s.buffer, s.unread)
	if kept == len(s.buffer) {
		s.grow()
	}
	n, err := s.conn.Read(s.buffer[kept:])
	if kept+n == len(s.buffer) && len(s.buffer) < busyBuffer {
		s.grow()
	}
	s.unread = s.buffer[:kept+n]
	return n > 0 || err == nil
}

func (s *stream) grow() {
	s.buffer = slices.Grow(s.buffer, len(s.buffer))[:2*len(s.buffer)]
}

func (s *stream) discard(n int) bool {
	buffered := min(n, len(s.unread))
	s.unread = s.unread[buffered:]
	s.setDeadline(true)
	_, err := io.CopyN(io.Discard, s.conn, int64(n-buffered))
	return err == nil
}

func (s *stream) setDeadline(on bool) {
	var deadline time.Time
	if s.timed = on; on {
		deadline = time.Now().Add(messageTimeout)
	}
	_ = s.conn.SetReadDeadline(deadline) // the next read reports a closed connection
}
