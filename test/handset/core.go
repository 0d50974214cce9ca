package handset

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// Core is one address of an IMS core. The handsets on it stand for all that is behind it.
type Core struct {
	*Agent
	server atomic.Pointer[netip.AddrPort]
	health atomic.Int32
}

// NewCore returns a core that answers OPTIONS with 200. network is "udp" or "tcp"; over TCP the server has to connect to it.
func NewCore(t testing.TB, network string) *Core {
	t.Helper()
	c := new(Core)
	if c.SetHealth(200); network == "tcp" {
		c.Agent = Listen(t)
	} else {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		c.Agent = &Agent{t: t, network: network, addr: conn.LocalAddr().String(), ready: make(chan struct{})}
		go c.serve(coreSocket{conn, c})
	}
	go c.answerOptions()
	return c
}

// Aim chooses the server to which requests go over UDP.
func (c *Core) Aim(server string) { c.server.Store(new(netip.MustParseAddrPort(server))) }

// SetHealth chooses the status that OPTIONS gets. With 0 it gets none.
func (c *Core) SetHealth(status int32) { c.health.Store(status) }

func (c *Core) answerOptions() {
	for c.t.Context().Err() == nil {
		req, found := c.inbox.poll(time.Second, func(m Message) bool { return m.Method() == "OPTIONS" })
		if status := int(c.health.Load()); found && status != 0 {
			_, _ = io.WriteString(c.conn, string(req.Reply(status, ownTag))) // the server may have gone
		}
	}
}

// coreSocket hears every server, and sends each response where its Via says.
type coreSocket struct {
	*net.UDPConn
	core *Core
}

func (s coreSocket) Write(data []byte) (int, error) {
	if !strings.HasPrefix(string(data), "SIP/2.0 ") {
		return s.WriteToUDPAddrPort(data, *s.core.server.Load())
	}
	to, err := netip.ParseAddrPort(Between(Message(data).Header("Via"), " ", ";"))
	if err != nil {
		return 0, err
	}
	return s.WriteToUDPAddrPort(data, to)
}
