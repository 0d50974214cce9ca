package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	maxConnections = 100_000
	dialTimeout    = 2 * time.Second
	writeTimeout   = 10 * time.Second
	// flushTimeout is how long a closing connection may take over its last messages.
	flushTimeout = time.Second
	// backlogMessages, times the largest message, is what a slow peer may leave unread.
	backlogMessages = 64
)

var errBacklog = errors.New("the peer does not read its messages")

func (s *Sockets) accept(listener *net.TCPListener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely: the listener must outlive that
			time.Sleep(50 * time.Millisecond)
			continue
		}
		if listener == s.tlsListener || s.config.TLS.Server != nil && s.tlsListener == nil {
			s.greet(conn, listener != s.tlsListener)
		} else {
			s.take(Flow{Protocol: TCP, Remote: addrPort(conn.RemoteAddr())}, conn)
		}
	}
}

func (s *Sockets) take(flow Flow, conn net.Conn) {
	if !s.adopt(flow, func(context.Context) (net.Conn, error) { return conn, nil }) {
		conn.Close()
	}
}

// Connect makes sure that a TCP or TLS flow has a connection. Send can be called at
// once; if the peer cannot be reached, the Receiver is told that the flow is lost.
func (s *Sockets) Connect(flow Flow) {
	if flow.Protocol == UDP {
		return
	}
	s.adopt(flow, func(ctx context.Context) (net.Conn, error) {
		dialer := net.Dialer{Timeout: dialTimeout}
		if local := s.config.Listen.Addr(); !local.IsUnspecified() { // peers admit us by this address
			dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
		}
		conn, err := dialer.DialContext(ctx, "tcp", flow.Remote.String())
		if err != nil || flow.Protocol == TCP {
			return conn, err
		}
		return s.secure(ctx, flow, conn)
	})
}

func (s *Sockets) adopt(flow Flow, open func(context.Context) (net.Conn, error)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connections[flow] != nil || s.closing.Err() != nil || len(s.connections) >= maxConnections {
		return false
	}
	opening, giveUp := context.WithCancel(s.closing)
	c := &connection{limit: backlogMessages * s.config.MaxMessage, giveUp: giveUp}
	s.connections[flow] = c
	s.running.Go(func() {
		conn, err := open(opening)
		if giveUp(); err == nil {
			c.start(conn)
			(&stream{conn: conn, limit: s.config.MaxMessage, flow: flow, receiver: s.receiver, reply: c.send}).read()
		}
		c.finish()
		s.mu.Lock()
		delete(s.connections, flow)
		s.mu.Unlock()
		s.receiver.Lost(flow)
		c.writer.Wait()
	})
	return true
}

// connection is the sending half of a TCP or TLS flow. Messages that are queued while
// one write is under way leave together in the next.
type connection struct {
	limit  int
	writer sync.WaitGroup
	// giveUp ends a dial or handshake, which a frozen peer would leave waiting.
	giveUp context.CancelFunc

	mu       sync.Mutex
	conn     net.Conn // nil while dialling
	queued   net.Buffers
	size     int
	writing  bool
	finished bool
}

func (c *connection) start(conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conn = conn
	c.wake()
}

func (c *connection) send(data []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.finished:
		return ErrNotConnected
	case c.size+len(data) > c.limit:
		return errBacklog
	}
	c.queued, c.size = append(c.queued, data), c.size+len(data)
	c.wake()
	return nil
}

// finish closes the connection once what is queued has been written.
func (c *connection) finish() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.finished {
		return
	}
	c.finished = true
	if c.conn != nil {
		_ = c.conn.SetWriteDeadline(time.Now().Add(flushTimeout)) // fails only if it is closed already
	}
	c.wake()
}

func (c *connection) wake() {
	if c.conn != nil && !c.writing {
		c.writing = true
		c.writer.Go(c.write)
	}
}

func (c *connection) write() {
	for {
		batch, last := c.take()
		_, err := batch.WriteTo(c.conn)
		if err != nil || last {
			c.conn.Close()
			return
		}
		if c.rest() {
			return
		}
	}
}

func (c *connection) take() (batch net.Buffers, last bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	timeout := writeTimeout
	if c.finished {
		timeout = flushTimeout
	}
	_ = c.conn.SetWriteDeadline(time.Now().Add(timeout)) // the write reports a closed connection
	batch, c.queued, c.size = c.queued, nil, 0
	return batch, c.finished
}

// rest ends the writer if there is nothing more for it to do.
func (c *connection) rest() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writing = len(c.queued) > 0 || c.finished
	return !c.writing
}
