package rig

import (
	"io"
	"net"
	"net/url"
	"sync"
	"testing"
)

// Cable carries TCP connections to a server, and can be cut.
type Cable struct {
	// URL is the server's, with the cable's address.
	URL string

	mu    sync.Mutex
	cut   bool
	conns []net.Conn
}

// NewCable leads to the server that a URL names, until the test ends.
func NewCable(t testing.TB, serverURL string) *Cable {
	t.Helper()
	u, err := url.Parse(serverURL)
	Must(t, err)
	listener, err := net.Listen("tcp", FreePort)
	Must(t, err)
	server := u.Host
	u.Host = listener.Addr().String()
	c := &Cable{URL: u.String()}
	t.Cleanup(func() {
		listener.Close()
		c.Cut()
	})
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			c.carry(conn, server)
		}
	}()
	return c
}

func (c *Cable) carry(near net.Conn, server string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cut {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", server)
	if err != nil {
		near.Close()
		return
	}
	c.conns = append(c.conns, near, far)
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // either end may go away
		to.Close()
	}
	go pipe(near, far)
	go pipe(far, near)
}

// Cut closes every connection, and each new one until Mend.
func (c *Cable) Cut() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.cut, c.conns = true, nil
}

// Mend undoes Cut.
func (c *Cable) Mend() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cut = false
}
